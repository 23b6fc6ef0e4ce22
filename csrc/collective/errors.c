/* The regressors, residuals and error covariance of one household type. */
#include <string.h>

#include "collective/household_type.h"
#include "common/columns.h"

hh_type_state hh_take_type(hh_scratch *scratch, const hh_household_type *type)
{
    const size_t n_adults = 1 + (type->n_levels[1] > 0), k = type->n_equations;
    const size_t m = type->n_levels[0] + type->n_levels[1] + 2 * n_adults;
    const size_t n = hh_padded(type->table.n_rows), side = hh_padded(m * k + type->n_terms);
    hh_type_state s = {.type = type, .padded = n, .n_regressors = m, .n_indexes = 2 * n_adults - 1};
    s.cell_regressors = (size_t *)hh_take(scratch, m * k);
    s.cell_equations = (size_t *)hh_take(scratch, m * k);
    s.regressors = hh_take(scratch, m * n);
    s.first = hh_take(scratch, s.n_indexes * m * n);
    s.shares = hh_take(scratch, n_adults * n);
    s.logs = hh_take(scratch, n_adults * n);
    s.whitened = hh_take(scratch, k * n);
    s.responses = hh_take(scratch, s.n_indexes * k * n);
    s.bends = hh_take(scratch, s.n_indexes * s.n_indexes * n);
    s.factor = hh_take(scratch, n);
    s.whitener = hh_take(scratch, k * k);
    s.precision = hh_take(scratch, k * k);
    s.coef = hh_take(scratch, m * k);
    s.gram = hh_take(scratch, m * m);
    s.products = hh_take(scratch, m * k);
    s.terms = hh_take(scratch, type->n_terms);
    s.own = hh_take(scratch, side * side);
    s.changes = hh_take(scratch, side * k * (k + 1) / 2);
    s.transposed = hh_take(scratch, side * k * (k + 1) / 2);
    s.square = hh_take(scratch, (k + 1) * k);
    s.first_cell = SIZE_MAX;
    for (size_t i = 0; i < m * k; i++)
        if (type->positions[i] >= 0) {
            s.n_cells++;
            if ((size_t)type->positions[i] < s.first_cell)
                s.first_cell = (size_t)type->positions[i];
        }
    if (s.cell_regressors == NULL)
        return s;
    memset(s.cell_regressors, 0, m * k * sizeof(size_t));
    memset(s.cell_equations, 0, m * k * sizeof(size_t));
    for (size_t i = 0; i < m * k; i++) {
        const size_t cell = (size_t)type->positions[i] - s.first_cell;
        if (type->positions[i] >= 0 && cell < s.n_cells) {
            s.cell_regressors[cell] = i / k;
            s.cell_equations[cell] = i % k;
        }
    }
    return s;
}

static void fill_adult(const hh_type_state *s, size_t adult, size_t i, const hh_vec *indexes)
{
    const hh_household_type *type = s->type;
    const bool is_couple = s->n_indexes > 1;
    const size_t n = s->padded, start = adult * (type->n_levels[0] + 2);
    const size_t curve = start + type->n_levels[adult];
    const hh_vec one = hh_splat(1.0), root = hh_load(hh_type_column(type, 1) + i);
    const hh_vec hers = hh_max(hh_min(indexes[2], hh_splat(1 - 1e-6)), hh_splat(1e-6));
    const hh_vec share = !is_couple ? one : adult ? hh_sub(one, hers) : hers;
    const hh_vec t =
        hh_add(hh_add(hh_load(hh_type_column(type, 0) + i), indexes[adult]), hh_log(share));
    const hh_vec weight = hh_mul(root, share), signed_root = adult ? hh_neg(root) : root;
    double *by_shift = s->first + adult * s->n_regressors * n + i;
    double *by_share = is_couple ? s->first + 2 * s->n_regressors * n + i : NULL;
    hh_store(s->shares + adult * n + i, share);
    hh_store(s->logs + adult * n + i, t);
    for (size_t c = start; c < curve; c++) {
        const hh_vec level = hh_load(hh_type_column(type, 2 + c - 2 * adult) + i);
        hh_store(s->regressors + c * n + i, hh_mul(weight, level));
        if (is_couple)
            hh_store(by_share + c * n, hh_mul(signed_root, level));
    }
    hh_store(s->regressors + curve * n + i, hh_mul(weight, t));
    hh_store(s->regressors + (curve + 1) * n + i, hh_mul(hh_mul(weight, t), t));
    hh_store(by_shift + curve * n, weight);
    hh_store(by_shift + (curve + 1) * n, hh_mul(weight, hh_add(t, t)));
    if (is_couple) {
        hh_store(by_share + curve * n, hh_mul(signed_root, hh_add(t, one)));
        hh_store(by_share + (curve + 1) * n,
                 hh_mul(hh_mul(signed_root, t), hh_add(t, hh_splat(2.0))));
    }
}

void hh_type_regressors(const hh_type_state *s, size_t n_nonlinear, const double *params)
{
    const hh_household_type *type = s->type;
    const size_t m = s->n_regressors, n = s->padded;
    for (size_t p = 0; p < type->n_terms; p++) {
        s->terms[p] = 0.0;
        for (size_t q = 0; q < n_nonlinear; q++)
            s->terms[p] += type->to_terms[p * n_nonlinear + q] * params[q];
    }
    memset(s->first, 0, s->n_indexes * m * n * sizeof(double));
    for (size_t i = 0; i < n; i += HH_LANES) {
        hh_vec indexes[3] = {hh_splat(0.0), hh_splat(0.0), hh_splat(0.0)};
        for (size_t p = 0; p < type->n_terms; p++) {
            hh_vec *index = indexes + hh_owner(type, p);
            *index = hh_fma(hh_splat(s->terms[p]), hh_load(hh_index_term(type, p) + i), *index);
        }
        for (size_t adult = 0; 2 * adult < s->n_indexes; adult++)
            fill_adult(s, adult, i, indexes);
    }
    memset(s->gram, 0, m * m * sizeof(double));
    for (size_t c = 0; c < m; c++)
        hh_add_dots(n, s->regressors + c * n, (hh_view){s->regressors, n}, m, s->gram + c * m);
}

/* Whitens the residuals in place by Gram-Schmidt, and returns the log of their covariance's
 * determinant. Row j of the whitener has the residuals' weights in whitened column j. */
static double whiten(const hh_type_state *s)
{
    const size_t k = s->type->n_equations, n = s->padded;
    const hh_view done = {s->whitened, n};
    double log_determinant = 0.0, *shares = s->square;
    memset(s->whitener, 0, k * k * sizeof(double));
    for (size_t j = 0; j < k; j++) {
        double *column = s->whitened + j * n, *weights = s->whitener + j * k, left = 0.0;
        memset(shares, 0, (j + 1) * sizeof(double));
        hh_add_dots(n, column, done, j + 1, shares);
        weights[j] = 1.0;
        for (size_t c = 0; c < j; c++) {
            shares[c] /= s->type->size;
            for (size_t e = 0; e <= c; e++)
                weights[e] -= shares[c] * s->whitener[c * k + e];
        }
        for (size_t i = 0; i < n; i += HH_LANES)
            hh_store(column + i, hh_sub(hh_load(column + i), hh_combine(done, j, shares, i)));
        hh_add_dots(n, column, (hh_view){column, n}, 1, &left);
        if (!(left > 1e-14 * shares[j]))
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

double hh_type_errors(const hh_type_state *s, const double *linear, double *gradient)
{
    const hh_household_type *type = s->type;
    const size_t m = s->n_regressors, k = type->n_equations, n = s->padded;
    memset(s->coef, 0, m * k * sizeof(double));
    for (size_t cell = 0; cell < s->n_cells; cell++)
        s->coef[s->cell_equations[cell] * m + s->cell_regressors[cell]] =
            -linear[s->first_cell + cell];
    for (size_t j = 0; j < k; j++)
        memcpy(s->whitened + j * n, hh_index_term(type, type->n_terms + j), n * sizeof(double));
    hh_product(k, m, n, (hh_view){s->coef, m}, (hh_view){s->regressors, n}, true, s->whitened, n);
    const double log_determinant = whiten(s);

    memset(s->products, 0, m * k * sizeof(double));
    for (size_t c = 0; c < m; c++)
        hh_add_dots(n, s->regressors + c * n, (hh_view){s->whitened, n}, k, s->products + c * k);
    for (size_t cell = 0; cell < s->n_cells; cell++)
        for (size_t j = s->cell_equations[cell]; j < k; j++)
            gradient[s->first_cell + cell] += s->products[s->cell_regressors[cell] * k + j] *
                                              s->whitener[j * k + s->cell_equations[cell]];
    return -0.5 * type->size * (log_determinant + (double)k * (1 + 1.8378770664093454836));
}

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
