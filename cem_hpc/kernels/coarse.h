/* Sparse (CSR) and banded matrices, in double precision. */

#define CHAINS (PARTS > 2 ? 2 : 4) /* independent sums, to hide the latency of an addition */
/* `sum` less the terms `weight * value` for j from `start` to `stop`. */
#define SUBTRACT(sum, start, stop, weight, value) \
    do { \
        row chains[CHAINS] = {sum}; \
        count next = (start); \
        for (; next + CHAINS <= (stop); next += CHAINS) \
            for (int c = 0; c < CHAINS; c++) { const count j = next + c; chains[c] = plus(chains[c], -(weight), value); } \
        for (count j = next; j < (stop); j++) chains[0] = plus(chains[0], -(weight), value); \
        sum = chains[0]; \
        for (int c = 1; c < CHAINS; c++) sum = added(sum, chains[c]); \
    } while (0)

/* out = b - A x */
void NAME(sparse_residual)(count n, const int32_t *pointers, const int32_t *columns, const double *values,
                           const row *b, const row *x, row *out) {
    for (count i = 0; i < n; i++) {
        row sum = get(b + i);
        SUBTRACT(sum, pointers[i], pointers[i + 1], values[j], x + columns[j]);
        put(out + i, sum);
    }
}

/* x = (1 + T)⁻¹ x in place, for a strictly lower or upper triangle T. */
void NAME(substitute)(count n, const int32_t *pointers, const int32_t *columns, const double *values, count upper, row *x) {
    WITHOUT_DENORMALS(for (count m = 0; m < n; m++) {
        const count i = upper ? n - 1 - m : m;
        row sum = get(x + i);
        SUBTRACT(sum, pointers[i], pointers[i + 1], values[j], x + columns[j]);
        put(x + i, sum);
    });
}

/* x = (L Lᵀ)⁻¹ x in place. Row j of `band` is column j of L from its diagonal down, `width` + 1 entries. */
void NAME(band_solve)(count n, count width, const double *band, row *x) {
    WITHOUT_DENORMALS({
        for (count i = 0; i < n; i++) {
            row sum = get(x + i);
            SUBTRACT(sum, i > width ? i - width : 0, i, band[j * width + i], x + j);
            put(x + i, plus((row){0}, 1 / band[i * (width + 1)], &sum));
        }
        for (count i = n - 1; i >= 0; i--) {
            const count below = n - 1 - i < width ? n - 1 - i : width;
            row sum = get(x + i);
            SUBTRACT(sum, -below, 0, band[i * (width + 1) - j], x + i - j);
            put(x + i, plus((row){0}, 1 / band[i * (width + 1)], &sum));
        }
    });
}
