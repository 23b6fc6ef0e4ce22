/* The table of kernels for the path being compiled. */
#include "path.h"

#define QUOTE(word) #word
#define NAME_OF(path) QUOTE(path)

const hh_vector_kernels HH_ON_PATH(hh_kernels) = {
    .name = NAME_OF(HH_PATH),
    .moment_gram_work = HH_ON_PATH(hh_moment_gram_work),
    .moment_gram = HH_ON_PATH(hh_moment_gram),
    .restricted_slopes_work = HH_ON_PATH(hh_restricted_slopes_work),
    .restricted_slopes = HH_ON_PATH(hh_restricted_slopes),
    .search_iv_work = HH_ON_PATH(hh_search_iv_work),
    .search_iv = HH_ON_PATH(hh_search_iv),
    .search_min_distance_work = HH_ON_PATH(hh_search_min_distance_work),
    .search_min_distance = HH_ON_PATH(hh_search_min_distance),
    .gaussian_sums_work = HH_ON_PATH(hh_gaussian_sums_work),
    .gaussian_sums = HH_ON_PATH(hh_gaussian_sums),
    .loo_cv_work = HH_ON_PATH(hh_loo_cv_work),
    .loo_cv = HH_ON_PATH(hh_loo_cv),
};
