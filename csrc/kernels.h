/* The kernels of hhcore. All are serial, keep no state and allocate nothing.
 *
 * Matrices are row-major. A vector over (term, good) pairs has the good as its fast index.
 * A kernel with a `work` argument needs as many doubles as its `_work` function returns. */
#ifndef HH_KERNELS_H
#define HH_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#include "status.h"

/* Linear splines whose coefficients are the slopes between consecutive knots. The outer two
 * segments extend without end. knots: n_splines + 1, increasing. out: n_rows x n_splines. */
void hh_spline_design(size_t n_rows, const double *factor, size_t n_splines, const double *knots,
                      double *out);

/* Rows of instruments z and residuals e, whose products z (x) e are the moments. */
typedef struct {
    size_t n_rows, n_instruments, n_goods;
    const double *instruments; /* n_rows x n_instruments */
    const double *residuals;   /* n_rows x n_goods */
} hh_moments;

/* Adds z (x) e of row rows[i] to out[targets[i]]. out: n_targets x (n_instruments n_goods). */
HH_MUST_CHECK hh_status hh_add_moments(const hh_moments *moments, size_t count,
                                       const int64_t *rows, const int64_t *targets,
                                       size_t n_targets, double *out);

/* Restrictions on the slopes. A candidate lists up to max_ranges half-open ranges of splines,
 * ascending and disjoint, then (0, 0) to fill. The splines of a range share one slope per good;
 * those outside every range are flat. Below, r is the 0/1 matrix of splines by ranges. */
typedef struct {
    size_t count, max_ranges, n_splines;
    const int32_t *bounds; /* count x max_ranges x 2 */
} hh_candidates;

/* The distance of slopes t from the unrestricted ones: at_zero - 2 t'pull + t'precision t. */
typedef struct {
    size_t n_goods;
    const double *precision; /* (n_splines n_goods) squared, symmetric positive definite */
    const double *pull;      /* n_splines x n_goods */
    double at_zero;
} hh_distance;

/* The kernels that exist once per vector path. */
typedef struct {
    const char *name;

    /* out = sum over rows of (z z') (x) (e e'), of side n_instruments n_goods. */
    size_t (*moment_gram_work)(const hh_moments *moments);
    void (*moment_gram)(const hh_moments *moments, double *work, double *out);

    /* out[c] = r (r' cross r)^-1 r' targets[c]. cross: n_splines squared. Each target and each
     * out[c] is n_splines x width; targets lie target_stride apart, so 0 shares one. */
    size_t (*restricted_slopes_work)(const hh_candidates *candidates, size_t width);
    hh_status (*restricted_slopes)(const hh_candidates *candidates, const double *cross,
                                   size_t width, const double *targets, size_t target_stride,
                                   double *work, double *out);

    /* out[c] = the distance at the slopes r (r' cross r)^-1 r' target. */
    size_t (*search_iv_work)(const hh_candidates *candidates, size_t n_goods);
    hh_status (*search_iv)(const hh_candidates *candidates, const hh_distance *distance,
                           const double *cross, const double *target, double *work, double *out);

    /* out[c] = the least distance over all slopes that the candidate allows. */
    size_t (*search_min_distance_work)(const hh_candidates *candidates, size_t n_goods);
    hh_status (*search_min_distance)(const hh_candidates *candidates, const hh_distance *distance,
                                     double *work, double *out);
} hh_vector_kernels;

/* The paths that this build has and this processor runs, fastest first; null past the last. */
const hh_vector_kernels *hh_vector_path(size_t index);

#endif
