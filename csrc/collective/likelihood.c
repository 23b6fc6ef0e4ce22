/* The collective model's likelihood, maximised over its linear parameters and error covariances
 * by iterated generalised least squares. */
#include <string.h>

#include "collective/household_type.h"
#include "path.h"

enum { MOST_ROUNDS = 300, MOST_FALLS = 4 };
/* Gains in log-likelihood. The last is taken up by the derivatives; below the other, the
 * covariances hardly change and the normal equations' factor serves again. */
static const double LAST_GAIN = 1e-9, SMALL_GAIN = 50.0;
/* Where rounding ends the rounds early, they must have come this near to the top. */
static const double GAIN_LEFT = 1e-3;

typedef struct {
    hh_type_state types[HH_HOUSEHOLD_TYPES];
    hh_symmetric matrix;
    double *gradient, *step;
} workspace;

static workspace lay_out(hh_scratch *scratch, const hh_collective *model)
{
    const size_t side = hh_padded(model->n_linear + model->n_nonlinear + 1);
    workspace w;
    for (size_t t = 0; t < HH_HOUSEHOLD_TYPES; t++)
        w.types[t] = hh_take_type(scratch, model->types + t);
    w.matrix.entries = hh_take(scratch, side * side);
    w.matrix.inverses = hh_take(scratch, side);
    w.gradient = hh_take(scratch, side);
    w.step = hh_take(scratch, side);
    return w;
}

static void fill_normal(workspace *w, size_t size)
{
    w->matrix.size = size;
    w->matrix.stride = hh_padded(size);
    memset(w->matrix.entries, 0, size * w->matrix.stride * sizeof(double));
    for (size_t t = 0; t < HH_HOUSEHOLD_TYPES; t++)
        hh_type_normal(w->types + t, &w->matrix);
}

/* Returns NaN if the regressors are too nearly collinear for the maximum to be found. */
static double settle(workspace *w, const hh_collective *model, double *linear)
{
    const size_t count = model->n_linear;
    double last = HUGE_VAL, highest = -HUGE_VAL;
    size_t falls = 0;
    bool stale = true;
    for (size_t rounds = 0;; rounds++) {
        double value = 0.0, gain = 0.0;
        memset(w->gradient, 0, (count + model->n_nonlinear) * sizeof(double));
        for (size_t t = 0; t < HH_HOUSEHOLD_TYPES; t++)
            value += hh_type_errors(w->types + t, linear, w->gradient);
        if (isnan(value))
            return value;
        if (stale) {
            fill_normal(w, count);
            hh_eliminate(&w->matrix, count);
        }
        memcpy(w->step, w->gradient, count * sizeof(double));
        hh_substitute(&w->matrix, w->step);
        for (size_t i = 0; i < count; i++)
            gain += 0.5 * w->step[i] * w->gradient[i];
        falls += !(value > highest); /* in exact arithmetic every round rises */
        highest = fmax(highest, value);
        if (!(gain > LAST_GAIN) || rounds == MOST_ROUNDS || falls == MOST_FALLS)
            return fabs(gain) < GAIN_LEFT ? value : (double)NAN;
        for (size_t i = 0; i < count; i++)
            linear[i] += w->step[i];
        stale = gain > SMALL_GAIN || gain > last / 4;
        last = gain;
    }
}

size_t HH_ON_PATH(hh_collective_likelihood_work)(const hh_collective *model)
{
    hh_scratch scratch = hh_scratch_on(NULL);
    lay_out(&scratch, model);
    return scratch.used;
}

hh_status HH_ON_PATH(hh_collective_likelihood)(const hh_collective *model, const double *params,
                                               bool concentrated, double *work, double *linear,
                                               double *out)
{
    hh_scratch scratch = hh_scratch_on(work);
    workspace w = lay_out(&scratch, model);
    const size_t all = model->n_linear + model->n_nonlinear, stride = hh_padded(all + 1);
    for (size_t t = 0; t < HH_HOUSEHOLD_TYPES; t++) {
        if (w.types[t].n_cells == 0 || w.types[t].first_cell + w.types[t].n_cells > model->n_linear)
            return HH_BAD_INDEX;
        hh_type_regressors(w.types + t, model->n_nonlinear, params);
    }
    const double value = settle(&w, model, linear);
    if (isnan(value))
        return HH_SINGULAR;
    fill_normal(&w, all + 1);
    for (size_t t = 0; t < HH_HOUSEHOLD_TYPES; t++)
        hh_type_derivatives(w.types + t, model->n_linear, model->n_nonlinear, concentrated,
                            w.gradient, &w.matrix);
    /* Bordered by the gradient, the matrix yields value, gradient and information in one step. */
    for (size_t i = 0; i < all; i++)
        w.matrix.entries[i * stride + all] = w.gradient[i];
    const size_t first = concentrated ? model->n_linear : 0, side = all + 1 - first;
    hh_eliminate(&w.matrix, first);
    for (size_t i = 0; i < side; i++)
        for (size_t j = i; j < side; j++)
            out[i * side + j] = out[j * side + i] =
                w.matrix.entries[(first + i) * stride + first + j];
    const double last_gain = -0.5 * out[side * side - 1];
    out[side * side - 1] = value + (last_gain < GAIN_LEFT ? last_gain : 0.0);
    return HH_OK;
}
