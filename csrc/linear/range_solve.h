/* The tiny instrumental-variable solve behind one candidate, shared by all goods. */
#ifndef HH_RANGE_SOLVE_H
#define HH_RANGE_SOLVE_H

#include "linear/ranges.h"

/* Overwrites `slopes` (n_ranges x stride, holding r' target) with (r' cross r)^-1 r' target, by
 * elimination with threshold pivoting. n is n_ranges, passed apart so that a caller can make it
 * a constant. `system` is scratch for n squared doubles. */
HH_MUST_CHECK static HH_ALWAYS_INLINE hh_status hh_solve_ranges(const hh_table *cross,
                                                                const hh_candidate *candidate,
                                                                size_t n, size_t stride,
                                                                double *restrict system,
                                                                double *restrict slopes)
{
    for (size_t k = 0; k < n; k++)
        for (size_t l = 0; l < n; l++)
            system[k * n + l] = hh_scalar_sum(cross, hh_range_of(candidate, k),
                                              hh_range_of(candidate, l), candidate->narrow);
    for (size_t k = 0; k < n; k++) {
        /* The system is close to positive definite, so a threshold avoids almost every swap. */
        size_t pivot = k;
        for (size_t i = k + 1; i < n; i++)
            if (0.01 * fabs(system[i * n + k]) > fabs(system[pivot * n + k]))
                pivot = i;
        if (pivot != k) {
            for (size_t l = k; l < n; l++) {
                double kept = system[k * n + l];
                system[k * n + l] = system[pivot * n + l];
                system[pivot * n + l] = kept;
            }
            for (size_t v = 0; v < stride; v += HH_LANES) {
                hh_vec kept = hh_load(slopes + k * stride + v);
                hh_store(slopes + k * stride + v, hh_load(slopes + pivot * stride + v));
                hh_store(slopes + pivot * stride + v, kept);
            }
        }
        if (!(fabs(system[k * n + k]) > 0.0))
            return HH_SINGULAR;
        const double inverse = system[k * n + k] = 1.0 / system[k * n + k];
        for (size_t i = k + 1; i < n; i++) {
            const double factor = -system[i * n + k] * inverse;
            for (size_t l = k + 1; l < n; l++)
                system[i * n + l] += factor * system[k * n + l];
            hh_axpy(stride, factor, slopes + k * stride, slopes + i * stride);
        }
    }
    for (size_t v = 0; v < stride; v += HH_LANES) {
        for (size_t k = n; k-- > 0;) {
            hh_vec rest = hh_load(slopes + k * stride + v);
            for (size_t l = k + 1; l < n; l++)
                rest = hh_fma(hh_splat(-system[k * n + l]), hh_load(slopes + l * stride + v), rest);
            hh_store(slopes + k * stride + v, hh_mul(rest, hh_splat(system[k * n + k])));
        }
    }
    return HH_OK;
}

#endif
