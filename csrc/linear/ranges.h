/* Sums of a matrix over ranges of splines, from prefix sums.
 *
 * A difference of prefix sums loses digits when the range is tiny beside what precedes it, as
 * when two knots nearly coincide. Candidates with such a narrow range are summed directly. */
#ifndef HH_RANGES_H
#define HH_RANGES_H

#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "common/scratch.h"
#include "common/vec.h"
#include "kernels.h"

/* Prefix sums lose the square of this ratio, which leaves ten digits. */
#define HH_NARROW_RATIO 1e-3

typedef struct {
    size_t start, stop;
} hh_range;

/* One candidate, checked. */
typedef struct {
    const int32_t *bounds;
    size_t n_ranges;
    bool narrow;
} hh_candidate;

static inline hh_range hh_range_of(const hh_candidate *candidate, size_t k)
{
    return (hh_range){(size_t)candidate->bounds[2 * k], (size_t)candidate->bounds[2 * k + 1]};
}

/* extent[p] = the summed scales of the splines before p, read off a diagonal of squares. */
static inline void hh_fill_extent(size_t n_splines, const double *diagonal, size_t step,
                                  double *extent)
{
    extent[0] = 0.0;
    for (size_t p = 0; p < n_splines; p++)
        extent[p + 1] = extent[p] + sqrt(fabs(diagonal[p * step]));
}

HH_MUST_CHECK static inline hh_status hh_read_candidate(const hh_candidates *candidates,
                                                        size_t index, const double *extent,
                                                        hh_candidate *out)
{
    const int32_t *bounds = candidates->bounds + 2 * index * candidates->max_ranges;
    size_t k = 0;
    bool narrow = false;
    for (int32_t previous = 0; k < candidates->max_ranges && bounds[2 * k + 1] != 0; k++) {
        int32_t start = bounds[2 * k], stop = bounds[2 * k + 1];
        if (start < previous || stop <= start || (size_t)stop > candidates->n_splines)
            return HH_BAD_INDEX;
        narrow |= extent[stop] - extent[start] < HH_NARROW_RATIO * extent[stop];
        previous = stop;
    }
    *out = (hh_candidate){bounds, k, narrow};
    return HH_OK;
}

/* A matrix cut into n_rows x n_cols cells, each of `height` rows padded to `stride` doubles.
 * Both arrays hold (n_rows + 1) x (n_cols + 1) cells, so one index serves both. */
typedef struct {
    size_t n_rows, n_cols, height, stride;
    double *cells;
    double *prefix; /* at (p, q): the sum of the cells above p and left of q */
} hh_table;

static inline hh_table hh_take_table(hh_scratch *scratch, size_t n_rows, size_t n_cols,
                                     size_t height, size_t stride)
{
    size_t size = (n_rows + 1) * (n_cols + 1) * height * stride;
    double *cells = hh_take(scratch, size), *prefix = hh_take(scratch, size);
    return (hh_table){n_rows, n_cols, height, stride, cells, prefix};
}

static inline size_t hh_cell_at(const hh_table *table, size_t p, size_t q)
{
    return (p * (table->n_cols + 1) + q) * table->height * table->stride;
}

/* Fills the table from a dense matrix whose cells are `width` doubles wide. */
static inline void hh_fill_table(const hh_table *table, const double *matrix, size_t width)
{
    const size_t cell = table->height * table->stride, row = hh_cell_at(table, 1, 0);
    memset(table->cells, 0, (table->n_rows + 1) * row * sizeof(double));
    memset(table->prefix, 0, row * sizeof(double));
    for (size_t p = 0; p < table->n_rows; p++) {
        double *cells = table->cells + p * row, *prefix = table->prefix + (p + 1) * row;
        for (size_t j = 0; j < table->height; j++) {
            const double *source = matrix + (p * table->height + j) * table->n_cols * width;
            for (size_t q = 0; q < table->n_cols; q++)
                for (size_t l = 0; l < width; l++)
                    cells[q * cell + j * table->stride + l] = source[q * width + l];
        }
        memset(prefix, 0, cell * sizeof(double));
        for (size_t i = cell; i < row; i++)
            prefix[i] = prefix[i - cell] + cells[i - cell];
        const double *above = prefix - row;
        for (size_t i = 0; i < row; i++)
            prefix[i] += above[i];
    }
}

/* The sum over rows x cols of a table of single numbers. */
static inline double hh_scalar_sum(const hh_table *table, hh_range rows, hh_range cols, bool narrow)
{
    const size_t row = table->n_cols + 1;
    if (!narrow) {
        const double *top = table->prefix + rows.start * row,
                     *end = table->prefix + rows.stop * row;
        return (end[cols.stop] - end[cols.start]) - (top[cols.stop] - top[cols.start]);
    }
    double sum = 0.0;
    for (size_t p = rows.start; p < rows.stop; p++)
        for (size_t q = cols.start; q < cols.stop; q++)
            sum += table->cells[p * row + q];
    return sum;
}

/* The sum over rows x cols of the vector at `offset` within each cell. */
static inline hh_vec hh_vector_sum(const hh_table *table, hh_range rows, hh_range cols, bool narrow,
                                   size_t offset)
{
    if (!narrow) {
        const double *at = table->prefix + offset;
        return hh_sub(hh_sub(hh_load(at + hh_cell_at(table, rows.stop, cols.stop)),
                             hh_load(at + hh_cell_at(table, rows.stop, cols.start))),
                      hh_sub(hh_load(at + hh_cell_at(table, rows.start, cols.stop)),
                             hh_load(at + hh_cell_at(table, rows.start, cols.start))));
    }
    hh_vec sum = hh_splat(0.0);
    for (size_t p = rows.start; p < rows.stop; p++)
        for (size_t q = cols.start; q < cols.stop; q++)
            sum = hh_add(sum, hh_load(table->cells + hh_cell_at(table, p, q) + offset));
    return sum;
}

/* The sum over rows of a table with one column of one-row cells. */
static inline hh_vec hh_column_sum(const hh_table *table, hh_range rows, bool narrow, size_t offset)
{
    if (narrow)
        return hh_vector_sum(table, rows, (hh_range){0, 1}, true, offset);
    const double *at = table->prefix + table->stride + offset;
    return hh_sub(hh_load(at + 2 * table->stride * rows.stop),
                  hh_load(at + 2 * table->stride * rows.start));
}

#endif
