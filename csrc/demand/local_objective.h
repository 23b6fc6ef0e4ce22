/* One local least-squares problem of the indirect utility model, with its derivatives.
 *
 * Let z = (1, prices), and let L and B be symmetric matrices with a zero corner. A household at
 * distance t from the point has the shares (c + t b) / (1 - s), where c and b are L z and B z
 * without their first entries, and s = z'B z / 2. A term is an entry (j, k) of such a matrix: first
 * (j, 0) for each good, then the lower triangle of the rest by rows. */
#ifndef HH_LOCAL_OBJECTIVE_H
#define HH_LOCAL_OBJECTIVE_H

#include "common/scratch.h"
#include "common/vec.h"
#include "kernels.h"

typedef struct {
    size_t j, k;
} hh_term;

typedef struct {
    const hh_columns *prices;
    const double *moments;
    size_t n_goods, n_terms;
    hh_term *terms;
    double *vectors, *spread, *halves, *crosses, *products;
} hh_local_problem;

/* Derivatives in the first n_levels terms of L, then the first n_slopes of B. The others of B are
 * zero. Without `exact`, the Hessian is Gauss and Newton's. Its rows lie `stride` apart. */
typedef struct {
    size_t n_levels, n_slopes, stride;
    bool exact;
    double *gradient, *hessian;
} hh_local_derivatives;

hh_local_problem HH_ON_PATH(hh_take_local_problem)(hh_scratch *scratch, const hh_columns *prices);
#define hh_take_local_problem HH_ON_PATH(hh_take_local_problem)

/* Half the weighted sum of squares, less a constant; infinite where a denominator vanishes. params
 * holds all terms of L, then all of B. */
double HH_ON_PATH(hh_local_objective)(const hh_local_problem *problem, const double *params,
                                      const hh_local_derivatives *out);
#define hh_local_objective HH_ON_PATH(hh_local_objective)

#endif
