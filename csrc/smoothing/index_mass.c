/* The log of the kernel mass around points of a single index, and its gradient.
 *
 * exp(-(u - v)^2 / 2) is, up to a constant, the integral over g of exp(-(u - g)^2 - (v - g)^2), and
 * on a grid of spacing 3/8 the trapezoid rule gives that integral to 1e-15. So each row is spread
 * over the grid points near it, and each target gathers from those near itself. Derivatives and
 * the fourth-order kernel only change the gathering weights, by a polynomial. */
#include <string.h>

#include "common/columns.h"
#include "path.h"
#include "smoothing/gaussian_tree.h"

enum { WINDOW = 32, SPAN = 256, GRID = SPAN + 4 * WINDOW };
static const double SPACING = 0.375, NORMALISER = 0.375 * 0.79788456080286535588;
/* Below this mass, relative to a typical weight or the one left out, rows are summed directly. */
static const double LEAST_MASS = 1e-4, LAST_DECAY = 45.0;
/* The fourth-order mass is bent away from zero below this share of the second-order one. */
static const double LEAST_RATIO = 0.25;

/* The mass, and the weights of the second- and fourth-order sums in the gradient of its log. */
typedef struct {
    double value, by_second, by_fourth;
    bool bent;
} mass;

static mass positive_mass(double second, double fourth, bool fourth_order)
{
    if (!fourth_order)
        return (mass){second, 1 / second, 0.0, false};
    if (fourth >= LEAST_RATIO * second)
        return (mass){fourth, 0.0, 1 / fourth, false};
    const double gap = 2 * LEAST_RATIO * second - fourth, share = LEAST_RATIO * second;
    return (mass){share / gap * share, 2 / second - 2 * LEAST_RATIO / gap, 1 / gap, true};
}

/* Fills the offsets from the grid points near u and their Gaussians; returns the first point. */
static inline size_t window_at(double from_origin, double *offsets, double *gaussians)
{
    static const double lane[] = {0, 1, 2, 3, 4, 5, 6, 7};
    const size_t first = (size_t)(from_origin / SPACING) + 1 - WINDOW / 2;
    for (size_t i = 0; i < WINDOW; i += HH_LANES) {
        const hh_vec offset = hh_fma(hh_load(lane), hh_splat(-SPACING),
                                     hh_splat(from_origin - (double)(first + i) * SPACING));
        hh_store(offsets + i, offset);
        hh_store(gaussians + i, hh_exp(hh_neg(hh_mul(offset, offset))));
    }
    return first;
}

/* Where the grid's first target stands on it. */
static const double LEAD = 2 * WINDOW * 0.375;

/* Spreads the rows that can reach targets from `start` to `start` + SPAN cells. */
static void fill_grid(const hh_sorted *rows, size_t n_columns, double start, double *grid)
{
    const double reach = WINDOW * SPACING;
    memset(grid, 0, n_columns * GRID * sizeof(double));
    for (size_t j = hh_first_from(rows->x, 0, rows->n_rows, start - reach, 0);
         j < rows->n_rows && rows->x[j] - start <= SPAN * SPACING + reach; j++) {
        if (!(rows->x[j] - start >= -reach))
            continue;
        double offsets[WINDOW], gaussians[WINDOW];
        const size_t first = window_at(rows->x[j] - start + LEAD, offsets, gaussians);
        for (size_t c = 0; c < n_columns; c++) {
            const double value = rows->values[c * (rows->n_rows + HH_ROW_PADDING) + j];
            hh_axpy(WINDOW, NORMALISER * rows->weights[j] * value, gaussians,
                    grid + c * GRID + first);
        }
    }
}

/* Returns a mass of zero where the grid would not give it accurately. */
static mass gather(const double *grid, size_t n_columns, double from_origin, double own,
                   bool fourth_order, double *slopes)
{
    double offsets[WINDOW], weights[WINDOW];
    const size_t first = window_at(from_origin, offsets, weights);
    hh_vec plain = hh_splat(0.0), squared = hh_splat(0.0);
    for (size_t i = 0; i < WINDOW; i += HH_LANES) {
        const hh_vec term = hh_mul(hh_load(weights + i), hh_load(grid + first + i));
        plain = hh_add(plain, term);
        squared = hh_fma(hh_mul(term, hh_load(offsets + i)), hh_load(offsets + i), squared);
    }
    const double second = hh_total(plain);
    if (!(second - own > LEAST_MASS * (own > 1 ? own : 1)))
        return (mass){0.0, 0.0, 0.0, false};
    const double fourth = fourth_order ? 2 * (second - hh_total(squared)) - 1.5 * own : 0.0;
    const mass found = positive_mass(second - own, fourth, fourth_order);
    const hh_vec cubic = hh_splat(4 * found.by_fourth);
    const hh_vec linear = hh_splat(-2 * found.by_second - 8 * found.by_fourth);
    for (size_t i = 0; i < WINDOW; i += HH_LANES) {
        const hh_vec t = hh_load(offsets + i);
        hh_store(weights + i,
                 hh_mul(hh_mul(t, hh_load(weights + i)), hh_fma(hh_mul(t, t), cubic, linear)));
    }
    hh_add_dots(WINDOW, weights, (hh_view){grid + first, GRID}, n_columns, slopes);
    return found;
}

/* Sums row by row, relative to the nearest row, whose log kernel goes to `log_scale`. */
static mass sum_directly(const hh_sorted *rows, double at, size_t left_out, bool fourth_order,
                         double *terms, double *slopes, double *log_scale)
{
    const size_t n = rows->n_rows, place = hh_first_from(rows->x, 0, n, at, 0);
    size_t nearest = HH_NO_ROW;
    for (size_t j = place > 2 ? place - 2 : 0; j < n && j < place + 2; j++)
        if (j != left_out &&
            (nearest == HH_NO_ROW || fabs(rows->x[j] - at) < fabs(rows->x[nearest] - at) ||
             (j < place && rows->x[j] > rows->x[nearest])))
            nearest = j;
    const double anchor = rows->x[nearest], distance = anchor - at;
    const double reach = sqrt(distance * distance + 2 * LAST_DECAY);
    const size_t start = hh_first_from(rows->x, 0, nearest, at - reach, 0);
    const size_t count = hh_first_from(rows->x, nearest + 1, n, at + reach, 1) - start;

    for (size_t i = 0; i < count; i += HH_LANES) {
        /* The difference of two squares, factored so that a far target loses nothing. */
        const hh_vec beyond = hh_sub(hh_load(rows->x + start + i), hh_splat(anchor));
        const hh_vec exponent = hh_mul(beyond, hh_fma(hh_splat(-0.5), beyond, hh_splat(-distance)));
        const hh_vec kernel = hh_exp(hh_max(hh_min(exponent, hh_splat(0.0)), hh_splat(-200.0)));
        hh_store(terms + i,
                 hh_first(count - i, hh_mul(kernel, hh_load(rows->weights + start + i))));
    }
    if (left_out >= start && left_out - start < count)
        terms[left_out - start] = 0.0;
    double second = 0.0, fourth = 0.0;
    for (size_t i = 0; i < count; i++) {
        const double z = at - rows->x[start + i];
        second += terms[i];
        fourth += terms[i] * (1.5 - 0.5 * z * z);
    }
    const mass found = positive_mass(second, fourth, fourth_order);
    for (size_t i = 0; i < count; i++) {
        const double z = at - rows->x[start + i];
        terms[i] *= z * (found.by_fourth * (0.5 * z * z - 2.5) - found.by_second);
    }
    hh_add_dots(hh_padded(count), terms, (hh_view){rows->values + start, n + HH_ROW_PADDING},
                rows->n_columns, slopes);
    *log_scale = -0.5 * distance * distance;
    return found;
}

size_t HH_ON_PATH(hh_index_mass_work)(const hh_sorted *rows)
{
    return rows->n_columns * GRID + hh_padded(rows->n_rows);
}

hh_status HH_ON_PATH(hh_index_mass)(const hh_sorted *rows, bool fourth_order, size_t n_targets,
                                    const double *at, const int64_t *left_out, double *work,
                                    double *log_mass, double *slopes, size_t *n_bent)
{
    double *grid = work, *terms = work + rows->n_columns * GRID, start = 0.0;
    memset(slopes, 0, n_targets * rows->n_columns * sizeof(double));
    *n_bent = 0;
    for (size_t t = 0; t < n_targets; t++) {
        const bool leaves_out = left_out[t] >= 0;
        const size_t own = leaves_out ? (size_t)left_out[t] : HH_NO_ROW;
        if (!(fabs(at[t]) < 1e100) || (leaves_out && (own >= rows->n_rows || rows->n_rows < 2)))
            return HH_BAD_INDEX;
        if (t == 0 || at[t] < start || at[t] - start > SPAN * SPACING)
            fill_grid(rows, rows->n_columns, start = at[t], grid);
        double *slope = slopes + t * rows->n_columns, log_scale = 0.0;
        mass found = gather(grid, rows->n_columns, at[t] - start + LEAD,
                            leaves_out ? rows->weights[own] : 0.0, fourth_order, slope);
        if (found.value == 0.0)
            found = sum_directly(rows, at[t], own, fourth_order, terms, slope, &log_scale);
        log_mass[t] = log(found.value) + log_scale;
        *n_bent += found.bent;
    }
    return HH_OK;
}
