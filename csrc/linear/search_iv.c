/* Criteria of just-identified restricted fits. The goods lie along the vector lanes.
 *
 * Restricted slopes are a sum of steps, one at each end of a range. The distance is therefore a
 * quadratic form in the steps, whose blocks are single cells of the prefix table. */
#include "linear/range_solve.h"
#include "path.h"

typedef struct {
    hh_table cross, target, pull, precision;
    double *extent, *system, *slopes, *steps;
    size_t size;
} layout;

static layout lay_out(const hh_candidates *candidates, size_t n_goods, double *work)
{
    const size_t n_splines = candidates->n_splines, max_ranges = candidates->max_ranges;
    const size_t stride = hh_padded(n_goods);
    hh_scratch scratch = hh_scratch_on(work);
    layout w;
    w.cross = hh_take_table(&scratch, n_splines, n_splines, 1, 1);
    w.target = hh_take_table(&scratch, n_splines, 1, 1, stride);
    w.pull = hh_take_table(&scratch, n_splines, 1, 1, stride);
    w.precision = hh_take_table(&scratch, n_splines, n_splines, n_goods, stride);
    w.extent = hh_take(&scratch, n_splines + 1);
    w.system = hh_take(&scratch, max_ranges * max_ranges);
    w.slopes = hh_take(&scratch, max_ranges * stride);
    w.steps = hh_take(&scratch, 2 * max_ranges * stride);
    w.size = scratch.used;
    return w;
}

/* sum += left' cell, for the goods from lane v on. */
static inline hh_vec add_product(const double *left, const double *cell, size_t n_goods,
                                 size_t stride, size_t v, hh_vec sum)
{
    hh_vec product = hh_mul(hh_splat(left[0]), hh_load(cell + v));
    for (size_t j = 1; j < n_goods; j++)
        product = hh_fma(hh_splat(left[j]), hh_load(cell + j * stride + v), product);
    return hh_add(sum, product);
}

/* A step at knot 0 sums nothing, and one that the next range shares is folded into that one. */
static inline bool step_counts(const int32_t *bounds, size_t n_ranges, size_t i)
{
    return bounds[i] != 0 && (i + 1 == 2 * n_ranges || bounds[i] != bounds[i + 1]);
}

/* t' precision t from the steps of t. Step i is the fall in slope at knot bounds[i]. */
static HH_ALWAYS_INLINE double curvature_by_steps(const layout *w, const hh_candidate *candidate,
                                                  size_t n, size_t n_goods, size_t stride)
{
    const int32_t *bounds = candidate->bounds;
    for (size_t k = 0; k < n; k++) {
        const bool touches = k > 0 && bounds[2 * k] == bounds[2 * k - 1];
        for (size_t v = 0; v < stride; v += HH_LANES) {
            hh_vec slope = hh_load(w->slopes + k * stride + v);
            double *opening = w->steps + 2 * k * stride + v;
            hh_store(opening, hh_sub(touches ? hh_load(opening - stride) : hh_splat(0.0), slope));
            hh_store(opening + stride, slope);
        }
    }
    hh_vec total = hh_splat(0.0);
    for (size_t i = 0; i < 2 * n; i++) {
        if (!step_counts(bounds, n, i))
            continue;
        const double *step = w->steps + i * stride;
        const double *column = w->precision.prefix + (size_t)bounds[i] * n_goods * stride;
        const size_t row = hh_cell_at(&w->precision, 1, 0);
        for (size_t v = 0; v < stride; v += HH_LANES) {
            hh_vec sum = hh_splat(0.0);
            for (size_t l = 0; l < i; l++) {
                if (step_counts(bounds, n, l))
                    sum = add_product(w->steps + l * stride, column + (size_t)bounds[l] * row,
                                      n_goods, stride, v, sum);
            }
            sum = add_product(step, column + (size_t)bounds[i] * row, n_goods, stride, v,
                              hh_add(sum, sum));
            total = hh_fma(sum, hh_load(step + v), total);
        }
    }
    return hh_total(total);
}

/* t' precision t with every block summed cell by cell. */
static double curvature_directly(const layout *w, const hh_candidate *candidate, size_t n_goods,
                                 size_t stride)
{
    hh_vec total = hh_splat(0.0);
    for (size_t k = 0; k < candidate->n_ranges; k++) {
        for (size_t l = 0; l <= k; l++) {
            hh_range rows = hh_range_of(candidate, l), cols = hh_range_of(candidate, k);
            for (size_t j = 0; j < n_goods; j++) {
                hh_vec left = hh_splat((l < k ? 2.0 : 1.0) * w->slopes[l * stride + j]);
                for (size_t v = 0; v < stride; v += HH_LANES) {
                    hh_vec block = hh_vector_sum(&w->precision, rows, cols, true, j * stride + v);
                    total = hh_fma(hh_mul(left, block), hh_load(w->slopes + k * stride + v), total);
                }
            }
        }
    }
    return hh_total(total);
}

static HH_ALWAYS_INLINE hh_status evaluate(const layout *w, const hh_candidate *candidate, size_t n,
                                           size_t n_goods, size_t stride, double *change)
{
    for (size_t k = 0; k < n; k++)
        for (size_t v = 0; v < stride; v += HH_LANES)
            hh_store(w->slopes + k * stride + v,
                     hh_column_sum(&w->target, hh_range_of(candidate, k), candidate->narrow, v));
    hh_status status = hh_solve_ranges(&w->cross, candidate, n, stride, w->system, w->slopes);
    if (status != HH_OK)
        return status;
    hh_vec pull = hh_splat(0.0);
    for (size_t k = 0; k < n; k++)
        for (size_t v = 0; v < stride; v += HH_LANES)
            pull = hh_fma(hh_column_sum(&w->pull, hh_range_of(candidate, k), candidate->narrow, v),
                          hh_load(w->slopes + k * stride + v), pull);
    double curvature = candidate->narrow ? curvature_directly(w, candidate, n_goods, stride)
                                         : curvature_by_steps(w, candidate, n, n_goods, stride);
    *change = curvature - 2.0 * hh_total(pull);
    return HH_OK;
}

/* Gives the common sizes loops of known length, which the compiler unrolls. */
static HH_ALWAYS_INLINE hh_status evaluate_unrolled(const layout *w, const hh_candidate *candidate,
                                                    size_t n_goods, size_t stride, double *change)
{
    const hh_candidate wide = {candidate->bounds, candidate->n_ranges, false};
    switch (candidate->narrow ? 0 : candidate->n_ranges) {
    case 2: return evaluate(w, &wide, 2, n_goods, stride, change);
    case 3: return evaluate(w, &wide, 3, n_goods, stride, change);
    case 5: return evaluate(w, &wide, 5, n_goods, stride, change);
    default: return evaluate(w, candidate, candidate->n_ranges, n_goods, stride, change);
    }
}

size_t HH_ON_PATH(hh_search_iv_work)(const hh_candidates *candidates, size_t n_goods)
{
    return lay_out(candidates, n_goods, NULL).size;
}

hh_status HH_ON_PATH(hh_search_iv)(const hh_candidates *candidates, const hh_distance *distance,
                                   const double *cross, const double *target, double *work,
                                   double *out)
{
    const size_t n_goods = distance->n_goods, stride = hh_padded(n_goods);
    const layout w = lay_out(candidates, n_goods, work);
    hh_fill_table(&w.cross, cross, 1);
    hh_fill_table(&w.target, target, n_goods);
    hh_fill_table(&w.pull, distance->pull, n_goods);
    hh_fill_table(&w.precision, distance->precision, n_goods);
    hh_fill_extent(candidates->n_splines, cross, candidates->n_splines + 1, w.extent);

    for (size_t c = 0; c < candidates->count; c++) {
        hh_candidate candidate;
        double change = 0.0;
        hh_status status = hh_read_candidate(candidates, c, w.extent, &candidate);
        if (status == HH_OK)
            status = stride == 8 ? evaluate_unrolled(&w, &candidate, n_goods, 8, &change)
                                 : evaluate_unrolled(&w, &candidate, n_goods, stride, &change);
        if (status != HH_OK)
            return status;
        out[c] = distance->at_zero + change;
    }
    return HH_OK;
}
