/* One household type's derivatives in the nonlinear parameters. household_type.h has the notation.
 *
 * They are first taken in the type's own coefficients: its cells, then its terms. Let m = W B x be
 * the whitened means, and let subscripts a and b be derivatives at a fixed W. Then
 *
 *     gradient               sum u'm_a
 *     expected information   sum m_a'm_b
 *     observed information   sum m_a'm_b - sum u'm_ab - trace(C_a C_b) / 2N,
 *
 * where C_a = sum (u m_a' + m_a u'). The trace is what is lost by estimating Sigma.
 *
 * A cell B_ec has m_a = x_c times column e of W. A term p of index v has m_a = d_p g_v, where the
 * response g_v is the derivative of m in v. errors.c has the cells' gradient and their expected
 * information with each other. */
#include <string.h>

#include "collective/household_type.h"
#include "common/columns.h"

/* A household's information in two indexes, the earlier one first, for one vector of rows. */
typedef struct {
    hh_vec of[HH_COUPLE_INDEXES][HH_COUPLE_INDEXES];
} index_pairs;

static size_t n_own(const hh_type_state *s) { return s->n_cells + s->type->n_terms; }

/* A row of the information. A cell's is read from the diagonal on, and a term's up to it. */
static double *information_row(const hh_type_state *s, size_t own)
{
    return s->information + own * hh_padded(n_own(s));
}

static hh_view response_to(const hh_type_state *s, size_t index)
{
    return (hh_view){s->responses + index * s->type->n_equations * s->padded, s->padded};
}

/* out[c] += the sum over households of d_p times `other` times column c. */
static inline void add_term_dots(const hh_type_state *s, size_t p, const double *other,
                                 hh_view columns, size_t n_columns, double *out)
{
    const size_t n = s->padded;
    const double *term = hh_term_column(s->type, p);
    double *factor = s->factor;
    for (size_t i = 0; i < n; i += HH_LANES)
        hh_store(factor + i, hh_mul(hh_load(term + i), hh_load(other + i)));
    hh_add_dots(n, factor, columns, n_columns, out);
}

/* Turns -B into W B. The last row goes first, since each needs only those above it. */
static void whiten_coefficients(const hh_type_state *s)
{
    const size_t m = s->n_regressors, k = s->type->n_equations;
    for (size_t j = k; j-- > 0;)
        for (size_t c = 0; c < m; c++) {
            double sum = 0.0;
            for (size_t e = 0; e <= j; e++)
                sum -= s->whitener[j * k + e] * s->coef[e * m + c];
            s->coef[j * m + c] = sum;
        }
}

/* g_v = W B times the derivative of x in index v. */
static void fill_responses(const hh_type_state *s)
{
    const size_t m = s->n_regressors, k = s->type->n_equations, n = s->padded;
    for (size_t v = 0; v < s->n_indexes; v++)
        hh_product(k, m, n, (hh_view){s->coef, m}, (hh_view){s->regressor_slopes + v * m * n, n},
                   false, s->responses + v * k * n, n);
}

/* Takes u'm_vw out of the pairs, for one adult's part of m. With b1 and b2 the columns of W B on
 * the adult's t and t^2, that part's second derivatives are
 *
 *     in the shift twice     r s 2 b2,
 *     in the shift and s     r (b1 + 2 b2 (t + 1)),
 *     in s twice             r (b1 + 2 b2 (t + 1)) / s. */
static void subtract_curvature(const hh_type_state *s, size_t adult, size_t i, index_pairs *pairs)
{
    const hh_household_type *type = s->type;
    const size_t n = s->padded, shift = adult;
    const hh_vec root = hh_load(hh_type_column(type, HH_ROOT_WEIGHT) + i);
    hh_vec on_slope = hh_splat(0.0), on_square = hh_splat(0.0); /* r u'b1 and 2 r u'b2 */
    for (size_t j = 0; j < type->n_equations; j++) {
        const double *curve = s->coef + j * s->n_regressors + hh_curve_start(type, adult);
        const hh_vec error = hh_mul(root, hh_load(s->whitened + j * n + i));
        on_slope = hh_fma(hh_splat(curve[HH_ON_T]), error, on_slope);
        on_square = hh_fma(hh_splat(2 * curve[HH_ON_T_SQUARED]), error, on_square);
    }
    const hh_vec share = hh_load(s->shares + adult * n + i);
    pairs->of[shift][shift] = hh_sub(pairs->of[shift][shift], hh_mul(share, on_square));
    if (!hh_is_couple(s))
        return;
    const hh_vec t = hh_load(s->logs + adult * n + i);
    const hh_vec mixed = hh_fma(hh_add(t, hh_splat(1.0)), on_square, on_slope);
    /* The second adult's s falls as the share index rises. */
    const hh_vec signed_mixed = adult == HH_FIRST_ADULT ? mixed : hh_neg(mixed);
    pairs->of[shift][HH_SHARE] = hh_sub(pairs->of[shift][HH_SHARE], signed_mixed);
    pairs->of[HH_SHARE][HH_SHARE] = hh_sub(pairs->of[HH_SHARE][HH_SHARE], hh_div(mixed, share));
}

/* Each household's information in indexes v and w: g_v'g_w, less u'm_vw if observed. */
static void fill_index_information(const hh_type_state *s, hh_information_kind kind)
{
    const size_t k = s->type->n_equations, n = s->padded, count = s->n_indexes;
    for (size_t i = 0; i < n; i += HH_LANES) {
        index_pairs pairs;
        for (size_t v = 0; v < count; v++)
            for (size_t w = v; w < count; w++) {
                hh_vec sum = hh_splat(0.0);
                for (size_t j = 0; j < k; j++)
                    sum = hh_fma(hh_load(s->responses + (v * k + j) * n + i),
                                 hh_load(s->responses + (w * k + j) * n + i), sum);
                pairs.of[v][w] = sum;
            }
        if (kind == HH_OBSERVED)
            for (size_t adult = 0; adult < s->n_adults; adult++)
                subtract_curvature(s, adult, i, &pairs);
        for (size_t v = 0; v < count; v++)
            for (size_t w = v; w < count; w++)
                hh_store(s->index_information + (v * count + w) * n + i, pairs.of[v][w]);
    }
}

/* The share moves every regressor. A shift moves only its adult's t and t^2. */
static bool moves_regressor(const hh_household_type *type, size_t index, size_t regressor)
{
    if (index == HH_SHARE)
        return true;
    const size_t curve = hh_curve_start(type, index);
    return curve <= regressor && regressor < curve + HH_CURVE_REGRESSORS;
}

/* Term p of index v with each cell B_ec: element e of W' sum d_p (x_c g_v - u dx_c/dv). The
 * expected information lacks the part in u. */
static void add_term_with_cells(const hh_type_state *s, size_t p, hh_information_kind kind)
{
    const size_t m = s->n_regressors, k = s->type->n_equations, n = s->padded;
    const size_t v = hh_index_of(s->type, p);
    double *row = information_row(s, s->n_cells + p);
    double *expected = s->square, *curvature = s->square + k;
    for (size_t c = 0; c < m; c++) {
        memset(s->square, 0, 2 * k * sizeof(double));
        add_term_dots(s, p, s->regressors + c * n, response_to(s, v), k, expected);
        if (kind == HH_OBSERVED && moves_regressor(s->type, v, c))
            add_term_dots(s, p, s->regressor_slopes + (v * m + c) * n, (hh_view){s->whitened, n}, k,
                          curvature);
        for (size_t e = 0; e < k; e++) {
            const size_t cell = hh_cell_of(s, c, e);
            if (cell == HH_NO_CELL)
                continue;
            for (size_t j = e; j < k; j++)
                row[cell] += (expected[j] - curvature[j]) * s->whitener[j * k + e];
        }
    }
}

/* Term p with each term q up to it: sum d_p d_q times the information in their indexes. */
static void add_term_with_terms(const hh_type_state *s, size_t p)
{
    const hh_household_type *type = s->type;
    double *row = information_row(s, s->n_cells + p) + s->n_cells;
    for (size_t q = 0; q <= p; q++) {
        const size_t pair = hh_index_of(type, q) * s->n_indexes + hh_index_of(type, p);
        add_term_dots(s, p, s->index_information + pair * s->padded,
                      (hh_view){hh_term_column(type, q), 0}, 1, row + q);
    }
}

/* Stores the upper triangle of C_a = S + S', where `square` holds S = sum u m_a' or its transpose.
 * It is scaled so that the dot product of two such triangles is trace(C_a C_b) / 2N. */
static void store_change(const hh_type_state *s, size_t own)
{
    const size_t k = s->type->n_equations, depth = k * (k + 1) / 2, stride = hh_padded(n_own(s));
    const double off_diagonal = sqrt(1 / s->type->size), diagonal = sqrt(0.5 / s->type->size);
    size_t next = 0;
    for (size_t e = 0; e < k; e++)
        for (size_t f = e; f < k; f++, next++) {
            const double change =
                (s->square[e * k + f] + s->square[f * k + e]) * (e == f ? diagonal : off_diagonal);
            s->changes[own * depth + next] = -change;
            s->transposed[next * stride + own] = change;
        }
}

/* A term has S = sum d_p u g_v'. The trace of that is its gradient, which replaces theta_p. */
static void fill_term_changes_and_gradient(const hh_type_state *s)
{
    const size_t k = s->type->n_equations;
    for (size_t p = 0; p < s->type->n_terms; p++) {
        const hh_view response = response_to(s, hh_index_of(s->type, p));
        memset(s->square, 0, k * k * sizeof(double));
        s->terms[p] = 0.0;
        for (size_t j = 0; j < k; j++) {
            add_term_dots(s, p, s->whitened + j * s->padded, response, k, s->square + j * k);
            s->terms[p] += s->square[j * k + j];
        }
        store_change(s, s->n_cells + p);
    }
}

/* A cell B_ec has S = (sum x_c u) times the transpose of column e of W. */
static void fill_cell_changes(const hh_type_state *s)
{
    const size_t k = s->type->n_equations;
    for (size_t cell = 0; cell < s->n_cells; cell++) {
        const size_t c = s->cell_regressors[cell], e = s->cell_equations[cell];
        for (size_t i = 0; i < k; i++)
            for (size_t j = 0; j < k; j++)
                s->square[i * k + j] = s->products[c * k + i] * s->whitener[j * k + e];
        store_change(s, cell);
    }
}

static void add_cells_to_model(const hh_type_state *s, const hh_symmetric *out)
{
    for (size_t a = 0; a < s->n_cells; a++) {
        const double *own = information_row(s, a);
        double *row = out->entries + (s->first_cell + a) * out->stride + s->first_cell;
        for (size_t b = a; b < s->n_cells; b++)
            row[b] += own[b];
    }
}

static double information_in_terms(const hh_type_state *s, size_t p, size_t q)
{
    const size_t later = p > q ? p : q, earlier = p > q ? q : p;
    return information_row(s, s->n_cells + later)[s->n_cells + earlier];
}

/* The chain rule for theta = T params: a gradient g becomes T'g, the information H of terms with
 * cells T'H, and that among terms T'H T. */
static void add_terms_to_model(const hh_type_state *s, size_t n_linear, size_t n_nonlinear,
                               double *gradient, const hh_symmetric *out)
{
    const hh_household_type *type = s->type;
    for (size_t p = 0; p < type->n_terms; p++)
        for (size_t a = 0; a < n_nonlinear; a++) {
            const double rate = type->to_terms[p * n_nonlinear + a];
            if (rate == 0.0) /* as most are */
                continue;
            gradient[n_linear + a] += rate * s->terms[p];
            const double *with_cells = information_row(s, s->n_cells + p);
            for (size_t cell = 0; cell < s->n_cells; cell++)
                out->entries[(s->first_cell + cell) * out->stride + n_linear + a] +=
                    rate * with_cells[cell];
            double *row = out->entries + (n_linear + a) * out->stride + n_linear;
            for (size_t q = 0; q < type->n_terms; q++) {
                const double entry = information_in_terms(s, p, q);
                for (size_t b = a; b < n_nonlinear; b++)
                    row[b] += rate * entry * type->to_terms[q * n_nonlinear + b];
            }
        }
}

void hh_type_derivatives(const hh_type_state *s, size_t n_linear, size_t n_nonlinear,
                         hh_information_kind kind, double *gradient, const hh_symmetric *out)
{
    const size_t k = s->type->n_equations, depth = k * (k + 1) / 2, stride = hh_padded(n_own(s));
    memset(s->information, 0, n_own(s) * stride * sizeof(double));
    memset(s->transposed, 0, depth * stride * sizeof(double));
    whiten_coefficients(s);
    fill_responses(s);
    fill_index_information(s, kind);
    for (size_t p = 0; p < s->type->n_terms; p++) {
        add_term_with_cells(s, p, kind);
        add_term_with_terms(s, p);
    }
    fill_term_changes_and_gradient(s);
    if (kind == HH_OBSERVED) { /* one product subtracts every trace(C_a C_b) / 2N */
        fill_cell_changes(s);
        hh_product(n_own(s), depth, stride, (hh_view){s->changes, depth},
                   (hh_view){s->transposed, stride}, true, s->information, stride);
    }
    add_cells_to_model(s, out);
    add_terms_to_model(s, n_linear, n_nonlinear, gradient, out);
}
