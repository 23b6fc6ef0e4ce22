/* The vector kernels under the names they carry on the path being compiled. */
#ifndef HH_PATH_H
#define HH_PATH_H

#include "kernels.h"
#include "vec.h"

size_t HH_ON_PATH(hh_moment_gram_work)(const hh_moments *moments);
void HH_ON_PATH(hh_moment_gram)(const hh_moments *moments, double *work, double *out);

size_t HH_ON_PATH(hh_restricted_slopes_work)(const hh_candidates *candidates, size_t width);
hh_status HH_ON_PATH(hh_restricted_slopes)(const hh_candidates *candidates, const double *cross,
                                           size_t width, const double *targets,
                                           size_t target_stride, double *work, double *out);

size_t HH_ON_PATH(hh_search_iv_work)(const hh_candidates *candidates, size_t n_goods);
hh_status HH_ON_PATH(hh_search_iv)(const hh_candidates *candidates, const hh_distance *distance,
                                   const double *cross, const double *target, double *work,
                                   double *out);

size_t HH_ON_PATH(hh_search_min_distance_work)(const hh_candidates *candidates, size_t n_goods);
hh_status HH_ON_PATH(hh_search_min_distance)(const hh_candidates *candidates,
                                             const hh_distance *distance, double *work,
                                             double *out);

size_t HH_ON_PATH(hh_gaussian_sums_work)(const hh_sorted *rows);
hh_status HH_ON_PATH(hh_gaussian_sums)(const hh_sorted *rows, const hh_targets *targets,
                                       double *work, double *sums, double *anchors,
                                       double *log_scales);

size_t HH_ON_PATH(hh_loo_cv_work)(const hh_sorted *rows);
hh_status HH_ON_PATH(hh_loo_cv)(const hh_sorted *rows, const double *score_weights, size_t degree,
                                size_t n_bandwidths, const double *bandwidths, double *work,
                                double *out);

#endif
