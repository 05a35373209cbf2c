/* The passes of CG and its V-cycle over the fine grid. Each does all that it can with a row while
 * that is in the cache. `n` counts the rows with their guards, which stay zero. */

#define STENCIL count dim, count n, const int32_t *near
#define ROWS for (count i = GUARD; i < n - 1; i++)
#define STRETCH 64 /* rows */

/* Row i of A u, as sums[i] u_i + Σ w_ij (u_i - u_j). A plain product would lose contrast × ε to
 * cancellation wherever u is nearly constant; the differences do not. */
#define applied NAME(applied)
INLINE row applied(int lines, const int32_t *near, const real *w, const real *sums, const row *u, count i) {
    const row here = get(u + i);
    row before = {0}, after = plus(before, sums[i], u + i);
#define LINK(sum, weight, j) EACH sum.p[k] += (weight) * (here.p[k] - u[j].p[k])
    UNROLLED for (int line = 0; line < lines; line++) {
        const count below = EARLIER(i, line), above = LATER(i, line);
        UNROLLED for (int step = -1; step <= 1; step++) {
            LINK(before, w[i * SLOTS + 3 * line + 1 + step], below + step);
            LINK(after, w[(above - step) * SLOTS + 3 * line + 1 + step], above - step);
        }
    }
    LINK(before, w[i * SLOTS + SLOTS - 1], i - 1);
    LINK(after, w[(i + 1) * SLOTS + SLOTS - 1], i + 1);
#undef LINK
    return added(before, after);
}

/* Row i of (1 - E)⁻¹ load, for the factor M = (1 - E) D (1 - E)ᵀ. The nearest row comes last,
 * since only that term has to wait for the row before. */
#define forward NAME(forward)
INLINE row forward(int lines, const int32_t *near, const real *e, const row *y, count i, row load, row last) {
    UNROLLED for (int line = 0; line < lines; line++) {
        const row *below = y + EARLIER(i, line);
        const real *weights = e + i * SLOTS + 3 * line;
        row sum = plus(line ? (row){0} : load, weights[0], below - 1);
        sum = plus(plus(sum, weights[1], below), weights[2], below + 1);
        load = line ? added(load, sum) : sum;
    }
    return plus(load, e[i * SLOTS + SLOTS - 1], &last);
}

/* Row i of (1 - E)⁻ᵀ D⁻¹ y, in place. */
#define backward NAME(backward)
INLINE row backward(int lines, const int32_t *near, const real *e, const real *inverse, const row *y, count i, row last) {
    row total = plus((row){0}, inverse[i], y + i);
    UNROLLED for (int line = 0; line < lines; line++) {
        const count above = LATER(i, line);
        const real *weights = e + above * SLOTS + 3 * line;
        row sum = plus(line ? (row){0} : total, weights[SLOTS], y + above + 1);
        sum = plus(plus(sum, weights[1], y + above), weights[2 - SLOTS], y + above - 1);
        total = line ? added(total, sum) : sum;
    }
    return plus(total, e[(i + 1) * SLOTS + SLOTS - 1], &last);
}

/* Sums of products go into double precision a stretch of rows at a time. */
#define flush NAME(flush)
INLINE void flush(double *total, row sum) {
    real values[LANES];
    put((row *)values, sum);
    EACH_LANE total[lane] += values[lane];
}

/* out = A u on the listed rows, one after another. */
void NAME(product_on)(STENCIL, const real *w, const real *sums, const row *u, count listed, const int32_t *list, row *out) {
    BY_DIMENSION(for (count m = 0; m < listed; m++) put(out + m, applied(lines, near, w, sums, u, list[m])));
}

/* out = r - A z */
void NAME(residual)(STENCIL, const real *w, const real *sums, const row *r, const row *z, row *out) {
    BY_DIMENSION(ROWS {
        row image = applied(lines, near, w, sums, z, i);
        put(out + i, plus(get(r + i), -1, &image));
    });
}

/* r = scale (b - A x) and energy = xᵀ A x, all in double precision until r is stored. */
INLINE void NAME(defect_rows)(int lines, count n, const int32_t *near, const double *w, const double *sums, const exact_row *b,
                   const exact_row *x, const exact_row *scale, real *restrict r, exact_row *restrict energy) {
    ROWS {
        const exact_row image = EXACT(applied)(lines, near, w, sums, x, i);
        double values[LANES];
        EACH_EXACT {
            ((exact_row *)values)->p[k] = scale->p[k] * (b[i].p[k] - image.p[k]);
            energy->p[k] += x[i].p[k] * image.p[k];
        }
        EACH_LANE r[i * LANES + lane] = values[lane];
    }
}
void NAME(defect)(STENCIL, const double *w, const double *sums, const exact_row *b, const exact_row *x,
                  const exact_row *scale, real *r, exact_row *energy) {
    BY_DIMENSION(NAME(defect_rows)(lines, n, near, w, sums, b, x, scale, r, energy));
}

#define moved NAME(moved)
INLINE void moved(exact_row *x, const exact_row *length, const row *p) {
    const exact_row direction = widened(p);
    EACH_EXACT x->p[k] += length->p[k] * direction.p[k];
}

/* x += length p */
void NAME(advance)(count n, const exact_row *length, const row *p, exact_row *x) {
    for (count i = 0; i < n; i++) moved(x + i, length, p + i);
}

/* x += length p, then p = z + ratio p, q = A p and dot = pᵀq. The update of p runs `reach` rows ahead. */
void NAME(turn)(STENCIL, const real *w, const real *sums, count reach, const exact_row *length, const double *ratio,
                const row *z, row *p, exact_row *x, row *q, double *dot) {
    const row old = rounded(ratio);
#define RENEW(j) \
    do { \
        moved(x + (j), length, p + (j)); \
        EACH p[j].p[k] = z[j].p[k] + old.p[k] * p[j].p[k]; \
    } while (0)
    BY_DIMENSION({
        for (count j = 0; j < GUARD + reach && j < n; j++) RENEW(j);
        for (count start = GUARD; start < n - 1; start += STRETCH) {
            row sum = {0};
            for (count i = start; i < n - 1 && i < start + STRETCH; i++) {
                if (i + reach < n) RENEW(i + reach);
                const row image = applied(lines, near, w, sums, p, i);
                EACH sum.p[k] += image.p[k] * p[i].p[k];
                put(q + i, image);
            }
            flush(dot, sum);
        }
    });
}

/* r -= length q, then z = M⁻¹ r. */
void NAME(presmooth)(STENCIL, const real *e, const real *inverse, const double *length, const row *q, row *r, row *z) {
    const row step = rounded(length);
    BY_DIMENSION({
        row last = {0};
        ROWS {
            row load;
            EACH load.p[k] = r[i].p[k] - step.p[k] * q[i].p[k];
            put(r + i, load);
            put(z + i, last = forward(lines, near, e, z, i, load, last));
        }
        last = (row){0};
        for (count i = n - 2; i >= GUARD; i--) put(z + i, last = backward(lines, near, e, inverse, z, i, last));
    });
}

/* z += M⁻¹ (r - A z), and dot = rᵀz over the rows that M has. `work` is overwritten. */
void NAME(postsmooth)(STENCIL, const real *w, const real *sums, const real *e, const real *inverse, const row *r,
                      row *z, row *work, double *dot) {
    BY_DIMENSION({
        row last = {0};
        ROWS {
            row image = applied(lines, near, w, sums, z, i);
            put(work + i, last = forward(lines, near, e, work, i, plus(get(r + i), -1, &image), last));
        }
        last = (row){0};
        for (count stop = n - 1; stop > GUARD; stop -= STRETCH) {
            row sum = {0};
            for (count i = stop - 1; i >= GUARD && i >= stop - STRETCH; i--) {
                put(work + i, last = backward(lines, near, e, inverse, work, i, last));
                const row result = added(get(z + i), last);
                put(z + i, result);
                if (inverse[i] != 0) EACH sum.p[k] += result.p[k] * r[i].p[k];
            }
            flush(dot, sum);
        }
    });
}

#if REAL_BYTES == 8
/* Rows from `loads` fields of `size` nodes each; further lanes are zero. `largest` grows to their sizes. */
void NAME(to_rows)(count n, const int32_t *nodes, count loads, count size, const double *restrict fields,
                   double *restrict rows, double *restrict largest) {
    for (count i = 0; i < n; i++) {
        double *own = rows + (GUARD + i) * LANES;
        __builtin_prefetch(fields + i % LANES * size + nodes[i] + 4 * LANES);
        UNROLLED EACH_LANE own[lane] = lane < loads ? fields[lane * size + nodes[i]] : 0;
        if (i % STRETCH < STRETCH - 1 && i < n - 1) continue;
        for (own -= i % STRETCH * LANES; own <= rows + (GUARD + i) * LANES; own += LANES)
            _Pragma("GCC unroll 1") EACH_LANE largest[lane] = fabs(own[lane]) > largest[lane] ? fabs(own[lane]) : largest[lane];
    }
}

void NAME(to_fields)(count n, const int32_t *nodes, count loads, count size, const double *rows, double *fields) {
    for (count i = 0; i < n; i++) {
        __builtin_prefetch(fields + i % LANES * size + nodes[i] + 4 * LANES, 1);
        UNROLLED EACH_LANE if (lane < loads) fields[lane * size + nodes[i]] = rows[(GUARD + i) * LANES + lane];
    }
}

/* energy = Σ sums_i u_i² + Σ w_ij (u_i - u_j)² */
void NAME(energy)(STENCIL, const real *w, const real *sums, const row *u, double *energy) {
    BY_DIMENSION(for (count start = GUARD; start < n - 1; start += STRETCH) {
        row total = {0};
        for (count i = start; i < n - 1 && i < start + STRETCH; i++) {
            row sum;
            EACH sum.p[k] = sums[i] * u[i].p[k] * u[i].p[k];
            UNROLLED for (int slot = 0; slot < SLOTS; slot++) {
                const row *other = u + linked(lines, near, i, slot);
                EACH sum.p[k] += w[i * SLOTS + slot] * (u[i].p[k] - other->p[k]) * (u[i].p[k] - other->p[k]);
            }
            total = added(total, sum);
        }
        flush(energy, total);
    });
}
#endif
