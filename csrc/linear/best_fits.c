/* The best fit of any candidate, in many draws at once.
 *
 * With p a draw's pulls (splines by goods), a candidate's fit is trace(p' r (r' cross r)^-1 r' p).
 * A range's pull is a difference of two prefix sums, so the fit is a fixed combination of a few
 * inner products of prefix sums. Those products are formed once per draw, for all candidates, and
 * the combinations once per candidate, for all draws. Draws lie across the vector lanes. */
#include "linear/range_solve.h"
#include "path.h"

/* A block's products, and a chunk's terms, each stay in cache while they are reused. */
enum { BLOCK = 16, VECTORS = BLOCK / HH_LANES, CHUNK_TERMS = 16384 };

typedef struct {
    double weight;
    uint32_t product; /* the offset of its inner product */
    uint32_t is_last; /* of its candidate */
} term;

typedef struct {
    size_t n_goods, n_draws;
    const double *values; /* n_splines x n_goods x n_draws */
} draws;

typedef struct {
    hh_table cross;
    double *extent, *system, *solved, *range_pulls, *prefix, *products, *weights;
    term *terms;
    size_t most_terms, size;
} layout;

/* Knot 0 has an empty prefix, so only the knots from 1 up have products. */
static size_t pair_of(size_t low, size_t high) { return high * (high - 1) / 2 + low - 1; }

static layout lay_out(const hh_candidates *candidates, size_t n_goods, double *work)
{
    const size_t n_splines = candidates->n_splines, max_ranges = candidates->max_ranges;
    const size_t n_pairs = n_splines * (n_splines + 1) / 2, row = n_goods * BLOCK;
    hh_scratch scratch = hh_scratch_on(work);
    layout w;
    w.cross = hh_take_table(&scratch, n_splines, n_splines, 1, 1);
    w.extent = hh_take(&scratch, n_splines + 1);
    w.system = hh_take(&scratch, max_ranges * max_ranges);
    w.solved = hh_take(&scratch, max_ranges * (row + hh_padded(max_ranges)));
    w.range_pulls = hh_take(&scratch, max_ranges * row);
    w.prefix = hh_take(&scratch, (n_splines + 1) * row);
    w.products = hh_take(&scratch, n_pairs * BLOCK);
    w.weights = hh_take(&scratch, 4 * max_ranges * max_ranges);
    w.most_terms = CHUNK_TERMS + max_ranges * (2 * max_ranges + 1);
    w.terms = (term *)hh_take(&scratch, w.most_terms * sizeof(term) / sizeof(double));
    w.size = scratch.used;
    return w;
}

size_t HH_ON_PATH(hh_best_fits_work)(const hh_candidates *candidates, size_t n_goods)
{
    return lay_out(candidates, n_goods, NULL).size;
}

static size_t block_width(const draws *pulls, size_t first)
{
    return pulls->n_draws - first < BLOCK ? pulls->n_draws - first : BLOCK;
}

/* sums (n_goods x BLOCK) += one spline's pulls in the block of draws from `first`. */
static void add_spline(const draws *pulls, size_t spline, size_t first, double *sums)
{
    const size_t width = block_width(pulls, first);
    for (size_t j = 0; j < pulls->n_goods; j++) {
        const double *values = pulls->values + (spline * pulls->n_goods + j) * pulls->n_draws;
        for (size_t d = 0; d < width; d++)
            sums[j * BLOCK + d] += values[first + d];
    }
}

/* out[d] = the sum over `count` rows of BLOCK of a[d] b[d]. */
static inline void inner_products(size_t count, const double *a, const double *b, double *out)
{
    for (size_t lane = 0; lane < BLOCK; lane += HH_LANES) {
        hh_vec sum = hh_splat(0.0);
        for (size_t j = 0; j < count; j++)
            sum = hh_fma(hh_load(a + j * BLOCK + lane), hh_load(b + j * BLOCK + lane), sum);
        hh_store(out + lane, sum);
    }
}

static void keep_larger(const draws *pulls, size_t first, const double *fits, double *out)
{
    for (size_t d = 0; d < block_width(pulls, first); d++)
        out[first + d] = fits[d] > out[first + d] ? fits[d] : out[first + d];
}

static void fill_products(const layout *w, size_t n_splines, const draws *pulls, size_t first)
{
    const size_t row = pulls->n_goods * BLOCK;
    memset(w->prefix, 0, row * sizeof(double));
    for (size_t high = 1; high <= n_splines; high++) {
        double *sums = w->prefix + high * row;
        memcpy(sums, sums - row, row * sizeof(double));
        add_spline(pulls, high - 1, first, sums);
        for (size_t low = 1; low <= high; low++)
            inner_products(pulls->n_goods, w->prefix + low * row, sums,
                           w->products + pair_of(low, high) * BLOCK);
    }
}

static void try_terms(const layout *w, size_t n_splines, size_t n_terms, const draws *pulls,
                      double *out)
{
    for (size_t first = 0; n_terms > 0 && first < pulls->n_draws; first += BLOCK) {
        fill_products(w, n_splines, pulls, first);
        hh_vec best[VECTORS], fit[VECTORS];
        for (size_t v = 0; v < VECTORS; v++)
            best[v] = hh_splat(0.0);
        for (const term *next = w->terms; next < w->terms + n_terms;) {
            for (size_t v = 0; v < VECTORS; v++)
                fit[v] = hh_splat(0.0);
            do {
                const double *product = w->products + next->product;
                for (size_t v = 0; v < VECTORS; v++)
                    fit[v] =
                        hh_fma(hh_splat(next->weight), hh_load(product + v * HH_LANES), fit[v]);
            } while (!next++->is_last);
            for (size_t v = 0; v < VECTORS; v++)
                best[v] = hh_max(best[v], fit[v]);
        }
        double fits[BLOCK];
        for (size_t v = 0; v < VECTORS; v++)
            hh_store(fits + v * HH_LANES, best[v]);
        keep_larger(pulls, first, fits, out);
    }
}

/* Appends a candidate's terms: D' (r' cross r)^-1 D, where D takes prefix sums to ranges. */
static hh_status add_terms(const layout *w, const hh_candidate *candidate, size_t *n_terms)
{
    const size_t n_ranges = candidate->n_ranges, stride = hh_padded(n_ranges), side = 2 * n_ranges;
    memset(w->solved, 0, n_ranges * stride * sizeof(double));
    for (size_t k = 0; k < n_ranges; k++)
        w->solved[k * stride + k] = 1.0;
    hh_status status =
        hh_solve_ranges(&w->cross, candidate, n_ranges, stride, w->system, w->solved);
    if (status != HH_OK)
        return status;

    /* Ends are numbered as in `bounds`: even ones start a range and count negatively. */
    const int32_t *knots = candidate->bounds;
    double *weights = w->weights;
    for (size_t a = 0; a < side; a++)
        for (size_t b = 0; b < side; b++)
            weights[a * side + b] = ((a + b) % 2 ? -1.0 : 1.0) * w->solved[a / 2 * stride + b / 2];
    /* Where a range starts at the end of the last, one prefix sum serves both. */
    for (size_t a = 1; a + 1 < side; a += 2) {
        if (knots[a] != knots[a + 1])
            continue;
        for (size_t b = 0; b < side; b++)
            weights[a * side + b] += weights[(a + 1) * side + b];
        for (size_t b = 0; b < side; b++)
            weights[b * side + a] += weights[b * side + a + 1];
    }
    for (size_t b = 0; b < side; b++) {
        if (knots[b] == (b ? knots[b - 1] : 0))
            continue;
        for (size_t a = 0; a <= b; a++) {
            if (knots[a] == (a ? knots[a - 1] : 0))
                continue;
            const size_t product = pair_of((size_t)knots[a], (size_t)knots[b]) * BLOCK;
            const double weight = (a == b ? 1.0 : 2.0) * weights[a * side + b];
            w->terms[(*n_terms)++] = (term){weight, (uint32_t)product, 0};
        }
    }
    w->terms[*n_terms - 1].is_last = 1;
    return HH_OK;
}

/* A candidate with a narrow range, whose pull a difference of prefix sums would lose. */
static hh_status try_directly(const layout *w, const hh_candidate *candidate, const draws *pulls,
                              double *out)
{
    const size_t n_ranges = candidate->n_ranges, row = pulls->n_goods * BLOCK;
    for (size_t first = 0; first < pulls->n_draws; first += BLOCK) {
        memset(w->range_pulls, 0, n_ranges * row * sizeof(double));
        for (size_t k = 0; k < n_ranges; k++) {
            const hh_range range = hh_range_of(candidate, k);
            for (size_t p = range.start; p < range.stop; p++)
                add_spline(pulls, p, first, w->range_pulls + k * row);
        }
        memcpy(w->solved, w->range_pulls, n_ranges * row * sizeof(double));
        hh_status status =
            hh_solve_ranges(&w->cross, candidate, n_ranges, row, w->system, w->solved);
        if (status != HH_OK)
            return status;
        double fits[BLOCK];
        inner_products(n_ranges * pulls->n_goods, w->range_pulls, w->solved, fits);
        keep_larger(pulls, first, fits, out);
    }
    return HH_OK;
}

hh_status HH_ON_PATH(hh_best_fits)(const hh_candidates *candidates, const double *cross,
                                   size_t n_goods, size_t n_draws, const double *pulls,
                                   double *work, double *out)
{
    const size_t n_splines = candidates->n_splines;
    const layout w = lay_out(candidates, n_goods, work);
    const draws all = {n_goods, n_draws, pulls};
    hh_fill_table(&w.cross, cross, 1);
    hh_fill_extent(n_splines, cross, n_splines + 1, w.extent);
    memset(out, 0, n_draws * sizeof(double));

    size_t n_terms = 0;
    for (size_t c = 0; c < candidates->count; c++) {
        hh_candidate candidate;
        hh_status status = hh_read_candidate(candidates, c, w.extent, &candidate);
        if (status == HH_OK && candidate.n_ranges > 0)
            status = candidate.narrow ? try_directly(&w, &candidate, &all, out)
                                      : add_terms(&w, &candidate, &n_terms);
        if (status != HH_OK)
            return status;
        if (n_terms >= CHUNK_TERMS || c + 1 == candidates->count) {
            try_terms(&w, n_splines, n_terms, &all, out);
            n_terms = 0;
        }
    }
    return HH_OK;
}
