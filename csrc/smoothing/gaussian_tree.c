#include "smoothing/gaussian_tree.h"

#include <string.h>

#include "common/product.h"
#include "path.h"

enum { LEAF_ROWS = 32, QUEUE = 96, TILE_COLUMNS = 4 };

/* A kernel value is exp(-decay). Proxies serve a node of at most this radius, in bandwidths, over
 * which the decay changes by at most MOST_CHANGE: every term then keeps twelve digits. Past
 * FAINT_DECAY only an absolute error of 1e-24 is asked for, and past LAST_DECAY a term is less. */
static const double MOST_RADIUS = 1.4, MOST_CHANGE = 7.0, FAINT_DECAY = 25.0, LAST_DECAY = 56.0;

typedef struct {
    size_t index, start, stop;
} node;

typedef struct {
    double centre, radius;
} span;

/* Vectors of terms waiting to be multiplied into the columns. */
typedef struct {
    const hh_tree *tree;
    const hh_target *target;
    double anchor, reference, inverse_bandwidth;
    double *sums;
    size_t queued;
    hh_view values[QUEUE];
    hh_vec exponent[QUEUE], kernel[QUEUE], from_anchor[QUEUE];
} walk;

static node child(node parent, size_t right)
{
    const size_t middle = parent.start + (parent.stop - parent.start) / 2;
    return (node){2 * parent.index + right, right ? middle : parent.start,
                  right ? parent.stop : middle};
}

static bool is_leaf(node n) { return n.stop - n.start <= LEAF_ROWS; }

static span span_of(const hh_tree *tree, node n)
{
    const double low = tree->rows->x[n.start], high = tree->rows->x[n.stop - 1];
    const double centre = 0.5 * (low + high);
    return (span){centre, high - centre > centre - low ? high - centre : centre - low};
}

static hh_view rows_from(const hh_sorted *rows, size_t row)
{
    return (hh_view){rows->values + row, rows->n_rows + HH_ROW_PADDING};
}

/* The Lagrange polynomials at t, times a weight, by the barycentric formula. */
static void lagrange_row(const hh_chebyshev *chebyshev, double t, double weight, double *out)
{
    hh_vec total = hh_splat(0.0);
    for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
        /* The tiny term changes nothing unless t is a node, which then takes all the weight. */
        hh_vec gap = hh_add(hh_sub(hh_splat(t), hh_load(chebyshev->nodes + v)), hh_splat(1e-150));
        hh_vec term = hh_div(hh_load(chebyshev->barycentric + v), gap);
        hh_store(out + v, term);
        total = hh_add(total, term);
    }
    const hh_vec scale = hh_splat(weight / hh_total(total));
    for (size_t v = 0; v < HH_NODES; v += HH_LANES)
        hh_store(out + v, hh_mul(scale, hh_load(out + v)));
}

static const double *proxies_of(const hh_tree *tree, node n)
{
    const hh_sorted *rows = tree->rows;
    double *proxies = tree->proxies + n.index * rows->n_columns * HH_NODES;
    if (tree->built[n.index])
        return proxies;
    const span whole = span_of(tree, n);
    const double radius = whole.radius > 0.0 ? whole.radius : 1.0;
    for (size_t side = 0; side < 2; side++) {
        const node part = child(n, side);
        const bool raw = is_leaf(part);
        const span inner = span_of(tree, part);
        const hh_view source =
            raw ? rows_from(rows, part.start) : (hh_view){proxies_of(tree, part), HH_NODES};
        const size_t count = raw ? part.stop - part.start : HH_NODES;
        double lagrange[LEAF_ROWS * HH_NODES];
        for (size_t i = 0; i < count; i++) {
            const double offset =
                raw ? rows->x[part.start + i] - whole.centre
                    : inner.centre - whole.centre + inner.radius * tree->chebyshev->nodes[i];
            lagrange_row(tree->chebyshev, offset / radius,
                         raw ? rows->weights[part.start + i] : 1.0, lagrange + i * HH_NODES);
        }
        hh_product(rows->n_columns, count, HH_NODES, source, (hh_view){lagrange, HH_NODES},
                   side == 1, proxies, HH_NODES);
    }
    tree->built[n.index] = 1;
    return proxies;
}

static HH_ALWAYS_INLINE void flush_columns(walk *w, size_t first, size_t count, size_t max_power)
{
    hh_vec totals[3][TILE_COLUMNS];
    for (size_t p = 0; p <= max_power; p++)
        for (size_t c = 0; c < count; c++)
            totals[p][c] = hh_splat(0.0);
    for (size_t i = 0; i < w->queued; i++) {
        hh_vec factor = w->kernel[i];
        for (size_t p = 0; p <= max_power; p++) {
            for (size_t c = 0; c < count; c++) {
                hh_vec value = hh_load(w->values[i].first + (first + c) * w->values[i].stride);
                totals[p][c] = hh_fma(factor, value, totals[p][c]);
            }
            factor = hh_mul(factor, w->from_anchor[i]);
        }
    }
    for (size_t p = 0; p <= max_power; p++)
        for (size_t c = 0; c < count; c++)
            w->sums[p * w->tree->rows->n_columns + first + c] += hh_total(totals[p][c]);
}

static HH_ALWAYS_INLINE void flush_powers(walk *w, size_t max_power)
{
    const size_t n_columns = w->tree->rows->n_columns;
    size_t c = 0;
    for (; c + TILE_COLUMNS <= n_columns; c += TILE_COLUMNS)
        flush_columns(w, c, TILE_COLUMNS, max_power);
    for (; c + 2 <= n_columns; c += 2)
        flush_columns(w, c, 2, max_power);
    if (c < n_columns)
        flush_columns(w, c, 1, max_power);
}

static void flush(walk *w)
{
    /* Far below the last decay, and cut to zero well before denormals would slow the sums. */
    const hh_vec lowest = hh_splat(-4.0 * LAST_DECAY), highest = hh_splat(w->target->log_ceiling);
    for (size_t i = 0; i < w->queued; i++) {
        const hh_vec kernel = hh_exp(hh_max(hh_min(w->exponent[i], highest), lowest));
        w->kernel[i] =
            hh_where_positive(hh_sub(w->exponent[i], lowest), hh_mul(w->kernel[i], kernel));
    }
    if (w->target->max_power == 0)
        flush_powers(w, 0);
    else if (w->target->max_power == 1)
        flush_powers(w, 1);
    else
        flush_powers(w, 2);
    w->queued = 0;
}

/* ((x - target)^2 - (reference - target)^2) / 2h^2, factored so that a far target loses nothing. */
static double decay_at(const walk *w, double x)
{
    const double sum = (x - w->target->at) + (w->reference - w->target->at);
    return 0.5 * ((x - w->reference) * w->inverse_bandwidth) * (sum * w->inverse_bandwidth);
}

/* Queues one vector of terms at x = base + offset. */
static inline void enqueue(walk *w, hh_vec base, hh_vec offset, hh_vec weight, hh_view values)
{
    if (w->queued == QUEUE)
        flush(w);
    const hh_vec inverse = hh_splat(w->inverse_bandwidth);
    const hh_vec gap = hh_add(hh_sub(base, hh_splat(w->reference)), offset);
    const hh_vec sum = hh_add(
        hh_add(hh_sub(base, hh_splat(w->target->at)), hh_splat(w->reference - w->target->at)),
        offset);
    w->exponent[w->queued] =
        hh_mul(hh_mul(hh_splat(-0.5), hh_mul(gap, inverse)), hh_mul(sum, inverse));
    w->kernel[w->queued] = weight;
    w->from_anchor[w->queued] = hh_add(hh_sub(base, hh_splat(w->anchor)), offset);
    w->values[w->queued++] = values;
}

static void enqueue_rows(walk *w, size_t start, size_t stop)
{
    const hh_sorted *rows = w->tree->rows;
    for (size_t i = start; i < stop; i += HH_LANES)
        enqueue(w, hh_load(rows->x + i), hh_splat(0.0),
                hh_first(stop - i, hh_load(rows->weights + i)), rows_from(rows, i));
}

/* The node comes apart so that the recursion passes it in registers. */
static void visit(walk *w, size_t index, size_t start, size_t stop)
{
    const node n = {index, start, stop};
    const double low = w->tree->rows->x[n.start], high = w->tree->rows->x[n.stop - 1];
    const double at = w->target->at, at_low = decay_at(w, low), at_high = decay_at(w, high);
    const double least = at <= low ? at_low : at >= high ? at_high : decay_at(w, at);
    if (least > LAST_DECAY)
        return;
    const size_t left_out = w->target->left_out;
    const bool holds_left_out = n.start <= left_out && left_out < n.stop;
    if (is_leaf(n)) {
        enqueue_rows(w, n.start, holds_left_out ? left_out : n.stop);
        if (holds_left_out)
            enqueue_rows(w, left_out + 1, n.stop);
        return;
    }
    const span s = span_of(w->tree, n);
    const double change = (at_low > at_high ? at_low : at_high) - least;
    const double allowed =
        least < FAINT_DECAY ? MOST_CHANGE : 2 * MOST_CHANGE + least - FAINT_DECAY;
    if (holds_left_out || s.radius * w->inverse_bandwidth > MOST_RADIUS || change > allowed) {
        const node left = child(n, 0), right = child(n, 1);
        visit(w, left.index, left.start, left.stop);
        visit(w, right.index, right.start, right.stop);
        return;
    }
    const double *proxies = proxies_of(w->tree, n);
    for (size_t v = 0; v < HH_NODES; v += HH_LANES)
        enqueue(w, hh_splat(s.centre),
                hh_mul(hh_splat(s.radius), hh_load(w->tree->chebyshev->nodes + v)), hh_splat(1.0),
                (hh_view){proxies + v, HH_NODES});
}

/* The x nearer the target, of the last row before `below` and the first from `above`; NaN if
 * there is neither. */
static double nearer(const hh_sorted *rows, const hh_target *target, size_t below, size_t above)
{
    if (below > 0 && below - 1 == target->left_out)
        below--;
    if (above == target->left_out)
        above++;
    if (above >= rows->n_rows)
        return below > 0 ? rows->x[below - 1] : (double)NAN;
    if (below > 0 && fabs(target->at - rows->x[below - 1]) <= fabs(rows->x[above] - target->at))
        return rows->x[below - 1];
    return rows->x[above];
}

hh_tree hh_take_tree(hh_scratch *scratch, const hh_sorted *rows, const hh_chebyshev *chebyshev)
{
    hh_tree tree = {rows, chebyshev, 1, NULL, NULL};
    while (tree.n_nodes * LEAF_ROWS < rows->n_rows)
        tree.n_nodes *= 2;
    tree.proxies = hh_take(scratch, tree.n_nodes * rows->n_columns * HH_NODES);
    tree.built = (unsigned char *)hh_take(scratch, tree.n_nodes / sizeof(double) + 1);
    if (tree.built != NULL)
        memset(tree.built, 0, tree.n_nodes);
    return tree;
}

void hh_tree_sums(const hh_tree *tree, const hh_target *target, double *sums, double *anchor,
                  double *log_scale)
{
    const hh_sorted *rows = tree->rows;
    const size_t place = hh_first_from(rows->x, 0, rows->n_rows, target->at, 0);
    walk w; /* assigned field by field, since clearing the queue would cost more than a target */
    w.tree = tree;
    w.target = target;
    w.sums = sums;
    w.queued = 0;
    w.inverse_bandwidth = 1.0 / target->bandwidth;
    w.anchor = w.reference = nearer(rows, target, place, place);
    if (target->max_power > 0) {
        const double other =
            nearer(rows, target, hh_first_from(rows->x, 0, rows->n_rows, w.anchor, 0),
                   hh_first_from(rows->x, 0, rows->n_rows, w.anchor, 1));
        w.reference = isnan(other) ? w.anchor : other;
    }
    memset(sums, 0, (target->max_power + 1) * rows->n_columns * sizeof(double));
    visit(&w, 1, 0, rows->n_rows);
    flush(&w);
    const double distance = (w.reference - target->at) * w.inverse_bandwidth;
    *anchor = w.anchor;
    *log_scale = -0.5 * distance * distance;
}

size_t HH_ON_PATH(hh_gaussian_sums_work)(const hh_sorted *rows)
{
    hh_scratch scratch = hh_scratch_on(NULL);
    hh_take_tree(&scratch, rows, NULL);
    return scratch.used;
}

hh_status HH_ON_PATH(hh_gaussian_sums)(const hh_sorted *rows, const hh_targets *targets,
                                       double *work, double *sums, double *anchors,
                                       double *log_scales)
{
    hh_chebyshev chebyshev;
    hh_chebyshev_fill(&chebyshev);
    hh_scratch scratch = hh_scratch_on(work);
    const hh_tree tree = hh_take_tree(&scratch, rows, &chebyshev);
    const size_t width = (targets->max_power + 1) * rows->n_columns;
    for (size_t t = 0; t < targets->count; t++) {
        hh_target target = {targets->at[t], targets->bandwidths[t], targets->log_ceiling,
                            targets->max_power, HH_NO_ROW};
        if (targets->left_out != NULL) {
            if (rows->n_rows < 2 || (uint64_t)targets->left_out[t] >= rows->n_rows)
                return HH_BAD_INDEX;
            target.left_out = (size_t)targets->left_out[t];
        }
        hh_tree_sums(&tree, &target, sums + t * width, anchors + t, log_scales + t);
    }
    return HH_OK;
}
