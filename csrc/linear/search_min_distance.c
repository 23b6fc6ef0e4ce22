/* Criteria of minimum-distance fits: at_zero - q' Q^-1 q, with Q and q summed over ranges.
 *
 * The goods are coupled, so each candidate needs a factorisation of side n_ranges n_goods. */
#include "linear/ranges.h"
#include "path.h"

typedef struct {
    hh_table pull, precision;
    double *extent;
    double *system; /* the upper triangle of Q, with q as one more column */
    double *factors;
    size_t size;
} layout;

/* Leaves room for the padded stores that gather the last range and q. */
static size_t row_stride(size_t side) { return hh_padded(side + 1) + HH_LANES; }

static layout lay_out(const hh_candidates *candidates, size_t n_goods, double *work)
{
    const size_t n_splines = candidates->n_splines, side = candidates->max_ranges * n_goods;
    hh_scratch scratch = hh_scratch_on(work);
    layout w;
    w.pull = hh_take_table(&scratch, n_splines, 1, 1, hh_padded(n_goods));
    w.precision = hh_take_table(&scratch, n_splines, n_splines, n_goods, hh_padded(n_goods));
    w.extent = hh_take(&scratch, n_splines + 1);
    w.system = hh_take(&scratch, side * row_stride(side));
    w.factors = hh_take(&scratch, side * row_stride(side));
    w.size = scratch.used;
    return w;
}

static void gather(const layout *w, const hh_candidate *candidate, size_t n_goods)
{
    const size_t side = candidate->n_ranges * n_goods, stride = row_stride(side);
    const size_t padded = w->precision.stride;
    for (size_t k = 0; k < candidate->n_ranges; k++) {
        const hh_range rows = hh_range_of(candidate, k);
        double *band = w->system + k * n_goods * stride;
        /* Left to right, so that each block overwrites the padding of the one before. */
        for (size_t l = k; l < candidate->n_ranges; l++) {
            const hh_range cols = hh_range_of(candidate, l);
            for (size_t j = 0; j < n_goods; j++)
                for (size_t v = 0; v < padded; v += HH_LANES)
                    hh_store(band + j * stride + l * n_goods + v,
                             hh_vector_sum(&w->precision, rows, cols, candidate->narrow,
                                           j * padded + v));
        }
        for (size_t v = 0; v < padded; v += HH_LANES) {
            double pull[HH_LANES];
            hh_store(pull, hh_column_sum(&w->pull, rows, candidate->narrow, v));
            for (size_t j = v; j < n_goods && j < v + HH_LANES; j++)
                band[j * stride + side] = pull[j - v];
        }
    }
}

/* q' Q^-1 q by a square-root-free Cholesky factorisation, one row at a time. Lanes left of the
 * diagonal are carried along but never read. */
HH_MUST_CHECK static hh_status explained(const layout *w, size_t side, double *out)
{
    const size_t stride = row_stride(side), end = hh_padded(side + 1);
    double total = 0.0;
    for (size_t i = 0; i < side; i++) {
        double *row = w->system + i * stride;
        const size_t first = i / HH_LANES * HH_LANES;
        for (size_t v = first; v < end; v += HH_LANES) {
            hh_vec even = hh_load(row + v), odd = hh_splat(0.0);
            const double *above = w->system + v, *factor = w->factors + i;
            size_t k = 0;
            for (; k + 1 < i; k += 2) {
                even = hh_fma(hh_splat(factor[k * stride]), hh_load(above + k * stride), even);
                odd = hh_fma(hh_splat(factor[(k + 1) * stride]), hh_load(above + (k + 1) * stride),
                             odd);
            }
            if (k < i)
                even = hh_fma(hh_splat(factor[k * stride]), hh_load(above + k * stride), even);
            hh_store(row + v, hh_add(even, odd));
        }
        if (!(row[i] > 0.0))
            return HH_SINGULAR;
        const double inverse = 1.0 / row[i];
        for (size_t v = first; v < end; v += HH_LANES)
            hh_store(w->factors + i * stride + v, hh_mul(hh_splat(-inverse), hh_load(row + v)));
        total += row[side] * inverse * row[side];
    }
    *out = total;
    return HH_OK;
}

size_t HH_ON_PATH(hh_search_min_distance_work)(const hh_candidates *candidates, size_t n_goods)
{
    return lay_out(candidates, n_goods, NULL).size;
}

hh_status HH_ON_PATH(hh_search_min_distance)(const hh_candidates *candidates,
                                             const hh_distance *distance, double *work, double *out)
{
    const size_t n_goods = distance->n_goods, n_splines = candidates->n_splines;
    const layout w = lay_out(candidates, n_goods, work);
    hh_fill_table(&w.pull, distance->pull, n_goods);
    hh_fill_table(&w.precision, distance->precision, n_goods);
    hh_fill_extent(n_splines, distance->precision, n_goods * (n_splines * n_goods + 1), w.extent);

    for (size_t c = 0; c < candidates->count; c++) {
        hh_candidate candidate;
        hh_status status = hh_read_candidate(candidates, c, w.extent, &candidate);
        if (status != HH_OK)
            return status;
        const size_t side = candidate.n_ranges * n_goods;
        memset(w.system, 0, side * row_stride(side) * sizeof(double));
        gather(&w, &candidate, n_goods);
        double gain;
        status = explained(&w, side, &gain);
        if (status != HH_OK)
            return status;
        out[c] = distance->at_zero - gain;
    }
    return HH_OK;
}
