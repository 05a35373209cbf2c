/* The passes of CG and of the cycle over the fine grid. The guard rows of all vectors stay zero. */

#define MATRIX const real w[size * slots], const real ties[size]
#define FACTOR const real e[size * slots], const real inverse[size]
#define STRETCH 64 /* rows */
#define EACH_LINE UNROLLED for (int line = 0; line < lines; line++)

/* A pass reads more streams than the processor follows by itself. So each array is fetched SOON rows before its
 * first use. An array has so many `items` per row; one with only a few bytes per row is left to the processor. */
#define SOON (LANES == 1 ? 64 : 24)
#define FETCH(array, items, i) fetch((array) + (i) * (items), (items) * sizeof *(array) > 8 ? (items) * sizeof *(array) : 0)

#if LANES == 1
/* A single load leaves the registers to the three taps on a neighbouring line. They are the last three values of
 * a quad. Its first value is only there to be loaded, and is never added to the result. */
typedef real NAME(quad) __attribute__((vector_size(4 * REAL_BYTES), aligned(REAL_BYTES), may_alias));
#define QUAD_AT(address) (*(const NAME(quad) *)(address))
#define TAPS_OF(u, centre) QUAD_AT((u) + (centre) - 2)
#define LINKS_BACK(w, line) QUAD_AT((w) + i * slots + 3 * (line) - 1)
#define LINKS_ON(w, line) NAME(links_on)((w) + (count)LATER(i, line) * slots + 3 * (line) + 1, slots - 1)
#define SUM_OF_TAPS(quad) ((quad)[1] + (quad)[2] + (quad)[3])

INLINE NAME(quad) NAME(links_on)(const real *middle, const int step) {
    return (NAME(quad)){middle[-step], middle[-step], *middle, middle[step]};
}
#endif

/* Row i of A u, as ties[i] u_i + Σ w_ij (u_i - u_j). A plain product would lose contrast × ε to
 * cancellation wherever u is nearly constant; the differences do not. */
#define applied NAME(applied)
INLINE row applied(FORM, const real *w, const real *ties, const row *u, count i) {
    const row here = get(u + i);
    const count furthest = LATER(i, 0);
    FETCH(w, slots, furthest + SOON), FETCH(u, 1, furthest + SOON), FETCH(near, 2 * lines, i + SOON);
#if LANES == 1
    if (taps == 3) {
        const real own = here.p[0], *along = w + i * slots + slots - 1;
        NAME(quad) sum = {0};
        EACH_LINE sum += LINKS_BACK(w, line) * (own - TAPS_OF(u, EARLIER(i, line)));
        EACH_LINE sum += LINKS_ON(w, line) * (own - TAPS_OF(u, LATER(i, line)));
        return (row){{ties[i] * own + *along * (own - u[i - 1].p[0]) + along[slots] * (own - u[i + 1].p[0]) + SUM_OF_TAPS(sum)}};
    }
#endif
    row before = {0}, after = plus(before, ties[i], u + i);
    UNROLLED for (int slot = 0; slot < slots; slot++) {
        const count below = linked(THIS_FORM, i, slot), above = linking(THIS_FORM, i, slot);
        EACH before.p[k] += w[i * slots + slot] * (here.p[k] - u[below].p[k]);
        EACH after.p[k] += w[above * slots + slot] * (here.p[k] - u[above].p[k]);
    }
    return added(before, after);
}

/* Row i of (1 - E)⁻¹ load, for the factor M = (1 - E) D (1 - E)ᵀ. The nearest row, `last`, is added
 * at the end, since only that term has to wait for the row before. */
#define forward NAME(forward)
INLINE row forward(FORM, const real *e, const row *y, count i, row load, row last) {
    FETCH(e, slots, i + SOON), FETCH(near, 2 * lines, i + SOON), FETCH(y, 1, i + SOON);
#if LANES == 1
    if (taps == 3) {
        NAME(quad) sum = {0};
        EACH_LINE sum += LINKS_BACK(e, line) * TAPS_OF(y, EARLIER(i, line));
        return plus((row){{load.p[0] + SUM_OF_TAPS(sum)}}, e[i * slots + slots - 1], &last);
    }
#endif
    EACH_LINE {
        row sum = line ? (row){0} : load;
        UNROLLED for (int slot = line * taps; slot < (line + 1) * taps; slot++)
            sum = plus(sum, e[i * slots + slot], y + linked(THIS_FORM, i, slot));
        load = line ? added(load, sum) : sum;
    }
    return plus(load, e[i * slots + slots - 1], &last);
}

/* Row i of (1 - E)⁻ᵀ D⁻¹ y, where the later rows of y have their result already. */
#define backward NAME(backward)
INLINE row backward(FORM, const real *e, const real *inverse, const row *y, count i, row last) {
    row total = plus((row){0}, inverse[i], y + i);
    FETCH(e, slots, i - SOON), FETCH(near, 2 * lines, i - SOON), FETCH(y, 1, i - SOON);
#if LANES == 1
    if (taps == 3) {
        NAME(quad) sum = {0};
        EACH_LINE sum += LINKS_ON(e, line) * TAPS_OF(y, LATER(i, line));
        return plus((row){{total.p[0] + SUM_OF_TAPS(sum)}}, e[(i + 1) * slots + slots - 1], &last);
    }
#endif
    EACH_LINE {
        row sum = line ? (row){0} : total;
        UNROLLED for (int slot = line * taps; slot < (line + 1) * taps; slot++) {
            const count above = linking(THIS_FORM, i, slot);
            sum = plus(sum, e[above * slots + slot], y + above);
        }
        total = line ? added(total, sum) : sum;
    }
    return plus(total, e[(i + 1) * slots + slots - 1], &last);
}

/* Sums of products go into double precision a stretch of rows at a time. */
#define flush NAME(flush)
INLINE void flush(double *total, row sum) {
    real values[LANES];
    put((row *)values, sum);
    EACH_LANE total[lane] += values[lane];
}

/* Row i of b - A x, where b counts only if the row is `counted`. Summed over the ranks, that takes a consistent b once. */
#define own_residual NAME(own_residual)
INLINE row own_residual(FORM, const real *w, const real *ties, const uint8_t *counted, const row *b, const row *x, count i) {
    const row image = applied(THIS_FORM, w, ties, x, i);
    return plus(plus((row){0}, counted[i], b + i), -1, &image);
}

/* out = b - A x, as own_residual has it. */
KERNEL NAME(residual)(STENCIL, MATRIX, const uint8_t counted[size], const row b[size], const row x[size], row out[size]) {
    BY_FORM(ROWS {
        FETCH(b, 1, i + SOON), FETCH(out, 1, i + SOON);
        put(out + i, own_residual(THIS_FORM, w, ties, counted, b, x, i));
    });
}

/* The same on the listed rows, one after another. */
KERNEL NAME(residual_on)(STENCIL, MATRIX, const uint8_t counted[size], const row b[size], const row x[size], count listed,
                         const int32_t list[listed], row out[listed]) {
    BY_FORM(for (count m = 0; m < listed; m++) {
        if (m + SOON < listed) fetch(b + list[m + SOON], sizeof(row)), fetch(x + list[m + SOON], sizeof(row));
        put(out + m, own_residual(THIS_FORM, w, ties, counted, b, x, list[m]));
    });
}

/* r = scale (b - A x) and energy += xᵀ A x, all in double precision until r is stored. */
KERNEL NAME(true_residual)(STENCIL, const double w[size * slots], const double ties[size], const exact_row b[size],
                           const exact_row x[size], const exact_row scale[1], row r[size], exact_row energy[1]) {
    exact_row total = *energy;
    BY_FORM(ROWS {
        const exact_row image = EXACT(applied)(THIS_FORM, w, ties, x, i);
        double values[LANES];
        FETCH(b, 1, i + SOON), FETCH(r, 1, i + SOON);
        EACH_EXACT {
            ((exact_row *)values)->p[k] = scale->p[k] * (b[i].p[k] - image.p[k]);
            total.p[k] += x[i].p[k] * image.p[k];
        }
        put(r + i, rounded(values));
    });
    *energy = total;
}

/* p = z + beta p, then q = A p and curvature += pᵀq. No row's neighbour lies over `reach` rows ahead,
 * so p is updated that far ahead of the product, and is still in the cache for it. */
KERNEL NAME(new_direction)(STENCIL, MATRIX, count reach, const double beta[LANES], const row z[size], row p[size],
                           row q[size], double curvature[LANES]) {
    const row old = rounded(beta);
#define RENEW(j) EACH p[j].p[k] = z[j].p[k] + old.p[k] * p[j].p[k]
    BY_FORM({
        for (count j = 0; j < GUARD + reach && j < size; j++) RENEW(j);
        for (count start = GUARD; start < size - 1; start += STRETCH) {
            row sum = {0};
            for (count i = start; i < size - 1 && i < start + STRETCH; i++) {
                FETCH(z, 1, i + reach + SOON), FETCH(p, 1, i + reach + SOON), FETCH(q, 1, i + SOON);
                if (i + reach < size) RENEW(i + reach);
                const row image = applied(THIS_FORM, w, ties, p, i);
                EACH sum.p[k] += image.p[k] * p[i].p[k];
                put(q + i, image);
            }
            flush(curvature, sum);
        }
    });
}

/* x += length p and r -= alpha q */
KERNEL NAME(advance)(count size, const exact_row length[1], const row p[size], exact_row x[restrict size],
                     const double alpha[LANES], const row q[size], row r[restrict size]) {
    const row step = rounded(alpha);
    const exact_row far = *length;
    WITHOUT_DENORMALS(for (count i = 0; i < size; i++) {
        FETCH(p, 1, i + SOON), FETCH(x, 1, i + SOON), FETCH(q, 1, i + SOON), FETCH(r, 1, i + SOON);
        const exact_row direction = widened(p + i);
        EACH_EXACT x[i].p[k] += far.p[k] * direction.p[k];
        EACH r[i].p[k] -= step.p[k] * q[i].p[k];
    });
}

/* x += alpha p */
KERNEL NAME(add_multiple)(count size, const double alpha[LANES], const row p[size], row x[restrict size]) {
    const row step = rounded(alpha);
    WITHOUT_DENORMALS(for (count i = 0; i < size; i++) {
        FETCH(p, 1, i + SOON), FETCH(x, 1, i + SOON);
        EACH x[i].p[k] += step.p[k] * p[i].p[k];
    });
}

/* out = factors[0] x + factors[1] y */
KERNEL NAME(combine)(count size, const double factors[2], const row x[size], const row y[size], row out[size]) {
    const real a = factors[0], b = factors[1];
    WITHOUT_DENORMALS(for (count i = 0; i < size; i++) put(out + i, plus(plus((row){0}, a, x + i), b, y + i)));
}

/* dot += aᵀb, over the rows that are `counted`. */
KERNEL NAME(dot)(count size, const uint8_t counted[size], const row a[size], const row b[size], double dot[LANES]) {
    WITHOUT_DENORMALS(for (count start = 0; start < size; start += STRETCH) {
        row sum = {0};
        for (count i = start; i < size && i < start + STRETCH; i++) {
            FETCH(a, 1, i + SOON), FETCH(b, 1, i + SOON);
            if (counted[i]) EACH sum.p[k] += a[i].p[k] * b[i].p[k];
        }
        flush(dot, sum);
    });
}

/* Widen `low` and `high` to the extremes of each lane. */
KERNEL NAME(extremes)(count size, const row u[restrict size], real low[restrict LANES], real high[restrict LANES]) {
    for (const real *value = (const real *)u; value < (const real *)(u + size); value += LANES) _Pragma("GCC unroll 1") EACH_LANE {
        low[lane] = value[lane] < low[lane] ? value[lane] : low[lane];
        high[lane] = value[lane] > high[lane] ? value[lane] : high[lane];
    }
}

/* x = M⁻¹ b */
KERNEL NAME(presmooth)(STENCIL, FACTOR, const row b[size], row x[size]) {
    BY_FORM({
        row last = {0};
        ROWS FETCH(b, 1, i + SOON), put(x + i, last = forward(THIS_FORM, e, x, i, get(b + i), last));
        last = (row){0};
        for (count i = size - 2; i >= GUARD; i--) put(x + i, last = backward(THIS_FORM, e, inverse, x, i, last));
    });
}

/* change = M⁻¹ (b - A x), and x += change. On the rows of the ascending `border`, where other ranks
 * have a part of A too, the residual is `given`. A row without a pivot is another rank's, and keeps only the change. */
KERNEL NAME(postsmooth)(STENCIL, MATRIX, FACTOR, count listed, const int32_t border[listed], const row given[listed],
                        const row b[size], row x[size], row change[size]) {
    BY_FORM({
        row last = {0};
        for (count m = 0, i = GUARD; m <= listed; m++, i++) {
            for (const count stop = m < listed ? border[m] : size - 1; i < stop; i++) {
                row image = applied(THIS_FORM, w, ties, x, i);
                FETCH(b, 1, i + SOON);
                put(change + i, last = forward(THIS_FORM, e, change, i, plus(get(b + i), -1, &image), last));
            }
            if (m < listed) put(change + i, last = forward(THIS_FORM, e, change, i, get(given + m), last));
        }
        last = (row){0};
        for (count i = size - 2; i >= GUARD; i--) {
            put(change + i, last = backward(THIS_FORM, e, inverse, change, i, last));
            FETCH(x, 1, i - SOON);
            put(x + i, plus(last, inverse[i] != 0, x + i));
        }
    });
}

#if LANES == 1
/* IC(0) of `unit` A on the `free` rows: E, and `pivots` from the diagonal to D, with M = (1 - E) D (1 - E)ᵀ.
 *
 * The rows of the ascending `border` take their links from `given`. through[a, b] is the slot that leads
 * from the end of link b to the end of link a, or -1. A lost pivot is replaced by the diagonal entry, and
 * marked. The last `memory` rows of E, a power of two, are kept unrounded in `recent`. */
KERNEL NAME(factor_stencil)(STENCIL, const double w[size * slots], const uint8_t ends[size], const uint8_t free[size],
                            const count through[slots * slots], count listed, const int32_t border[listed],
                            const double given[listed * slots], count memory, double recent[memory * slots],
                            real e[size * slots], double pivots[size], uint8_t lost[size]) {
    count m = 0;
    BY_FORM(ROWS {
        const double *links = m < listed && border[m] == i ? given + m++ * slots : w + i * slots;
        double *own = recent + (i & (memory - 1)) * slots, scaled[13], pivot = pivots[i];
        UNROLLED for (int b = 0; b < slots; b++) {
            const count j = linked(THIS_FORM, i, b), centre = b == slots - 1 ? i : EARLIER(i, b / taps);
            const int side = b == slots - 1 ? 1 : taps == 1 || b % 3 == 1 ? 0 : 1 + b % 3 / 2;
            own[b] = scaled[b] = 0;
            if (free[i] && free[j] && (ends[i] & ends[centre] & side) == side) {
                const double *other = recent + (j & (memory - 1)) * slots;
                double sum = links[b];
                UNROLLED for (int a = 0; a < b; a++)
                    if (taps > 1 && through[a * slots + b] >= 0) sum += scaled[a] * other[through[a * slots + b]];
                scaled[b] = sum;
                own[b] = sum / pivots[j];
                pivot -= sum * own[b];
            }
            e[i * slots + b] = own[b];
        }
        lost[i] = free[i] && !(pivot > LEAST_PIVOT * pivots[i]);
        if (!lost[i]) pivots[i] = pivot;
    });
}
#endif

#if REAL_BYTES == 8
#define TILE 16 /* points that are transposed together */

/* Rows from `loads` fields; further lanes are zero. `largest` grows to each lane's magnitude. A row that
 * is zero and stays so is not written, so that the pages of a load of a few wells cost no memory. */
KERNEL NAME(to_rows)(count loads, count points, const int32_t row_of[points], const double fields[restrict loads * points],
                     count size, row out[restrict size], double largest[restrict LANES]) {
    double most[LANES] = {0}, tile[TILE][LANES] = {{0}};
    for (count first = 0; first < points; first += TILE) {
        const count some = points - first < TILE ? points - first : TILE;
        for (count lane = 0; lane < loads; lane++) {
            const double *field = fields + lane * points + first;
            fetch(field + 4 * TILE, TILE * sizeof(double));
            if (first + 2 * TILE <= points) UNROLLED for (int k = 0; k < TILE / LANES; k++) FETCH(out, 1, row_of[first + TILE + k * LANES + lane]);
            for (count k = 0; k < some; k++) tile[k][lane] = field[k];
        }
        for (count k = 0; k < some; k++) {
            if (!row_of[first + k]) continue;
            double *own = (double *)(out + row_of[first + k]);
            uint64_t bits = 0, word;
            _Pragma("GCC unroll 1") EACH_LANE {
                most[lane] = fabs(tile[k][lane]) > most[lane] ? fabs(tile[k][lane]) : most[lane];
                memcpy(&word, tile[k] + lane, 8), bits |= word, memcpy(&word, own + lane, 8), bits |= word;
            }
            if (bits) memcpy(own, tile[k], sizeof tile[k]);
        }
    }
    EACH_LANE largest[lane] = most[lane] > largest[lane] ? most[lane] : largest[lane];
}

/* The inverse, which leaves the points without a row alone. */
KERNEL NAME(to_fields)(count loads, count points, const int32_t row_of[points], count size, const row vector[size],
                       double fields[loads * points]) {
    for (count p = 0; p < points; p++) {
        if (!row_of[p]) continue;
        __builtin_prefetch(fields + p % LANES * points + p + 4 * LANES, 1);
        if (p + SOON < points) FETCH(vector, 1, row_of[p + SOON]);
        UNROLLED EACH_LANE if (lane < loads) fields[lane * points + p] = ((const double *)(vector + row_of[p]))[lane];
    }
}

/* energy += Σ ties_i u_i² + Σ w_ij (u_i - u_j)² */
KERNEL NAME(energy)(STENCIL, MATRIX, const row u[size], double energy[LANES]) {
    BY_FORM(for (count start = GUARD; start < size - 1; start += STRETCH) {
        row total = {0};
        for (count i = start; i < size - 1 && i < start + STRETCH; i++) {
            row sum;
            EACH sum.p[k] = ties[i] * u[i].p[k] * u[i].p[k];
            UNROLLED for (int slot = 0; slot < slots; slot++) {
                const row *other = u + linked(THIS_FORM, i, slot);
                EACH sum.p[k] += w[i * slots + slot] * (u[i].p[k] - other->p[k]) * (u[i].p[k] - other->p[k]);
            }
            total = added(total, sum);
        }
        flush(energy, total);
    });
}
#endif
