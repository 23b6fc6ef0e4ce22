/* Restricted slopes of many candidates, spread back over all splines. */
#include "linear/range_solve.h"
#include "path.h"

typedef struct {
    hh_table cross;
    double *extent, *system, *slopes;
    size_t size;
} layout;

static layout lay_out(const hh_candidates *candidates, size_t width, double *work)
{
    const size_t n_splines = candidates->n_splines, max_ranges = candidates->max_ranges;
    hh_scratch scratch = hh_scratch_on(work);
    layout w;
    w.cross = hh_take_table(&scratch, n_splines, n_splines, 1, 1);
    w.extent = hh_take(&scratch, n_splines + 1);
    w.system = hh_take(&scratch, max_ranges * max_ranges);
    w.slopes = hh_take(&scratch, max_ranges * hh_padded(width));
    w.size = scratch.used;
    return w;
}

size_t HH_ON_PATH(hh_restricted_slopes_work)(const hh_candidates *candidates, size_t width)
{
    return lay_out(candidates, width, NULL).size;
}

hh_status HH_ON_PATH(hh_restricted_slopes)(const hh_candidates *candidates, const double *cross,
                                           size_t width, const double *targets,
                                           size_t target_stride, double *work, double *out)
{
    const size_t n_splines = candidates->n_splines, stride = hh_padded(width);
    const layout w = lay_out(candidates, width, work);
    hh_fill_table(&w.cross, cross, 1);
    hh_fill_extent(n_splines, cross, n_splines + 1, w.extent);
    memset(out, 0, candidates->count * n_splines * width * sizeof(double));

    for (size_t c = 0; c < candidates->count; c++) {
        hh_candidate candidate;
        hh_status status = hh_read_candidate(candidates, c, w.extent, &candidate);
        if (status != HH_OK)
            return status;
        const double *target = targets + c * target_stride;
        memset(w.slopes, 0, candidate.n_ranges * stride * sizeof(double));
        for (size_t k = 0; k < candidate.n_ranges; k++) {
            hh_range range = hh_range_of(&candidate, k);
            for (size_t p = range.start; p < range.stop; p++)
                for (size_t j = 0; j < width; j++)
                    w.slopes[k * stride + j] += target[p * width + j];
        }
        status =
            hh_solve_ranges(&w.cross, &candidate, candidate.n_ranges, stride, w.system, w.slopes);
        if (status != HH_OK)
            return status;
        for (size_t k = 0; k < candidate.n_ranges; k++) {
            hh_range range = hh_range_of(&candidate, k);
            for (size_t p = range.start; p < range.stop; p++)
                for (size_t j = 0; j < width; j++)
                    out[(c * n_splines + p) * width + j] = w.slopes[k * stride + j];
        }
    }
    return HH_OK;
}
