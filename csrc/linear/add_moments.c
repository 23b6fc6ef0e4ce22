/* Moments summed within clusters. */
#include "kernels.h"

hh_status hh_add_moments(const hh_moments *moments, size_t count, const int64_t *rows,
                         const int64_t *targets, size_t n_targets, double *out)
{
    const size_t n_instruments = moments->n_instruments, n_goods = moments->n_goods;
    for (size_t i = 0; i < count; i++) {
        if ((uint64_t)rows[i] >= moments->n_rows || (uint64_t)targets[i] >= n_targets)
            return HH_BAD_INDEX;
        const double *restrict z = moments->instruments + (size_t)rows[i] * n_instruments;
        const double *restrict e = moments->residuals + (size_t)rows[i] * n_goods;
        double *restrict sum = out + (size_t)targets[i] * n_instruments * n_goods;
        for (size_t a = 0; a < n_instruments; a++)
            for (size_t j = 0; j < n_goods; j++)
                sum[a * n_goods + j] += z[a] * e[j];
    }
    return HH_OK;
}
