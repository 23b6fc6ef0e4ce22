#include "common/symmetric.h"

static const double LEAST_PIVOT = 1e-12; /* beside its diagonal entry */

bool hh_eliminate(const hh_symmetric *matrix, size_t n_pivots)
{
    const size_t stride = matrix->stride;
    bool definite = true;
    for (size_t i = 0; i < n_pivots; i++)
        matrix->inverses[i] = fabs(matrix->entries[i * stride + i]);
    for (size_t i = 0; i < n_pivots; i++) {
        const double *row = matrix->entries + i * stride;
        const bool curved = row[i] > LEAST_PIVOT * matrix->inverses[i];
        definite = definite && curved;
        matrix->inverses[i] = curved ? 1 / row[i] : 0.0;
        for (size_t j = i + 1; j < matrix->size; j++) {
            const size_t from = j / HH_LANES * HH_LANES;
            const double factor = -row[j] * matrix->inverses[i];
            if (factor != 0.0)
                hh_axpy(stride - from, factor, row + from, matrix->entries + j * stride + from);
        }
    }
    return definite;
}

void hh_substitute(const hh_symmetric *matrix, double *values)
{
    for (size_t i = 0; i < matrix->size; i++) {
        const double *row = matrix->entries + i * matrix->stride;
        const double factor = values[i] * matrix->inverses[i];
        for (size_t j = i + 1; j < matrix->size; j++)
            values[j] -= factor * row[j];
    }
    for (size_t i = matrix->size; i-- > 0;) {
        const double *row = matrix->entries + i * matrix->stride;
        hh_vec sum = hh_splat(0.0);
        size_t j = i + 1;
        for (; j + HH_LANES <= matrix->size; j += HH_LANES)
            sum = hh_fma(hh_load(row + j), hh_load(values + j), sum);
        double rest = values[i] - hh_total(sum);
        for (; j < matrix->size; j++)
            rest -= row[j] * values[j];
        values[i] = rest * matrix->inverses[i];
    }
}
