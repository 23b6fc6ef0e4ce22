/* The log-likelihood of censored and binary outcomes, with its first two derivatives.
 *
 * A row depends on the parameters through five indexes: its location m, its scale index, and the
 * three coefficients of q(s) = g0 + s + g1 s^2 + g2 s^3, where s = (y - m) / sigma and q(s) is
 * standard normal. Derivatives are taken by index and then spread over each index's columns. */
#include <string.h>

#include "common/columns.h"
#include "limited/normal.h"
#include "path.h"

enum { BLOCK = 128, LOCATION = 0, SCALE = 1, SHAPE = 2, N_SHAPE = HH_INDEXES - SHAPE };

/* Of one vector of rows. second[a][b] is filled for b <= a. */
typedef struct {
    hh_vec value, first[HH_INDEXES], second[HH_INDEXES][HH_INDEXES];
} derivatives;

static HH_ALWAYS_INLINE void differentiate(hh_vec gap, hh_vec log_sigma, hh_vec side,
                                           const double *g, bool with_shape, derivatives *out)
{
    const hh_vec zero = hh_splat(0.0), one = hh_splat(1.0), censored = hh_abs(side);
    const hh_vec observed = hh_sub(one, censored);
    const hh_vec inverse = hh_exp(hh_neg(log_sigma)), s = hh_mul(gap, inverse), s2 = hh_mul(s, s);
    hh_vec q = s, q1 = one, q2 = zero;
    if (with_shape) {
        q = hh_fma(s2, hh_fma(hh_splat(g[2]), s, hh_splat(g[1])), hh_add(s, hh_splat(g[0])));
        q1 = hh_fma(s, hh_fma(hh_splat(3 * g[2]), s, hh_splat(2 * g[1])), one);
        q1 = hh_max(q1, hh_splat(1e-100));
        q2 = hh_fma(hh_splat(6 * g[2]), s, hh_splat(2 * g[1]));
    }

    /* a(q) is the log of the normal density, or of a tail; a1 and a2 are its derivatives. */
    const hh_log_tail tail = hh_log_normal_cdf(hh_mul(side, q));
    const hh_vec a1 = hh_select(censored, hh_mul(side, tail.slope), hh_neg(q));
    const hh_vec a2 = hh_select(censored, tail.curvature, hh_neg(one));
    const hh_vec density = hh_sub(hh_log_normal_pdf(q), log_sigma);
    out->value =
        hh_select(censored, tail.value, with_shape ? hh_add(density, hh_log(q1)) : density);

    hh_vec by_s = a1, by_ss = a2;
    if (with_shape) {
        const hh_vec over = hh_div(observed, q1), bend = hh_mul(q2, over);
        by_s = hh_fma(a1, q1, bend);
        by_ss = hh_fma(hh_mul(a2, q1), q1, hh_mul(a1, q2));
        by_ss = hh_add(by_ss, hh_fms(hh_splat(6 * g[2]), over, hh_mul(bend, bend)));
        const hh_vec p[N_SHAPE] = {one, s2, hh_mul(s2, s)};
        const hh_vec p1[N_SHAPE] = {zero, hh_add(s, s), hh_mul(hh_splat(3.0), s2)};
        const hh_vec p2[N_SHAPE] = {zero, hh_splat(2.0), hh_mul(hh_splat(6.0), s)};
        for (size_t j = 0; j < N_SHAPE; j++) {
            const hh_vec ratio = hh_mul(p1[j], over), curved = hh_mul(a2, p[j]);
            const hh_vec by_sj = hh_add(hh_fma(curved, q1, hh_mul(a1, p1[j])),
                                        hh_fms(p2[j], over, hh_mul(ratio, bend)));
            out->first[SHAPE + j] = hh_fma(a1, p[j], ratio);
            out->second[SHAPE + j][LOCATION] = hh_neg(hh_mul(by_sj, inverse));
            out->second[SHAPE + j][SCALE] = hh_neg(hh_mul(by_sj, s));
            for (size_t k = 0; k <= j; k++)
                out->second[SHAPE + j][SHAPE + k] =
                    hh_fms(curved, p[k], hh_mul(ratio, hh_mul(p1[k], over)));
        }
    }
    const hh_vec mixed = hh_fma(s, by_ss, by_s);
    out->first[LOCATION] = hh_neg(hh_mul(by_s, inverse));
    out->first[SCALE] = hh_neg(hh_fma(s, by_s, observed));
    out->second[LOCATION][LOCATION] = hh_mul(by_ss, hh_mul(inverse, inverse));
    out->second[SCALE][LOCATION] = hh_mul(mixed, inverse);
    out->second[SCALE][SCALE] = hh_mul(mixed, s);
}

/* Turns derivatives in log sigma into derivatives in the variance. */
static HH_ALWAYS_INLINE void to_variance(hh_vec variance, size_t n_indexes, derivatives *d)
{
    const hh_vec rate = hh_div(hh_splat(0.5), variance);
    d->second[SCALE][SCALE] = hh_mul(
        hh_mul(rate, rate), hh_fma(hh_splat(-2.0), d->first[SCALE], d->second[SCALE][SCALE]));
    d->first[SCALE] = hh_mul(rate, d->first[SCALE]);
    d->second[SCALE][LOCATION] = hh_mul(rate, d->second[SCALE][LOCATION]);
    for (size_t a = SHAPE; a < n_indexes; a++)
        d->second[a][SCALE] = hh_mul(rate, d->second[a][SCALE]);
}

/* Weighted derivatives of a block of rows. */
typedef struct {
    double first[HH_INDEXES][BLOCK], second[HH_INDEXES][HH_INDEXES][BLOCK];
} block;

static HH_ALWAYS_INLINE double fill_block(const hh_censored *model, const double *params,
                                          size_t start, size_t count, bool with_shape, block *out)
{
    const size_t n_location = model->location.n_columns, n_scale = model->scale.n_columns;
    const size_t n_indexes = with_shape ? HH_INDEXES : SHAPE;
    const hh_view location = hh_columns_from(&model->location, start);
    const hh_view scale = hh_columns_from(&model->scale, start);
    hh_vec total = hh_splat(0.0);
    for (size_t i = 0; i < count; i += HH_LANES) {
        const hh_vec mean = hh_combine(location, n_location, params, i);
        const hh_vec index = hh_combine(scale, n_scale, params + n_location, i);
        hh_vec log_sigma = index;
        if (model->scale_is_variance)
            log_sigma = hh_mul(hh_splat(0.5), hh_log(hh_max(hh_abs(index), hh_splat(1e-200))));
        log_sigma = hh_max(hh_min(log_sigma, hh_splat(300.0)), hh_splat(-300.0));
        derivatives d;
        differentiate(hh_sub(hh_load(model->outcome + start + i), mean), log_sigma,
                      hh_load(model->side + start + i), params + n_location + n_scale, with_shape,
                      &d);
        if (model->scale_is_variance)
            to_variance(index, n_indexes, &d);

        const hh_vec weight = hh_load(model->weights + start + i);
        total = hh_add(total, hh_first(count - i, hh_mul(weight, d.value)));
        for (size_t a = 0; a < n_indexes; a++) {
            hh_store(out->first[a] + i, hh_first(count - i, hh_mul(weight, d.first[a])));
            for (size_t b = 0; b <= a; b++)
                hh_store(out->second[a][b] + i,
                         hh_first(count - i, hh_mul(weight, d.second[a][b])));
        }
    }
    return hh_total(total);
}

/* Adds a block to the gradient and to the Hessian's lower triangle. */
static void spread(const block *rows, size_t padded, const hh_view *columns, const size_t *starts,
                   double *gradient, double *hessian)
{
    for (size_t a = 0; a < HH_INDEXES; a++) {
        hh_add_dots(padded, rows->first[a], columns[a], starts[a + 1] - starts[a],
                    gradient + starts[a]);
        for (size_t p = starts[a]; p < starts[a + 1]; p++) {
            const double *column = columns[a].first + (p - starts[a]) * columns[a].stride;
            for (size_t b = 0; b <= a; b++) {
                double factor[BLOCK];
                for (size_t i = 0; i < padded; i += HH_LANES)
                    hh_store(factor + i,
                             hh_mul(hh_load(column + i), hh_load(rows->second[a][b] + i)));
                hh_add_dots(padded, factor, columns[b], (b < a ? starts[b + 1] : p + 1) - starts[b],
                            hessian + p * starts[HH_INDEXES] + starts[b]);
            }
        }
    }
}

double HH_ON_PATH(hh_censored_likelihood)(const hh_censored *model, const double *params,
                                          double *gradient, double *hessian, double *by_row)
{
    const size_t n_rows = model->location.n_rows;
    size_t starts[HH_INDEXES + 1] = {0, model->location.n_columns};
    starts[SHAPE] = starts[SCALE] + model->scale.n_columns;
    for (size_t a = SHAPE; a < HH_INDEXES; a++)
        starts[a + 1] = starts[a] + model->with_shape;
    const size_t n_params = starts[HH_INDEXES];
    if (by_row == NULL) {
        memset(gradient, 0, n_params * sizeof(double));
        memset(hessian, 0, n_params * n_params * sizeof(double));
    }
    double ones[BLOCK], total = 0.0;
    for (size_t i = 0; i < BLOCK; i++)
        ones[i] = 1.0;

    for (size_t start = 0; start < n_rows; start += BLOCK) {
        const size_t count = n_rows - start < BLOCK ? n_rows - start : BLOCK;
        block rows;
        total += model->with_shape ? fill_block(model, params, start, count, true, &rows)
                                   : fill_block(model, params, start, count, false, &rows);
        if (by_row != NULL) {
            for (size_t a = 0; a < (model->with_shape ? HH_INDEXES : SHAPE); a++)
                memcpy(by_row + a * n_rows + start, rows.first[a], count * sizeof(double));
            continue;
        }
        const hh_view columns[HH_INDEXES] = {hh_columns_from(&model->location, start),
                                             hh_columns_from(&model->scale, start),
                                             {ones, 0},
                                             {ones, 0},
                                             {ones, 0}};
        spread(&rows, hh_padded(count), columns, starts, gradient, hessian);
    }
    if (by_row == NULL)
        for (size_t p = 0; p < n_params; p++)
            for (size_t q = 0; q < p; q++)
                hessian[q * n_params + p] = hessian[p * n_params + q];
    return total;
}
