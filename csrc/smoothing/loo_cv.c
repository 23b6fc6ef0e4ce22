/* Leave-one-out cross-validation in time linear in the rows.
 *
 * The axis is cut into panels a few bandwidths wide, and only panels that hold rows are visited.
 * Each is reduced to Chebyshev moments; those of its neighbours give a Chebyshev series for the
 * kernel sums on it; the series is evaluated at its rows, and the own term subtracted. Bandwidths
 * of similar size share the panels and moments. A row whose remaining sums are too small beside
 * the series' error, such as an isolated one, is summed by the tree instead. */
#include <string.h>

#include "common/product.h"
#include "path.h"
#include "smoothing/gaussian_tree.h"
#include "smoothing/panel_basis.h"
#include "smoothing/panel_kernels.h"

enum {
    CHUNK = 8,     /* columns evaluated at a time */
    GROUP = 12,    /* most bandwidths that share panels */
    RING = 16,     /* panels kept: more than the HH_OFFSETS in reach */
    FEW_PAIRS = 6, /* below this many pairs of rows in reach, the tree is quicker */
};

/* The widest panel, in bandwidths, that HH_NODES resolve for each degree. */
static const double WIDEST[] = {3.6, 3.2};
/* Within a group a panel stays over 1.4 bandwidths wide, so that the Gaussian is below 1e-15 past
 * HH_REACH panels. */
static const double GROUP_RATIO = 1.99;

typedef struct {
    const hh_sorted *rows;
    const double *score_weights, *bandwidths;
    size_t degree, n_bandwidths, orders[GROUP];
    double total_weight;
    double ratios[GROUP]; /* the panel widths, in bandwidths, that the kernels were filled for */
    size_t reaches[GROUP];
    hh_chebyshev chebyshev;
    hh_tree tree;
    hh_basis basis;
    hh_panel ring[RING];
    hh_panel_kernel kernels[GROUP][3];
    double *series;  /* GROUP x 3 powers x n_columns x HH_NODES */
    double *squares; /* GROUP x n_columns x HH_LANES: the running sums of squared errors */
    double *fitted;  /* 3 powers x CHUNK x HH_BLOCK */
    double *exact;   /* 3 powers x n_columns */
} sweep;

static size_t lay_out(sweep *s, const hh_sorted *rows, double *work)
{
    hh_scratch scratch = hh_scratch_on(work);
    for (size_t i = 0; i < RING; i++)
        s->ring[i].moments = hh_take(&scratch, (rows->n_columns + 1) * HH_NODES);
    s->series = hh_take(&scratch, GROUP * 3 * rows->n_columns * HH_NODES);
    s->squares = hh_take(&scratch, GROUP * rows->n_columns * HH_LANES);
    s->basis.values = hh_take(&scratch, HH_NODES * HH_BLOCK);
    s->fitted = hh_take(&scratch, 3 * CHUNK * HH_BLOCK);
    s->exact = hh_take(&scratch, 3 * rows->n_columns);
    for (size_t p = 0; p < 3; p++)
        for (size_t b = 0; b < GROUP; b++)
            s->kernels[b][p].matrices = hh_take(&scratch, HH_OFFSETS * HH_PANEL_MATRIX);
    s->tree = hh_take_tree(&scratch, rows, &s->chebyshev);
    return scratch.used;
}

static double *series_of(const sweep *s, size_t b, size_t power)
{
    return s->series + (3 * b + power) * s->rows->n_columns * HH_NODES;
}

/* Adds a source panel's share to the series of every bandwidth. */
static void translate(const sweep *s, const hh_panel *source, size_t offset)
{
    for (size_t b = 0; b < s->n_bandwidths; b++) {
        for (size_t power = 0; power <= 2 * s->degree; power++) {
            const hh_panel_kernel *kernel = &s->kernels[b][power];
            const size_t depth = kernel->depth[offset];
            if (depth > 0)
                hh_product(power == 2 ? 1 : s->rows->n_columns, depth, hh_padded(depth),
                           (hh_view){source->moments, HH_NODES},
                           (hh_view){kernel->matrices + offset * HH_PANEL_MATRIX, HH_NODES}, true,
                           series_of(s, b, power), HH_NODES);
        }
    }
}

static void score_by_tree(const sweep *s, size_t b, size_t row)
{
    const hh_sorted *rows = s->rows;
    if (s->score_weights[row] == 0.0)
        return;
    const hh_target target = {rows->x[row], s->bandwidths[b], 100.0, 2 * s->degree, row};
    double anchor, log_scale, lever = 0.0;
    hh_tree_sums(&s->tree, &target, s->exact, &anchor, &log_scale);
    const double *level = s->exact, *moment = s->exact + rows->n_columns;
    if (s->degree == 1) {
        const double mean = moment[0] / level[0];
        const double spread = s->exact[2 * rows->n_columns] - mean * moment[0];
        lever = spread > 0.0 ? (target.at - anchor - mean) / spread : 0.0;
    }
    const double inverse = 1.0 / level[0];
    for (size_t c = 1; c < rows->n_columns; c++) {
        const double mean = level[c] * inverse;
        double error = hh_column(rows, c)[row] - mean;
        if (s->degree == 1)
            error -= lever * (moment[c] - mean * moment[0]);
        s->squares[(b * rows->n_columns + c) * HH_LANES] += s->score_weights[row] * error * error;
    }
}

/* A row's error is own y - level S0(y) + tilt S1(y), with S the sums that include it. */
typedef struct {
    double own[HH_BLOCK], level[HH_BLOCK], tilt[HH_BLOCK], weight[HH_BLOCK];
} error_terms;

/* Finds those terms from the sums of column 0, and gives the tree the rows they would fail. */
static void find_terms(const sweep *s, size_t b, size_t first, size_t count, double least,
                       error_terms *terms)
{
    const hh_vec one = hh_splat(1.0), floor_ = hh_splat(least);
    double trusted[HH_BLOCK];
    hh_vec n_trusted = hh_splat(0.0);
    for (size_t i = 0; i < count; i += HH_LANES) {
        const hh_vec weight = hh_load(s->rows->weights + first + i);
        const hh_vec others = hh_sub(hh_load(s->fitted + i), weight);
        hh_vec margin = hh_first(count - i, hh_sub(others, floor_)), level;
        if (s->degree == 0) {
            level = hh_where_positive(margin, hh_div(one, others));
        } else {
            const hh_vec s1 = hh_load(s->fitted + CHUNK * HH_BLOCK + i);
            const hh_vec s2 = hh_load(s->fitted + 2 * CHUNK * HH_BLOCK + i);
            const hh_vec determinant = hh_sub(hh_mul(others, s2), hh_mul(s1, s1));
            margin = hh_min(margin, hh_sub(determinant, hh_mul(floor_, hh_add(others, s2))));
            const hh_vec inverse = hh_where_positive(margin, hh_div(one, determinant));
            level = hh_mul(s2, inverse);
            hh_store(terms->tilt + i, hh_mul(s1, inverse));
        }
        hh_store(terms->level + i, level);
        hh_store(terms->own + i, hh_fma(weight, level, one));
        hh_store(terms->weight + i,
                 hh_where_positive(margin, hh_load(s->score_weights + first + i)));
        hh_store(trusted + i, margin);
        n_trusted = hh_add(n_trusted, hh_where_positive(margin, one));
    }
    if (hh_total(n_trusted) < (double)count)
        for (size_t i = 0; i < count; i++)
            if (!(trusted[i] > 0.0))
                score_by_tree(s, b, first + i);
}

static void score_block(const sweep *s, size_t b, size_t first, size_t count, double least)
{
    const size_t n_columns = s->rows->n_columns;
    error_terms terms;
    for (size_t start = 0; start < n_columns; start += CHUNK) {
        const size_t height = hh_smaller(CHUNK, n_columns - start);
        for (size_t power = 0; power <= (start == 0 ? 2 * s->degree : s->degree); power++)
            hh_product(power == 2 ? 1 : height, s->orders[b], hh_padded(count),
                       (hh_view){series_of(s, b, power) + start * HH_NODES, HH_NODES},
                       (hh_view){s->basis.values, HH_BLOCK}, false,
                       s->fitted + power * CHUNK * HH_BLOCK, HH_BLOCK);
        if (start == 0)
            find_terms(s, b, first, count, least, &terms);
        for (size_t c = start == 0 ? 1 : 0; c < height; c++) {
            const double *y = hh_column(s->rows, start + c) + first,
                         *sums = s->fitted + c * HH_BLOCK;
            hh_vec total = hh_splat(0.0);
            for (size_t i = 0; i < count; i += HH_LANES) {
                hh_vec error = hh_sub(hh_mul(hh_load(terms.own + i), hh_load(y + i)),
                                      hh_mul(hh_load(terms.level + i), hh_load(sums + i)));
                if (s->degree == 1)
                    error = hh_fma(hh_load(terms.tilt + i), hh_load(sums + CHUNK * HH_BLOCK + i),
                                   error);
                total = hh_fma(hh_mul(error, hh_load(terms.weight + i)), error, total);
            }
            double *square = s->squares + (b * n_columns + start + c) * HH_LANES;
            hh_store(square, hh_add(hh_load(square), total));
        }
    }
}

static void score_rows_by_tree(const sweep *s, size_t start, size_t stop)
{
    for (size_t b = 0; b < s->n_bandwidths; b++)
        for (size_t row = start; row < stop; row++)
            score_by_tree(s, b, row);
}

/* Scores panel number `own`, whose neighbours within reach are numbers low to high - 1. */
static void score_panel(sweep *s, size_t low, size_t own, size_t high)
{
    const hh_panel *target = &s->ring[own % RING];
    const size_t in_reach = s->ring[(high - 1) % RING].stop - s->ring[low % RING].start;
    if ((target->stop - target->start) * in_reach < FEW_PAIRS) {
        score_rows_by_tree(s, target->start, target->stop);
        return;
    }
    for (size_t b = 0; b < s->n_bandwidths; b++)
        memset(series_of(s, b, 0), 0,
               (2 * s->degree + 1) * s->rows->n_columns * HH_NODES * sizeof(double));
    double error_scale = 2e-3 * s->total_weight; /* what lies out of reach */
    for (size_t i = low; i < high; i++) {
        hh_panel *source = &s->ring[i % RING];
        if (!source->projected)
            hh_project(&s->basis, s->rows, source);
        translate(s, source, (size_t)(source->index - target->index + HH_REACH));
        error_scale += source->moments[0];
    }
    /* Sums this small keep ten digits. The more rows, the less one row's digits matter. */
    const double least = error_scale * fmin(1e-3, fmax(2.0 / (double)s->rows->n_rows, 1e-5));
    for (size_t first = target->start; first < target->stop; first += HH_BLOCK) {
        const size_t count = hh_smaller(HH_BLOCK, target->stop - first);
        hh_fill_basis(&s->basis, target, s->rows->x + first, NULL, count);
        for (size_t b = 0; b < s->n_bandwidths; b++)
            score_block(s, b, first, count, least);
    }
}

static void sweep_panels(sweep *s)
{
    const double *x = s->rows->x;
    const size_t n_rows = s->rows->n_rows;
    const double span = floor(x[n_rows - 1] / s->basis.width) - floor(x[0] / s->basis.width);
    const size_t reach = (size_t)fmin(span, HH_REACH);
    size_t depth = 0;
    for (size_t b = 0; b < s->n_bandwidths; b++) {
        /* A grid with a whole number of steps an octave repeats its ratios from group to group. */
        const double ratio = s->basis.width / s->bandwidths[b];
        if (!(fabs(ratio - s->ratios[b]) <= 1e-15 * ratio && reach <= s->reaches[b])) {
            s->orders[b] =
                hh_fill_panel_kernels(&s->chebyshev, ratio, reach, 2 * s->degree, s->kernels[b]);
            s->ratios[b] = ratio;
            s->reaches[b] = reach;
        }
        depth = s->orders[b] > depth ? s->orders[b] : depth;
    }
    s->basis.depth = (depth + HH_DEGREES - 1) / HH_DEGREES * HH_DEGREES;

    size_t low = 0, high = 0, next_row = 0;
    for (size_t own = 0; own < high || next_row < n_rows; own++) {
        while (next_row < n_rows) {
            const double index = floor(x[next_row] / s->basis.width);
            if (high > own &&
                (index > s->ring[own % RING].index + HH_REACH || high - own > HH_REACH))
                break;
            hh_panel *p = &s->ring[high++ % RING];
            *p = (hh_panel){index, next_row, 0, false, p->moments};
            next_row = p->stop =
                hh_first_from(x, next_row + 1, n_rows, (index + 1) * s->basis.width, 0);
        }
        while (s->ring[low % RING].index < s->ring[own % RING].index - HH_REACH)
            low++;
        score_panel(s, low, own, high);
    }
}

/* Rounds down to four bits, so that panel edges and centres are exact. */
static double plain_width(double width)
{
    int exponent;
    const double fraction = frexp(width, &exponent);
    return ldexp(floor(16.0 * fraction), exponent - 4);
}

size_t HH_ON_PATH(hh_loo_cv_work)(const hh_sorted *rows)
{
    sweep s;
    return lay_out(&s, rows, NULL);
}

hh_status HH_ON_PATH(hh_loo_cv)(const hh_sorted *rows, const double *score_weights, size_t degree,
                                size_t n_bandwidths, const double *bandwidths, double *work,
                                double *out)
{
    sweep s = {.rows = rows, .score_weights = score_weights, .degree = degree};
    lay_out(&s, rows, work);
    for (size_t b = 0; b < GROUP; b++)
        s.ratios[b] = -1.0;
    hh_chebyshev_fill(&s.chebyshev);
    const double low = rows->x[0], high = rows->x[rows->n_rows - 1];
    for (size_t i = 0; i < rows->n_rows; i++) {
        if (!(fabs(rows->x[i]) < 1e100) || (i > 0 && rows->x[i] < rows->x[i - 1]))
            return HH_BAD_INDEX;
        s.total_weight += rows->weights[i];
    }
    for (size_t b = 0; b < n_bandwidths; b++)
        if (!(bandwidths[b] > 0.0) || (b > 0 && bandwidths[b] < bandwidths[b - 1]))
            return HH_BAD_INDEX;

    for (size_t first = 0; first < n_bandwidths; first += s.n_bandwidths) {
        s.bandwidths = bandwidths + first;
        /* No wider than the data, or a local line would see all rows at one point. */
        s.basis.width = plain_width(fmin(WIDEST[degree] * s.bandwidths[0], high - low));
        const bool all_in_reach = s.basis.width * (HH_REACH - 1) >= high - low;
        s.n_bandwidths = 1;
        while (s.n_bandwidths < GROUP && first + s.n_bandwidths < n_bandwidths &&
               (all_in_reach || s.bandwidths[s.n_bandwidths] < GROUP_RATIO * s.bandwidths[0]))
            s.n_bandwidths++;

        memset(s.squares, 0, s.n_bandwidths * rows->n_columns * HH_LANES * sizeof(double));
        if (s.basis.width > 1e-100 && s.basis.width * 0x1p46 > fmax(fabs(low), fabs(high)))
            sweep_panels(&s);
        else
            score_rows_by_tree(&s, 0, rows->n_rows);
        for (size_t b = 0; b < s.n_bandwidths; b++)
            for (size_t c = 1; c < rows->n_columns; c++)
                *out++ = hh_total(hh_load(s.squares + (b * rows->n_columns + c) * HH_LANES));
    }
    return HH_OK;
}
