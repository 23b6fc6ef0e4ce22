/* One household type's derivatives in the nonlinear parameters of the collective model.
 *
 * They are first taken in the type's own coefficients, which are its linear parameters and then
 * the terms of its indexes, and gathered in `own`. Means and residuals are whitened throughout. */
#include <string.h>

#include "collective/household_type.h"
#include "common/columns.h"

static void multiply(const hh_type_state *s, const double *a, const double *b)
{
    for (size_t i = 0; i < s->padded; i += HH_LANES)
        hh_store(s->factor + i, hh_mul(hh_load(a + i), hh_load(b + i)));
}

/* Whitens the coefficients, which were negated, and finds how the means move with each index. */
static void fill_responses(const hh_type_state *s)
{
    const size_t m = s->n_regressors, k = s->type->n_equations, n = s->padded;
    for (size_t j = k; j-- > 0;)
        for (size_t c = 0; c < m; c++) {
            double sum = 0.0;
            for (size_t e = 0; e <= j; e++)
                sum -= s->whitener[j * k + e] * s->coef[e * m + c];
            s->coef[j * m + c] = sum;
        }
    for (size_t a = 0; a < s->n_indexes; a++)
        hh_product(k, m, n, (hh_view){s->coef, m}, (hh_view){s->first + a * m * n, n}, false,
                   s->responses + a * k * n, n);
}

/* Fills each household's information in two indexes, the earlier one first. */
static void fill_bends(const hh_type_state *s, bool exact)
{
    const hh_household_type *type = s->type;
    const size_t k = type->n_equations, n = s->padded, count = s->n_indexes;
    for (size_t i = 0; i < n; i += HH_LANES) {
        hh_vec bends[3][3];
        for (size_t a = 0; a < count; a++)
            for (size_t b = a; b < count; b++) {
                bends[a][b] = hh_splat(0.0);
                for (size_t j = 0; j < k; j++)
                    bends[a][b] = hh_fma(hh_load(s->responses + (a * k + j) * n + i),
                                         hh_load(s->responses + (b * k + j) * n + i), bends[a][b]);
            }
        for (size_t adult = 0; exact && 2 * adult < count; adult++) {
            const size_t curve = type->n_levels[0] + adult * (2 + type->n_levels[1]);
            const hh_vec root = hh_load(hh_type_column(type, 1) + i);
            hh_vec on_slope = hh_splat(0.0), on_square = hh_splat(0.0);
            for (size_t j = 0; j < k; j++) {
                const hh_vec error = hh_mul(root, hh_load(s->whitened + j * n + i));
                on_slope = hh_fma(hh_splat(s->coef[j * s->n_regressors + curve]), error, on_slope);
                on_square = hh_fma(hh_splat(2 * s->coef[j * s->n_regressors + curve + 1]), error,
                                   on_square);
            }
            const hh_vec share = hh_load(s->shares + adult * n + i);
            bends[adult][adult] = hh_sub(bends[adult][adult], hh_mul(share, on_square));
            if (count > 1) {
                const hh_vec t = hh_load(s->logs + adult * n + i);
                const hh_vec both = hh_fma(hh_add(t, hh_splat(1.0)), on_square, on_slope);
                bends[adult][2] = hh_add(bends[adult][2], adult ? both : hh_neg(both));
                bends[2][2] = hh_sub(bends[2][2], hh_div(both, share));
            }
        }
        for (size_t a = 0; a < count; a++)
            for (size_t b = a; b < count; b++)
                hh_store(s->bends + (a * count + b) * n + i, bends[a][b]);
    }
}

/* Fills term p's row of `own` up to the diagonal. */
static void fill_term(const hh_type_state *s, size_t p, bool exact, double *row)
{
    const hh_household_type *type = s->type;
    const size_t m = s->n_regressors, k = type->n_equations, n = s->padded, a = hh_owner(type, p);
    const size_t first = a == 1   ? m - 2
                         : a == 0 ? type->n_levels[0]
                                  : 0,
                 stop = a == 2 ? m : first + 2;
    const double *term = hh_index_term(type, p);
    for (size_t c = 0; c < m; c++) {
        double *across = s->square, *back = s->square + k;
        memset(across, 0, 2 * k * sizeof(double));
        multiply(s, term, s->regressors + c * n);
        hh_add_dots(n, s->factor, (hh_view){s->responses + a * k * n, n}, k, across);
        if (exact && first <= c && c < stop) { /* the index moves no other regressor */
            multiply(s, term, s->first + (a * m + c) * n);
            hh_add_dots(n, s->factor, (hh_view){s->whitened, n}, k, back);
        }
        for (size_t e = 0; e < k; e++) {
            const size_t cell = (size_t)type->positions[c * k + e] - s->first_cell;
            for (size_t j = e; type->positions[c * k + e] >= 0 && cell < s->n_cells && j < k; j++)
                row[cell] += (across[j] - back[j]) * s->whitener[j * k + e];
        }
    }
    for (size_t q = 0; q <= p; q++) {
        multiply(s, term, s->bends + (hh_owner(type, q) * s->n_indexes + a) * n);
        hh_add_dots(n, s->factor, (hh_view){hh_index_term(type, q), 0}, 1, row + s->n_cells + q);
    }
}

/* Stores how one coefficient moves the covariance, from the products of the residuals with its
 * effect on the means, so that the dot product of two such rows is the information lost. */
static void store_change(const hh_type_state *s, size_t own, size_t stride)
{
    const size_t k = s->type->n_equations, depth = k * (k + 1) / 2;
    const double off_diagonal = sqrt(1 / s->type->size), diagonal = sqrt(0.5 / s->type->size);
    for (size_t a = 0, next = 0; a < k; a++)
        for (size_t b = a; b < k; b++, next++) {
            const double change =
                (s->square[a * k + b] + s->square[b * k + a]) * (a == b ? diagonal : off_diagonal);
            s->changes[own * depth + next] = -change;
            s->transposed[next * stride + own] = change;
        }
}

/* Adds each term's gradient, and with `exact` takes the covariance's share out of `own`. */
static void use_residuals(const hh_type_state *s, bool exact, size_t stride)
{
    const hh_household_type *type = s->type;
    const size_t k = type->n_equations, n = s->padded, depth = k * (k + 1) / 2;
    memset(s->transposed, 0, depth * stride * sizeof(double));
    for (size_t p = 0; p < type->n_terms; p++) {
        memset(s->square, 0, k * k * sizeof(double));
        s->terms[p] = 0.0;
        for (size_t j = 0; j < k; j++) {
            multiply(s, hh_index_term(type, p), s->whitened + j * n);
            hh_add_dots(n, s->factor, (hh_view){s->responses + hh_owner(type, p) * k * n, n}, k,
                        s->square + j * k);
            s->terms[p] += s->square[j * k + j];
        }
        store_change(s, s->n_cells + p, stride);
    }
    if (!exact)
        return;
    for (size_t cell = 0; cell < s->n_cells; cell++) {
        for (size_t a = 0; a < k; a++)
            for (size_t b = 0; b < k; b++)
                s->square[a * k + b] = s->products[s->cell_regressors[cell] * k + a] *
                                       s->whitener[b * k + s->cell_equations[cell]];
        store_change(s, cell, stride);
    }
    hh_product(s->n_cells + type->n_terms, depth, stride, (hh_view){s->changes, depth},
               (hh_view){s->transposed, stride}, true, s->own, stride);
}

void hh_type_derivatives(const hh_type_state *s, size_t n_linear, size_t n_nonlinear, bool exact,
                         double *gradient, const hh_symmetric *out)
{
    const hh_household_type *type = s->type;
    const size_t cells = s->n_cells, stride = hh_padded(cells + type->n_terms);
    memset(s->own, 0, (cells + type->n_terms) * stride * sizeof(double));
    fill_responses(s);
    fill_bends(s, exact);
    for (size_t p = 0; p < type->n_terms; p++)
        fill_term(s, p, exact, s->own + (cells + p) * stride);
    use_residuals(s, exact, stride);

    for (size_t a = 0; a < cells; a++)
        for (size_t b = a; b < cells; b++)
            out->entries[(s->first_cell + a) * out->stride + s->first_cell + b] +=
                s->own[a * stride + b];
    for (size_t p = 0; p < type->n_terms; p++)
        for (size_t u = 0; u < n_nonlinear; u++) {
            const double rate = type->to_terms[p * n_nonlinear + u];
            if (rate == 0.0)
                continue;
            gradient[n_linear + u] += rate * s->terms[p];
            for (size_t a = 0; a < cells; a++)
                out->entries[(s->first_cell + a) * out->stride + n_linear + u] +=
                    rate * s->own[(cells + p) * stride + a];
            for (size_t q = 0; q < type->n_terms; q++) {
                const double entry =
                    s->own[(cells + (p > q ? p : q)) * stride + cells + (p > q ? q : p)];
                for (size_t v = u; v < n_nonlinear; v++)
                    out->entries[(n_linear + u) * out->stride + n_linear + v] +=
                        rate * entry * type->to_terms[q * n_nonlinear + v];
            }
        }
}
