/* Solves each local problem of the indirect utility model by damped Newton steps.
 *
 * Where the exact Hessian is not positive definite, and on leaving zero, the step is Gauss and
 * Newton's. */
#include <string.h>

#include "common/symmetric.h"
#include "demand/local_objective.h"
#include "path.h"

enum { MOST_STEPS = 100, MOST_HALVINGS = 30 };
/* Expected gains per unit of kernel mass. After so small a step, Newton's next would be rounding.
 */
static const double LAST_NEWTON_GAIN = 1e-15, LAST_GAIN = 1e-24, ROUNDING = 1e-14;

typedef struct {
    hh_local_problem problem;
    hh_local_derivatives at;
    double *step, *trial, *inverses;
} solver;

static solver lay_out(hh_scratch *scratch, const hh_columns *prices, bool varying)
{
    solver s = {.problem = hh_take_local_problem(scratch, prices)};
    const size_t most = 2 * s.problem.n_terms;
    s.at.n_levels = s.at.n_slopes = varying ? s.problem.n_terms : s.problem.n_goods;
    s.at.stride = hh_padded(2 * s.at.n_levels);
    s.at.gradient = hh_take(scratch, most);
    s.at.hessian = hh_take(scratch, s.at.stride * s.at.stride);
    s.step = hh_take(scratch, most);
    s.trial = hh_take(scratch, most);
    s.inverses = hh_take(scratch, most);
    return s;
}

/* Solves for the step, which spoils the Hessian. Returns whether that was positive definite. */
static bool solve(const solver *s)
{
    const hh_symmetric matrix = {2 * s->at.n_levels, s->at.stride, s->at.hessian, s->inverses};
    const bool definite = hh_eliminate(&matrix, matrix.size);
    for (size_t i = 0; i < matrix.size; i++)
        s->step[i] = -s->at.gradient[i];
    hh_substitute(&matrix, s->step);
    return definite;
}

static void advance(const solver *s, const double *from, double share, double *to)
{
    const size_t n_terms = s->problem.n_terms, n_free = s->at.n_levels;
    memmove(to, from, 2 * n_terms * sizeof(double));
    for (size_t i = 0; i < n_free; i++) {
        to[i] += share * s->step[i];
        to[n_terms + i] += share * s->step[n_free + i];
    }
}

static bool minimise(solver *s, double *params)
{
    const size_t n_terms = s->problem.n_terms;
    double mass = 0.0;
    for (size_t g = 0; g < s->problem.prices->n_rows; g++)
        mass += s->problem.moments[g];
    s->at.exact = params[0] != 0.0;
    double value = hh_local_objective(&s->problem, params, &s->at);
    if (!(value < HUGE_VAL)) { /* without slopes every denominator is one */
        memset(params + n_terms, 0, n_terms * sizeof(double));
        value = hh_local_objective(&s->problem, params, &s->at);
    }
    for (size_t steps = 0; steps < MOST_STEPS && value < HUGE_VAL; steps++) {
        bool definite = solve(s);
        if (!definite && s->at.exact) {
            s->at.exact = false;
            value = hh_local_objective(&s->problem, params, &s->at);
            definite = solve(s);
        }
        double gain = 0.0, share = 1.0, lower = HUGE_VAL;
        for (size_t i = 0; i < 2 * s->at.n_levels; i++)
            gain -= s->step[i] * s->at.gradient[i];
        if (gain <= (s->at.exact ? LAST_NEWTON_GAIN : LAST_GAIN) * mass) {
            advance(s, params, 1.0, params);
            return definite;
        }
        s->at.exact = true;
        for (size_t halvings = 0; !(lower <= value + ROUNDING * mass); halvings++, share /= 2) {
            if (halvings == MOST_HALVINGS)
                return false;
            advance(s, params, share, s->trial);
            lower = hh_local_objective(&s->problem, s->trial, &s->at);
        }
        memcpy(params, s->trial, 2 * n_terms * sizeof(double));
        value = lower;
    }
    return false;
}

size_t HH_ON_PATH(hh_local_fits_work)(const hh_columns *prices, bool varying)
{
    hh_scratch scratch = hh_scratch_on(NULL);
    lay_out(&scratch, prices, varying);
    return scratch.used;
}

void HH_ON_PATH(hh_local_fits)(const hh_columns *prices, bool varying, size_t n_points,
                               const double *moments, double *work, double *params, uint8_t *solved,
                               double *hessians)
{
    hh_scratch scratch = hh_scratch_on(work);
    solver s = lay_out(&scratch, prices, varying);
    const size_t n_goods = s.problem.n_goods, n_terms = s.problem.n_terms, side = n_terms + n_goods;
    memset(s.at.hessian, 0, s.at.stride * s.at.stride * sizeof(double));
    for (size_t t = 0; t < n_points; t++) {
        double *own = params + 2 * t * n_terms;
        s.problem.moments =
            moments + t * hh_n_local_moments(n_goods) * (prices->n_rows + HH_ROW_PADDING);
        solved[t] = minimise(&s, own);
        if (hessians != NULL) {
            const hh_local_derivatives wide = {n_terms, n_goods,       side,
                                               true,    s.at.gradient, hessians + t * side * side};
            solved[t] &= hh_local_objective(&s.problem, own, &wide) < HUGE_VAL;
        }
    }
}
