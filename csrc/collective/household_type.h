/* One household type's part in the likelihood of the collective model. */
#ifndef HH_HOUSEHOLD_TYPE_H
#define HH_HOUSEHOLD_TYPE_H

#include "common/scratch.h"
#include "common/symmetric.h"
#include "kernels.h"

/* Arrays over households are columns, `padded` apart, and carry the roots of the weights. */
typedef struct {
    const hh_household_type *type;
    size_t padded, n_regressors, n_indexes, n_cells;
    size_t first_cell; /* its linear parameters are consecutive from here */
    size_t *cell_regressors, *cell_equations;
    double *regressors, *first, *shares, *logs; /* `first` is indexes by regressors */
    double *whitened, *responses, *bends, *factor;
    double *whitener, *precision; /* residuals times the whitener have unit covariance */
    double *coef, *gram, *products, *terms, *own, *changes, *transposed, *square;
} hh_type_state;

hh_type_state HH_ON_PATH(hh_take_type)(hh_scratch *scratch, const hh_household_type *type);
#define hh_take_type HH_ON_PATH(hh_take_type)

/* Builds the regressors and their derivatives at the nonlinear parameters. */
void HH_ON_PATH(hh_type_regressors)(const hh_type_state *state, size_t n_nonlinear,
                                    const double *params);
#define hh_type_regressors HH_ON_PATH(hh_type_regressors)

/* Estimates the errors' covariance, adds to the gradient in the linear parameters and returns the
 * log-likelihood; NaN if the covariance is singular. */
double HH_ON_PATH(hh_type_errors)(const hh_type_state *state, const double *linear,
                                  double *gradient);
#define hh_type_errors HH_ON_PATH(hh_type_errors)

/* Adds the information in the linear parameters, given the covariance. */
void HH_ON_PATH(hh_type_normal)(const hh_type_state *state, const hh_symmetric *out);
#define hh_type_normal HH_ON_PATH(hh_type_normal)

/* Adds the rest of the gradient and of the information's upper triangle. With `exact` that is minus
 * the Hessian, once the covariance is concentrated out. */
void HH_ON_PATH(hh_type_derivatives)(const hh_type_state *state, size_t n_linear,
                                     size_t n_nonlinear, bool exact, double *gradient,
                                     const hh_symmetric *out);
#define hh_type_derivatives HH_ON_PATH(hh_type_derivatives)

/* Column c of the type's table, whose first columns are log expenditure and the weights' roots. */
static inline const double *hh_type_column(const hh_household_type *type, size_t c)
{
    return type->table.values + c * (type->table.n_rows + HH_ROW_PADDING);
}

static inline const double *hh_index_term(const hh_household_type *type, size_t term)
{
    return hh_type_column(type, 2 + type->n_levels[0] + type->n_levels[1] + term);
}

/* The index that a term belongs to: an adult's shift of log expenditure, or 2 for the share. */
static inline size_t hh_owner(const hh_household_type *type, size_t term)
{
    return (size_t)(term >= type->n_levels[0]) + (term >= type->n_levels[0] + type->n_levels[1]);
}

#endif
