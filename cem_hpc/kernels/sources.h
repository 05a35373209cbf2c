/* Add `share[0]` times each cell's value to its corners. A 2D grid has no `layers`. */
void add_to_corners(count layers, count lines, count length, const double *share, const double *cells, double *nodes) {
    const double weight = *share;
    for (count i = 0; i < (layers ? layers : 1); i++)
        for (count j = 0; j < lines; j++, cells += length)
            for (int corner = 0; corner < (layers ? 4 : 2); corner++) {
                double *restrict line = nodes + ((i + corner / 2) * (lines + 1) + j + corner % 2) * (length + 1);
                line[0] += weight * cells[0];
                for (count k = 1; k < length; k++) line[k] += weight * (cells[k - 1] + cells[k]);
                line[length] += weight * cells[length - 1];
            }
}
