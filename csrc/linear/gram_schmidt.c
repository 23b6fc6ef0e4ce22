/* Classical Gram-Schmidt. A second pass over each column makes it as accurate as Householder's. */
#include <string.h>

#include "common/columns.h"
#include "path.h"

static void weigh(size_t padded, const double *weights, const double *column, double *out)
{
    for (size_t i = 0; i < padded; i += HH_LANES)
        hh_store(out + i, hh_mul(hh_load(weights + i), hh_load(column + i)));
}

double HH_ON_PATH(hh_gram_schmidt)(size_t n_rows, size_t n_columns, size_t first, size_t stop,
                                   const double *weights, double *columns, double *work,
                                   double *triangle)
{
    const size_t stride = n_rows + HH_ROW_PADDING, padded = hh_padded(n_rows);
    const hh_view done = {columns, stride};
    double *shares = work, *weighted = work + n_columns, least = 1.0;
    for (size_t j = first; j < stop; j++) {
        double *column = columns + j * stride, *coordinates = triangle + j * n_columns;
        memset(coordinates, 0, n_columns * sizeof(double));
        for (int pass = 0; pass < 2; pass++) {
            weigh(padded, weights, column, weighted);
            memset(shares, 0, j * sizeof(double));
            hh_add_dots(padded, weighted, done, j, shares);
            for (size_t c = 0; c < j; c++) {
                shares[c] /= (double)n_rows;
                coordinates[c] += shares[c];
            }
            for (size_t i = 0; i < padded; i += HH_LANES)
                hh_store(column + i, hh_sub(hh_load(column + i), hh_combine(done, j, shares, i)));
        }
        double left = 0.0, whole = 0.0;
        weigh(padded, weights, column, weighted);
        hh_add_dots(padded, weighted, (hh_view){column, stride}, 1, &left);
        coordinates[j] = j == 0 ? 1.0 : sqrt(left / (double)n_rows);
        const hh_vec inverse = hh_splat(coordinates[j] > 0 ? 1 / coordinates[j] : 0.0);
        for (size_t i = 0; i < padded; i += HH_LANES)
            hh_store(column + i, hh_mul(inverse, hh_load(column + i)));
        for (size_t c = 0; c <= j; c++)
            whole += coordinates[c] * coordinates[c];
        least = fmin(least, whole > 0 ? coordinates[j] / sqrt(whole) : 0.0);
    }
    return least;
}
