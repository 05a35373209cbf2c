/* Products of a matrix of dense blocks with lane vectors. */

#define AHEAD 96                             /* strips, for prefetching: a block's rows lie scattered */
#define AT_ONCE (PARTS > 2 ? 3 : 8 / PARTS) /* columns whose rows stay in registers */
/* Run some code for each group of a block's columns, from `done` on, with the group's `some` as a constant. */
#define WITH_SOME(n, ...) if (AT_ONCE >= n && width - done >= n) { const int some = n; __VA_ARGS__; done += some; }
#define BY_COLUMNS(...) \
    for (count done = 0; done < width;) { \
        WITH_SOME(8, __VA_ARGS__) else WITH_SOME(6, __VA_ARGS__) else WITH_SOME(5, __VA_ARGS__) else WITH_SOME(4, __VA_ARGS__) \
        else WITH_SOME(3, __VA_ARGS__) else WITH_SOME(2, __VA_ARGS__) else WITH_SOME(1, __VA_ARGS__) \
    }
/* One block: `length` strips of `width` values, on the rows `own`. Up to `known` of `own` may be looked at.
 * `next` are the values that will be read after these. */
#define BLOCK count length, count width, const int32_t *own, count known, const real *values, const real *next
#define BLOCK_NUMBER(b) FIRST_STRIP((b) + 1) - FIRST_STRIP(b), WIDTH_OF(b), rows + FIRST_STRIP(b), strips - FIRST_STRIP(b), \
    values + FIRST_VALUE(b), values + FIRST_VALUE((b) + 1)

/* A wide block is read a few columns at a time, which the processor cannot foresee. So as many of the
 * next values are fetched meanwhile. */
#define FETCH_NEXT_BLOCK(i) __builtin_prefetch(next + length * done + (i) * some, 0, 2)
#define FETCH_ROW(i) (!done && (i) + AHEAD < known ? fetch(vector + own[(i) + AHEAD], sizeof(row)) : (void)0)

#define restrict_block NAME(restrict_block)
static void restrict_block(BLOCK, const row *vector, row *coefficients) {
#if LANES == 1 && defined __AVX512F__ /* a single load leaves the registers to the columns */
#define TERM(i) (double)vector[own[i]].p[0] * (REAL_BYTES == 8 ? load_some((const double *)values + (i) * width + done, some) \
    : (group)_mm512_cvtps_pd(_mm256_maskz_loadu_ps((1u << some) - 1, values + (i) * width + done)))
    EACH_GROUP {
        group sums[4] = {{0}};
        count i = 0;
        for (; i + 4 <= length; i += 4) UNROLLED for (int c = 0; c < 4; c++) {
            FETCH_ROW(i + c), FETCH_NEXT_BLOCK(i + c);
            sums[c] += TERM(i + c);
        }
        for (; i < length; i++) sums[0] += TERM(i);
        const group total = sums[0] + sums[1] + (sums[2] + sums[3]);
        if (REAL_BYTES == 8) store_some((double *)coefficients + done, some, total);
        else _mm256_mask_storeu_ps(coefficients + done, (1u << some) - 1, _mm512_cvtpd_ps(total));
    }
#else
    BY_COLUMNS({
        row sums[8];
        for (int m = 0; m < some; m++) sums[m] = (row){0};
        for (count i = 0; i < length; i++) {
            FETCH_ROW(i), FETCH_NEXT_BLOCK(i);
            const row value = get(vector + own[i]);
            for (int m = 0; m < some; m++) sums[m] = plus(sums[m], values[i * width + done + m], &value);
        }
        for (int m = 0; m < some; m++) put(coefficients + done + m, sums[m]);
    });
#endif
}

#define prolong_block NAME(prolong_block)
static void prolong_block(BLOCK, const row *coefficients, row *vector) {
    BY_COLUMNS({
        row factors[8];
        for (int m = 0; m < some; m++) factors[m] = get(coefficients + done + m);
        for (count i = 0; i < length; i++) {
            FETCH_ROW(i), FETCH_NEXT_BLOCK(i);
            row value = get(vector + own[i]);
            for (int m = 0; m < some; m++) value = plus(value, values[i * width + done + m], factors + m);
            put(vector + own[i], value);
        }
    });
}

/* coefficients = Bᵀ vector */
KERNEL NAME(restrict)(BLOCKS, const real values[entries], const row vector[height], row coefficients[columns]) {
    WITHOUT_DENORMALS(for (count b = 0; b < blocks; b++) restrict_block(BLOCK_NUMBER(b), vector, coefficients + FIRST_COLUMN(b)));
}

/* vector += B coefficients */
KERNEL NAME(prolong)(BLOCKS, const real values[entries], const row coefficients[columns], row vector[height]) {
    WITHOUT_DENORMALS(for (count b = 0; b < blocks; b++) prolong_block(BLOCK_NUMBER(b), coefficients + FIRST_COLUMN(b), vector));
}

/* packed[m] = vector[list[m]] */
KERNEL NAME(take_rows)(count listed, const count list[listed], row packed[listed], const row vector[]) {
    for (count m = 0; m < listed; m++) {
        if (m + SOON < listed) fetch(vector + list[m + SOON], sizeof(row));
        put(packed + m, get(vector + list[m]));
    }
}

/* vector[list[m]] = 0 */
KERNEL NAME(clear_rows)(count listed, const int32_t list[listed], row vector[]) {
    for (count m = 0; m < listed; m++) put(vector + list[m], (row){0});
}

/* vector[list[m]] += packed[m]; a row may be listed more than once. */
KERNEL NAME(add_rows)(count listed, const count list[listed], const row packed[listed], row vector[]) {
    for (count m = 0; m < listed; m++) {
        if (m + SOON < listed) fetch(vector + list[m + SOON], sizeof(row)), fetch(packed + m + SOON, sizeof(row));
        put(vector + list[m], added(get(vector + list[m]), get(packed + m)));
    }
}

/* x = (1 + L)⁻ᵀ D⁻¹ (1 + L)⁻¹ x in place, for a factor as factor_blocks leaves it. */
KERNEL NAME(solve_blocks)(BLOCKS, const real values[entries], const real inverse[columns], row x[columns], count widest,
                          row work[widest]) {
#define OUTSIDE(b) FIRST_STRIP((b) + 1) - FIRST_STRIP(b) - width, width, rows + FIRST_STRIP(b), 0, values + FIRST_VALUE(b)
    WITHOUT_DENORMALS({
        for (count b = 0; b < blocks; b++) {
            const count width = WIDTH_OF(b);
            const real *inside = values + FIRST_VALUE(b + 1) - width * width;
            row *own = x + FIRST_COLUMN(b);
            fetch(inside, width * width * REAL_BYTES);
            restrict_block(OUTSIDE(b), values + FIRST_VALUE(b + 1), x, work);
            for (count i = 0; i < width; i++) {
                row sum = plus(get(own + i), -1, work + i);
                for (count j = 0; j < i; j++) sum = plus(sum, -inside[j * width + i], own + j);
                put(own + i, sum);
            }
        }
        for (count i = 0; i < columns; i++) put(x + i, plus((row){0}, inverse[i], x + i));
        for (count b = blocks - 1; b >= 0; b--) {
            const count width = WIDTH_OF(b);
            const real *inside = values + FIRST_VALUE(b + 1) - width * width;
            row *own = x + FIRST_COLUMN(b);
            if (b) fetch(values + FIRST_VALUE(b) - WIDTH_OF(b - 1) * WIDTH_OF(b - 1), WIDTH_OF(b - 1) * WIDTH_OF(b - 1) * REAL_BYTES);
            for (count j = width - 1; j >= 0; j--) {
                row sum = get(own + j);
                for (count i = width - 1; i > j; i--) sum = plus(sum, -inside[j * width + i], own + i);
                put(own + j, sum);
                put(work + j, plus((row){0}, -1, &sum));
            }
            prolong_block(OUTSIDE(b), values + FIRST_VALUE(b) - (FIRST_VALUE(b + 1) - FIRST_VALUE(b)), work, x);
        }
    });
}
