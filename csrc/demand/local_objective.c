#include "demand/local_objective.h"

#include <string.h>

#include "common/columns.h"

enum { BLOCK = 64 };
static const double LEAST_DENOMINATOR = 1e-3;

/* Rows of `vectors`, each with one entry per price vector of a block. Those of the first list have
 * one row per good: c and b, the objective's derivatives in them, and those derivatives' own in s.
 * The second list follows: its derivatives in s, and the three kernel moments over (1 - s)^2. */
enum { LEVEL, SLOPE, BY_LEVEL, BY_SLOPE, LEVEL_BY_S, SLOPE_BY_S, PER_GOOD };
enum { BY_S, BY_SS, MASS, SINGLE = MASS + 3 };

hh_local_problem hh_take_local_problem(hh_scratch *scratch, const hh_columns *prices)
{
    hh_local_problem p = {.prices = prices, .n_goods = prices->n_columns - 1};
    p.n_terms = hh_n_local_terms(p.n_goods);
    p.terms = (hh_term *)hh_take(scratch, 2 * p.n_terms);
    p.vectors = hh_take(scratch, (PER_GOOD * p.n_goods + SINGLE) * BLOCK);
    p.spread = hh_take(scratch, BLOCK);
    p.halves = hh_take(scratch, p.n_terms * BLOCK);
    p.crosses = hh_take(scratch, 2 * p.n_terms * p.n_terms);
    p.products = hh_take(scratch, 3 * prices->n_columns * prices->n_columns);
    if (p.terms == NULL) /* only measuring */
        return p;
    for (size_t j = 1, next = p.n_goods; j <= p.n_goods; j++) {
        p.terms[j - 1] = (hh_term){j, 0};
        for (size_t k = 1; k <= j; k++)
            p.terms[next++] = (hh_term){j, k};
    }
    return p;
}

static inline double *of_good(const hh_local_problem *p, size_t kind, size_t j)
{
    return p->vectors + (kind * p->n_goods + j - 1) * BLOCK;
}

static inline double *single(const hh_local_problem *p, size_t kind)
{
    return p->vectors + (PER_GOOD * p->n_goods + kind) * BLOCK;
}

static inline bool is_mirrored(hh_term term) { return term.k > 0 && term.k < term.j; }

/* Multiplies the matrix with these first terms by z. */
static void multiply(const hh_local_problem *p, hh_view z, size_t padded, const double *values,
                     size_t count, size_t kind)
{
    for (size_t j = 1; j <= p->n_goods; j++)
        for (size_t i = 0; i < padded; i += HH_LANES)
            hh_store(of_good(p, kind, j) + i, hh_splat(values[j - 1]));
    for (size_t t = p->n_goods; t < count; t++) {
        const hh_term term = p->terms[t];
        hh_axpy(padded, values[t], z.first + term.k * z.stride, of_good(p, kind, term.j));
        if (is_mirrored(term))
            hh_axpy(padded, values[t], z.first + term.j * z.stride, of_good(p, kind, term.k));
    }
}

/* Fills `vectors` from c and b, and returns the block's objective. */
static double differentiate(const hh_local_problem *p, hh_view z, hh_view moments, size_t padded,
                            const double *slopes, bool exact)
{
    const hh_vec zero = hh_splat(0.0), bend = hh_splat(exact ? 1.0 : 0.0);
    hh_vec total = zero;
    for (size_t i = 0; i < padded; i += HH_LANES) {
        hh_vec m[3], twice_s = zero, squares = zero, fit = zero;
        for (size_t r = 0; r < 3; r++)
            m[r] = hh_load(moments.first + r * moments.stride + i);
        for (size_t j = 1; j <= p->n_goods; j++)
            twice_s = hh_fma(hh_add(hh_load(of_good(p, SLOPE, j) + i), hh_splat(slopes[j - 1])),
                             hh_load(z.first + j * z.stride + i), twice_s);
        const hh_vec denominator =
            hh_fma(hh_splat(-0.5), hh_where_positive(m[0], twice_s), hh_splat(1.0));
        if (hh_positive_lanes(hh_sub(hh_splat(LEAST_DENOMINATOR), denominator)))
            return HUGE_VAL;
        const hh_vec r = hh_div(hh_splat(1.0), denominator), r2 = hh_mul(r, r);
        for (size_t j = 1; j <= p->n_goods; j++) {
            const hh_vec c = hh_load(of_good(p, LEVEL, j) + i),
                         b = hh_load(of_good(p, SLOPE, j) + i);
            for (size_t side = 0; side < 2; side++) {
                const size_t moment = 2 + j + side * p->n_goods;
                const hh_vec fitted = hh_mul(r2, hh_fma(m[side], c, hh_mul(m[side + 1], b)));
                const hh_vec observed =
                    hh_mul(r, hh_load(moments.first + moment * moments.stride + i));
                const hh_vec miss = hh_sub(fitted, observed);
                hh_store(of_good(p, BY_LEVEL + side, j) + i, miss);
                hh_store(of_good(p, LEVEL_BY_S + side, j) + i,
                         hh_mul(r, hh_fma(bend, miss, fitted)));
                squares = hh_fma(side ? b : c, fitted, squares);
                fit = hh_fma(side ? b : c, observed, fit);
            }
        }
        const hh_vec misfit = hh_sub(squares, fit);
        total = hh_add(total, hh_fms(hh_splat(0.5), squares, fit));
        hh_store(single(p, BY_S) + i, hh_mul(r, misfit));
        hh_store(single(p, BY_SS) + i, hh_mul(r2, hh_fma(hh_add(bend, bend), misfit, squares)));
        for (size_t order = 0; order < 3; order++)
            hh_store(single(p, MASS + order) + i, hh_mul(r2, m[order]));
    }
    return hh_total(total);
}

/* Turns a derivative in c or b into that in one term, and adds `share` of one in s. */
static void spread(const hh_local_problem *p, hh_view z, size_t padded, size_t t, size_t kind,
                   size_t kind_of_s, double share)
{
    const hh_term term = p->terms[t];
    for (size_t i = 0; i < padded; i += HH_LANES) {
        hh_vec sum =
            hh_mul(hh_load(of_good(p, kind, term.j) + i), hh_load(z.first + term.k * z.stride + i));
        if (is_mirrored(term))
            sum = hh_fma(hh_load(of_good(p, kind, term.k) + i),
                         hh_load(z.first + term.j * z.stride + i), sum);
        if (share != 0.0)
            sum = hh_fma(hh_mul(hh_splat(share), hh_load(single(p, kind_of_s) + i)),
                         hh_load(p->halves + t * BLOCK + i), sum);
        hh_store(p->spread + i, sum);
    }
}

static void accumulate(const hh_local_problem *p, hh_view z, size_t padded,
                       const hh_local_derivatives *out)
{
    const size_t side = p->n_goods + 1;
    for (size_t t = 0; t < out->n_slopes; t++) { /* the derivatives of s */
        const hh_term term = p->terms[t];
        for (size_t i = 0; i < padded; i += HH_LANES)
            hh_store(p->halves + t * BLOCK + i,
                     hh_mul(hh_mul(hh_splat(term.j == term.k ? 0.5 : 1.0),
                                   hh_load(z.first + term.j * z.stride + i)),
                            hh_load(z.first + term.k * z.stride + i)));
    }
    for (size_t row = 0; row < out->n_levels + out->n_slopes; row++) {
        const size_t is_slope = row >= out->n_levels, t = row - is_slope * out->n_levels;
        spread(p, z, padded, t, BY_LEVEL + is_slope, BY_S, (double)is_slope);
        hh_vec sum = hh_splat(0.0);
        for (size_t i = 0; i < padded; i += HH_LANES)
            sum = hh_add(sum, hh_load(p->spread + i));
        out->gradient[row] += hh_total(sum);
        spread(p, z, padded, t, LEVEL_BY_S + is_slope, BY_SS, 0.5 * (double)is_slope);
        hh_add_dots(padded, p->spread, (hh_view){p->halves, BLOCK}, out->n_slopes,
                    p->crosses + row * out->n_slopes);
    }
    const size_t used = out->n_levels > p->n_goods ? side : 1;
    for (size_t order = 0; order < 3; order++)
        for (size_t u = 0; u < used; u++) {
            for (size_t i = 0; i < padded; i += HH_LANES)
                hh_store(p->spread + i, hh_mul(hh_load(single(p, MASS + order) + i),
                                               hh_load(z.first + u * z.stride + i)));
            hh_add_dots(padded, p->spread, z, u + 1, p->products + (order * side + u) * side);
        }
}

/* The sum over goods of the product of two terms' effects on c, or on b. */
static double overlap(const double *products, size_t side, hh_term a, hh_term b)
{
    double sum = 0.0;
    for (int turn_a = 0; turn_a <= is_mirrored(a); turn_a++)
        for (int turn_b = 0; turn_b <= is_mirrored(b); turn_b++)
            if ((turn_a ? a.k : a.j) == (turn_b ? b.k : b.j)) {
                const size_t u = turn_a ? a.j : a.k, v = turn_b ? b.j : b.k;
                sum += products[u > v ? u * side + v : v * side + u];
            }
    return sum;
}

static void assemble(const hh_local_problem *p, const hh_local_derivatives *out)
{
    const size_t side = p->n_goods + 1, first = out->n_levels, size = first + out->n_slopes;
    for (size_t row = 0; row < size; row++)
        for (size_t column = row; column < size; column++) {
            const size_t row_is_slope = row >= first, is_slope = column >= first;
            double entry =
                overlap(p->products + (row_is_slope + is_slope) * side * side, side,
                        p->terms[row - row_is_slope * first], p->terms[column - is_slope * first]);
            if (is_slope)
                entry += p->crosses[row * out->n_slopes + column - first];
            if (row_is_slope)
                entry += p->crosses[column * out->n_slopes + row - first];
            out->hessian[row * out->stride + column] = out->hessian[column * out->stride + row] =
                entry;
        }
}

double hh_local_objective(const hh_local_problem *p, const double *params,
                          const hh_local_derivatives *out)
{
    const size_t n_groups = p->prices->n_rows, side = p->n_goods + 1;
    const size_t size = out->n_levels + out->n_slopes;
    memset(out->gradient, 0, size * sizeof(double));
    memset(p->crosses, 0, size * out->n_slopes * sizeof(double));
    memset(p->products, 0, 3 * side * side * sizeof(double));
    double total = 0.0;
    for (size_t start = 0; start < n_groups; start += BLOCK) {
        const size_t padded = hh_padded(n_groups - start < BLOCK ? n_groups - start : BLOCK);
        const hh_view z = hh_columns_from(p->prices, start),
                      moments = {p->moments + start, z.stride};
        multiply(p, z, padded, params, p->n_terms, LEVEL);
        multiply(p, z, padded, params + p->n_terms, out->n_slopes, SLOPE);
        total += differentiate(p, z, moments, padded, params + p->n_terms, out->exact);
        if (!(total < HUGE_VAL))
            return HUGE_VAL;
        accumulate(p, z, padded, out);
    }
    assemble(p, out);
    return total;
}
