/* Kernel moments of the households that face each price vector, vectorised over grid points. */
#include <string.h>

#include "path.h"

enum { POINTS = 32 }; /* handled in one pass over the rows */
static const double LAST_DECAY = 45.0;

size_t HH_ON_PATH(hh_local_moments_work)(const hh_households *rows)
{
    return hh_n_local_moments(rows->n_goods) * POINTS;
}

static void add_row(const hh_households *rows, size_t row, const double *points,
                    const double *inverses, size_t padded, double *sums)
{
    const size_t n_goods = rows->n_goods;
    const double *shares = rows->shares + row * n_goods;
    for (size_t i = 0; i < padded; i += HH_LANES) {
        const hh_vec gap = hh_sub(hh_splat(rows->x[row]), hh_load(points + i));
        const hh_vec z = hh_mul(gap, hh_load(inverses + i));
        const hh_vec room = hh_fma(hh_mul(hh_splat(-0.5), z), z, hh_splat(LAST_DECAY));
        const hh_vec kernel = hh_exp(hh_sub(hh_max(room, hh_splat(0.0)), hh_splat(LAST_DECAY)));
        const hh_vec level = hh_where_positive(room, hh_mul(kernel, hh_splat(rows->weights[row])));
        const hh_vec slope = hh_mul(level, gap);
        double *sum = sums + i;
        hh_store(sum, hh_add(hh_load(sum), level));
        hh_store(sum + padded, hh_add(hh_load(sum + padded), slope));
        hh_store(sum + 2 * padded, hh_fma(slope, gap, hh_load(sum + 2 * padded)));
        for (size_t j = 0; j < n_goods; j++) {
            double *first = sum + (3 + j) * padded, *second = first + n_goods * padded;
            hh_store(first, hh_fma(level, hh_splat(shares[j]), hh_load(first)));
            hh_store(second, hh_fma(slope, hh_splat(shares[j]), hh_load(second)));
        }
    }
}

hh_status HH_ON_PATH(hh_local_moments)(const hh_households *rows, size_t n_points,
                                       const double *points, const double *bandwidths, double *work,
                                       double *out)
{
    const size_t n_moments = hh_n_local_moments(rows->n_goods);
    const size_t stride = rows->n_groups + HH_ROW_PADDING;
    for (size_t g = 0; g < rows->n_groups; g++)
        if (rows->starts[g] < 0 || (uint64_t)rows->starts[g + 1] > rows->n_rows ||
            rows->starts[g] > rows->starts[g + 1])
            return HH_BAD_INDEX;
    for (size_t first = 0; first < n_points; first += POINTS) {
        const size_t count = n_points - first < POINTS ? n_points - first : POINTS;
        const size_t padded = hh_padded(count);
        double at[POINTS] = {0.0}, inverses[POINTS] = {0.0};
        for (size_t t = 0; t < count; t++) {
            at[t] = points[first + t];
            inverses[t] = 1 / bandwidths[first + t];
        }
        for (size_t g = 0; g < stride; g++) {
            memset(work, 0, n_moments * padded * sizeof(double));
            if (g < rows->n_groups)
                for (int64_t row = rows->starts[g]; row < rows->starts[g + 1]; row++)
                    add_row(rows, (size_t)row, at, inverses, padded, work);
            for (size_t t = 0; t < count; t++)
                for (size_t m = 0; m < n_moments; m++)
                    out[((first + t) * n_moments + m) * stride + g] = work[m * padded + t];
        }
    }
    return HH_OK;
}
