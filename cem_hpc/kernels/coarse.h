/* Triangular solves with block and banded matrices, in double precision. */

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

/* x = (1 + T)⁻¹ x in place, for a strictly lower or upper triangle T whose rows pack_rows has packed. */
void NAME(substitute)(BLOCKS, const double *values, count upper, row *x) {
    row known[WIDEST];
    for (count turn = 0; turn < blocks; turn++) {
        const count b = upper ? blocks - 1 - turn : turn, width = FIRST_COLUMN(b + 1) - FIRST_COLUMN(b);
        const count outside[] = {FIRST_ROW(b), 0, FIRST_VALUE(b), FIRST_ROW(b + 1) - width, width};
        const double *inside = values + FIRST_VALUE(b + 1) - width * width;
        row *own = x + FIRST_COLUMN(b);
        NAME(restrict)(1, outside, rows, values, x, (double *)known);
        for (count step = 0; step < width; step++) {
            const count i = upper ? width - 1 - step : step;
            row sum = plus(get(own + i), -1, known + i);
            for (count j = upper ? i + 1 : 0; j < (upper ? width : i); j++) sum = plus(sum, -inside[j * width + i], own + j);
            put(own + i, sum);
        }
    }
}
