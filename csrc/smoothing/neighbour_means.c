/* Means over each target's nearest neighbours, without ever listing them.
 *
 * The points come in compact leaves with bounding boxes. A target measures the leaves within a
 * trial radius, finds the distance of its last neighbour by counting, and sums under a mask. */
#include "common/columns.h"
#include "common/scratch.h"
#include "path.h"

/* Squared distances this close, relatively, differ by rounding alone and count as tied. */
static const double TIED = 1e-9;
static const double FAR = 1e300;
enum { FEW = 12, MOST_PROBES = 8, LEAF_VECTORS = HH_LEAF / HH_LANES };

typedef struct {
    const hh_neighbourhood *space;
    size_t n_leaves, n_open;
    double *to_boxes, *distances, *bracket;
    size_t *open; /* the leaves measured, in the order of `distances` */
} search;

static search lay_out(hh_scratch *scratch, const hh_neighbourhood *space)
{
    search s = {.space = space, .n_leaves = space->boxes.n_rows};
    s.to_boxes = hh_take(scratch, hh_padded(s.n_leaves));
    s.distances = hh_take(scratch, s.n_leaves * HH_LEAF);
    s.bracket = hh_take(scratch, s.n_leaves * HH_LEAF);
    s.open = (size_t *)hh_take(scratch, s.n_leaves);
    return s;
}

static void measure_boxes(search *s, const double *target)
{
    const size_t n_axes = s->space->points.n_columns;
    const hh_view boxes = hh_columns_from(&s->space->boxes, 0);
    for (size_t i = 0; i < s->n_leaves; i += HH_LANES) {
        hh_vec sum = hh_splat(0.0);
        for (size_t axis = 0; axis < n_axes; axis++) {
            const hh_vec at = hh_splat(target[axis]);
            const hh_vec low = hh_load(boxes.first + axis * boxes.stride + i);
            const hh_vec high = hh_load(boxes.first + (n_axes + axis) * boxes.stride + i);
            const hh_vec gap = hh_sub(at, hh_max(low, hh_min(at, high)));
            sum = hh_fma(gap, gap, sum);
        }
        hh_store(s->to_boxes + i, sum);
    }
    for (size_t i = s->n_leaves; i < hh_padded(s->n_leaves); i++)
        s->to_boxes[i] = FAR;
    s->n_open = 0;
}

static void open_leaf(search *s, size_t leaf, const double *target, int64_t left_out)
{
    const hh_columns *points = &s->space->points;
    const size_t start = leaf * HH_LEAF;
    const hh_view from = hh_columns_from(points, start);
    double *out = s->distances + s->n_open * HH_LEAF;
    hh_vec sums[LEAF_VECTORS];
    for (size_t v = 0; v < LEAF_VECTORS; v++)
        sums[v] = hh_splat(0.0);
    for (size_t axis = 0; axis < points->n_columns; axis++)
        for (size_t v = 0; v < LEAF_VECTORS; v++) {
            const hh_vec at = hh_load(from.first + axis * from.stride + v * HH_LANES);
            const hh_vec gap = hh_sub(at, hh_splat(target[axis]));
            sums[v] = hh_fma(gap, gap, sums[v]);
        }
    for (size_t v = 0; v < LEAF_VECTORS; v++)
        hh_store(out + v * HH_LANES, sums[v]);
    for (size_t row = s->space->n_points; row < start + HH_LEAF; row++)
        out[row - start] = FAR;
    if (left_out >= 0 && (size_t)left_out / HH_LEAF == leaf)
        out[(size_t)left_out - start] = FAR;
    s->to_boxes[leaf] = FAR;
    s->open[s->n_open++] = leaf;
}

static size_t count_below(const search *s, double limit)
{
    hh_vec counts[LEAF_VECTORS];
    for (size_t v = 0; v < LEAF_VECTORS; v++)
        counts[v] = hh_splat(0.0);
    for (size_t i = 0; i < s->n_open * HH_LEAF; i += HH_LEAF)
        for (size_t v = 0; v < LEAF_VECTORS; v++) {
            const hh_vec room = hh_sub(hh_splat(limit), hh_load(s->distances + i + v * HH_LANES));
            counts[v] = hh_add(counts[v], hh_where_positive(room, hh_splat(1.0)));
        }
    for (size_t v = 1; v < LEAF_VECTORS; v++)
        counts[0] = hh_add(counts[0], counts[v]);
    return (size_t)hh_total(counts[0]);
}

/* The value that would stand at `rank` if the values were sorted. Reorders them. */
static double order_statistic(double *values, ptrdiff_t count, ptrdiff_t rank)
{
    for (ptrdiff_t low = 0, high = count - 1; low < high;) {
        const double pivot = values[low + (high - low) / 2];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot)
                i++;
            while (values[j] > pivot)
                j--;
            if (i <= j) {
                const double swapped = values[i];
                values[i++] = values[j];
                values[j--] = swapped;
            }
        }
        if (rank > j && rank < i)
            break;
        high = rank <= j ? j : high;
        low = rank >= i ? i : low;
    }
    return values[rank];
}

/* The squared distance of the k-th neighbour, which lay at `guess` for the last target. */
static double last_distance(search *s, const double *target, int64_t left_out, size_t k,
                            double guess)
{
    double low = 0.0, high = 1.2 * guess + 1e-12;
    size_t n_low = 0, n_high;
    for (;; high *= n_low == 0 ? 4.0 : 1.4) {
        const hh_vec radius = hh_splat(high * (1 + 4 * TIED));
        for (size_t i = 0; i < s->n_leaves; i += HH_LANES)
            for (unsigned lanes = hh_positive_lanes(hh_sub(radius, hh_load(s->to_boxes + i)));
                 lanes != 0; lanes &= lanes - 1)
                open_leaf(s, i + hh_lowest_lane(lanes), target, left_out);
        if ((n_high = count_below(s, high)) >= k)
            break;
        if (high > 1e-2 * FAR)
            return (double)NAN;
        low = high;
        n_low = n_high;
    }
    for (size_t probe = 0; probe < MOST_PROBES && n_high - n_low > FEW; probe++) {
        /* Aiming a little past the k-th moves whichever end is still far from it. */
        const double past = (k - n_low > n_high - k ? -0.3 : 0.3) * FEW;
        const double share = ((double)(k - n_low) + past) / (double)(n_high - n_low);
        const double middle = low + (n_low == 0 ? sqrt(share) : share) * (high - low);
        const size_t count = count_below(s, middle);
        *(count >= k ? &high : &low) = middle;
        *(count >= k ? &n_high : &n_low) = count;
    }
    ptrdiff_t count = 0;
    for (size_t i = 0; i < s->n_open * HH_LEAF; i += HH_LANES) {
        const hh_vec distance = hh_load(s->distances + i);
        for (unsigned lanes = hh_positive_lanes(hh_sub(hh_splat(high), distance)) &
                              ~hh_positive_lanes(hh_sub(hh_splat(low), distance));
             lanes != 0; lanes &= lanes - 1)
            s->bracket[count++] = s->distances[i + hh_lowest_lane(lanes)];
    }
    return order_statistic(s->bracket, count, (ptrdiff_t)(k - n_low) - 1);
}

static void average(search *s, size_t k, double last, double *out)
{
    const double inner = last * (1 - TIED), outer = last * (1 + TIED) + 1e-300;
    const size_t n_closer = count_below(s, inner), n_tied = count_below(s, outer) - n_closer;
    const hh_vec whole = hh_splat(1.0 / (double)k);
    const hh_vec part = hh_splat((double)(k - n_closer) / (double)n_tied / (double)k);
    size_t n_used = 0;
    for (size_t leaf = 0; leaf < s->n_open; leaf++) {
        unsigned any = 0;
        for (size_t i = 0; i < HH_LEAF; i += HH_LANES) {
            const hh_vec distance = hh_load(s->distances + leaf * HH_LEAF + i);
            const hh_vec room = hh_sub(hh_splat(outer), distance);
            const hh_vec weight = hh_select(hh_sub(hh_splat(inner), distance), whole, part);
            hh_store(s->distances + n_used * HH_LEAF + i, hh_where_positive(room, weight));
            any |= hh_positive_lanes(room);
        }
        s->open[n_used] = s->open[leaf];
        n_used += any != 0;
    }
    const hh_view values = hh_columns_from(&s->space->values, 0);
    for (size_t c = 0; c < s->space->values.n_columns; c++) {
        hh_vec sums[LEAF_VECTORS];
        for (size_t v = 0; v < LEAF_VECTORS; v++)
            sums[v] = hh_splat(0.0);
        for (size_t leaf = 0; leaf < n_used; leaf++) {
            const double *column = values.first + c * values.stride + s->open[leaf] * HH_LEAF;
            for (size_t v = 0; v < LEAF_VECTORS; v++)
                sums[v] = hh_fma(hh_load(s->distances + leaf * HH_LEAF + v * HH_LANES),
                                 hh_load(column + v * HH_LANES), sums[v]);
        }
        for (size_t v = 1; v < LEAF_VECTORS; v++)
            sums[0] = hh_add(sums[0], sums[v]);
        out[c] = hh_total(sums[0]);
    }
}

size_t HH_ON_PATH(hh_neighbour_means_work)(const hh_neighbourhood *space)
{
    hh_scratch scratch = hh_scratch_on(NULL);
    lay_out(&scratch, space);
    return scratch.used;
}

hh_status HH_ON_PATH(hh_neighbour_means)(const hh_neighbourhood *space, size_t n_neighbours,
                                         size_t n_targets, const double *targets,
                                         const int64_t *left_out, double *work, double *out)
{
    hh_scratch scratch = hh_scratch_on(work);
    search s = lay_out(&scratch, space);
    double last = 0.0;
    for (size_t t = 0; t < n_targets; t++) {
        const double *target = targets + t * space->points.n_columns;
        measure_boxes(&s, target);
        last = last_distance(&s, target, left_out[t], n_neighbours, last);
        if (isnan(last))
            return HH_BAD_INDEX;
        average(&s, n_neighbours, last, out + t * space->values.n_columns);
    }
    return HH_OK;
}
