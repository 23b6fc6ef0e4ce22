/* Passes over a few long columns, vectorised along the rows. */
#ifndef HH_COLUMNS_H
#define HH_COLUMNS_H

#include "common/product.h"
#include "kernels.h"

/* Row `row` onwards of every column. */
static inline hh_view hh_columns_from(const hh_columns *columns, size_t row)
{
    return (hh_view){columns->values + row, columns->n_rows + HH_ROW_PADDING};
}

/* The columns times their coefficients, for one vector of rows. */
static inline hh_vec hh_combine(hh_view columns, size_t n_columns, const double *coef, size_t row)
{
    hh_vec sum = hh_splat(0.0);
    for (size_t c = 0; c < n_columns; c++)
        sum = hh_fma(hh_splat(coef[c]), hh_load(columns.first + c * columns.stride + row), sum);
    return sum;
}

/* out[c] += the product of `factor` with column c, over `padded` rows. */
static inline void hh_add_dots(size_t padded, const double *factor, hh_view columns,
                               size_t n_columns, double *out)
{
    for (size_t first = 0; first < n_columns; first += 4) {
        const size_t count = n_columns - first < 4 ? n_columns - first : 4;
        const double *column[4];
        hh_vec sums[4];
        for (size_t c = 0; c < 4; c++) {
            column[c] = columns.first + (first + (c < count ? c : 0)) * columns.stride;
            sums[c] = hh_splat(0.0);
        }
        for (size_t i = 0; i < padded; i += HH_LANES)
            for (size_t c = 0; c < 4; c++)
                sums[c] = hh_fma(hh_load(factor + i), hh_load(column[c] + i), sums[c]);
        double totals[4] = {0.0, 0.0, 0.0, 0.0};
        hh_add_four_totals(sums, totals);
        for (size_t c = 0; c < count; c++)
            out[first + c] += totals[c];
    }
}

#endif
