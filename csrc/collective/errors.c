/* One household type's residuals and their covariance, and the likelihood in its cells.
 * household_type.h has the notation. */
#include <string.h>

#include "collective/household_type.h"
#include "common/columns.h"

static const double LOG_TWO_PI = 1.8378770664093454836;
/* Sigma is singular if the earlier equations leave less than this of one's sum of squares. */
static const double LEAST_LEFT = 1e-14;

/* Turns e into u = W e in place by Gram-Schmidt, and returns log det Sigma = -2 sum_j log W_jj, or
 * NaN if Sigma is singular. Each step on column j is also taken on row j of W. */
static double whiten(const hh_type_state *s)
{
    const size_t k = s->type->n_equations, n = s->padded;
    const hh_view done = {s->whitened, n};
    double log_determinant = 0.0, *overlaps = s->square;
    memset(s->whitener, 0, k * k * sizeof(double));
    for (size_t j = 0; j < k; j++) {
        double *column = s->whitened + j * n, *weights = s->whitener + j * k, left = 0.0;
        memset(overlaps, 0, (j + 1) * sizeof(double));
        hh_add_dots(n, column, done, j + 1, overlaps);
        const double sum_of_squares = overlaps[j];
        weights[j] = 1.0;
        for (size_t c = 0; c < j; c++) {
            overlaps[c] /= s->type->size;
            for (size_t e = 0; e <= c; e++)
                weights[e] -= overlaps[c] * s->whitener[c * k + e];
        }
        for (size_t i = 0; i < n; i += HH_LANES)
            hh_store(column + i, hh_sub(hh_load(column + i), hh_combine(done, j, overlaps, i)));
        hh_add_dots(n, column, (hh_view){column, n}, 1, &left);
        if (!(left > LEAST_LEFT * sum_of_squares))
            return (double)NAN;
        const double inverse = sqrt(s->type->size / left);
        for (size_t i = 0; i < n; i += HH_LANES)
            hh_store(column + i, hh_mul(hh_splat(inverse), hh_load(column + i)));
        for (size_t e = 0; e <= j; e++)
            weights[e] *= inverse;
        log_determinant -= 2 * log(inverse);
    }
    return log_determinant;
}

/* e = y - B x. The coefficients are negated because a product can only be added. */
static void fill_residuals(const hh_type_state *s, const double *linear)
{
    const size_t m = s->n_regressors, k = s->type->n_equations, n = s->padded;
    memset(s->coef, 0, m * k * sizeof(double));
    for (size_t cell = 0; cell < s->n_cells; cell++)
        s->coef[s->cell_equations[cell] * m + s->cell_regressors[cell]] =
            -linear[s->first_cell + cell];
    for (size_t j = 0; j < k; j++)
        memcpy(s->whitened + j * n, hh_outcome_column(s->type, j), n * sizeof(double));
    hh_product(k, m, n, (hh_view){s->coef, m}, (hh_view){s->regressors, n}, true, s->whitened, n);
}

/* The gradient in B_ec is sum x_c (W'u)_e. */
static void add_cell_gradient(const hh_type_state *s, double *gradient)
{
    const size_t m = s->n_regressors, k = s->type->n_equations, n = s->padded;
    memset(s->products, 0, m * k * sizeof(double));
    for (size_t c = 0; c < m; c++)
        hh_add_dots(n, s->regressors + c * n, (hh_view){s->whitened, n}, k, s->products + c * k);
    for (size_t cell = 0; cell < s->n_cells; cell++) {
        const size_t c = s->cell_regressors[cell], e = s->cell_equations[cell];
        for (size_t j = e; j < k; j++)
            gradient[s->first_cell + cell] += s->products[c * k + j] * s->whitener[j * k + e];
    }
}

double hh_type_errors(const hh_type_state *s, const double *linear, double *gradient)
{
    fill_residuals(s, linear);
    const double log_determinant = whiten(s);
    add_cell_gradient(s, gradient);
    return -0.5 * s->type->size *
           (log_determinant + (double)s->type->n_equations * (1 + LOG_TWO_PI));
}

/* The information in B_ec and B_fd is (sum x_c x_d) (W'W)_ef. */
void hh_type_normal(const hh_type_state *s, const hh_symmetric *out)
{
    const size_t k = s->type->n_equations;
    memset(s->precision, 0, k * k * sizeof(double));
    for (size_t j = 0; j < k; j++)
        for (size_t a = 0; a <= j; a++)
            for (size_t b = 0; b <= j; b++)
                s->precision[a * k + b] += s->whitener[j * k + a] * s->whitener[j * k + b];
    for (size_t a = 0; a < s->n_cells; a++) {
        const double *gram = s->gram + s->cell_regressors[a] * s->n_regressors;
        const double *precision = s->precision + s->cell_equations[a] * k;
        double *row = out->entries + (s->first_cell + a) * out->stride + s->first_cell;
        for (size_t b = a; b < s->n_cells; b++)
            row[b] += gram[s->cell_regressors[b]] * precision[s->cell_equations[b]];
    }
}
