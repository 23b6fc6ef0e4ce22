#include "common/product.h"

enum { MOST_ROWS = HH_REGISTERS == 32 ? 8 : 4, MOST_VECTORS = 3 };
enum { FEW_ROWS = 2, WIDE_VECTORS = 6 };

/* Both sizes are constants at every call, so the tile lives in registers. */
static HH_ALWAYS_INLINE void tile(size_t n_rows, size_t n_vectors, size_t depth, hh_view left,
                                  hh_view right, bool add, double *out, size_t out_stride)
{
    hh_vec sums[MOST_ROWS][MOST_VECTORS];
    for (size_t r = 0; r < n_rows; r++)
        for (size_t v = 0; v < n_vectors; v++)
            sums[r][v] = add ? hh_load(out + r * out_stride + v * HH_LANES) : hh_splat(0.0);
    for (size_t k = 0; k < depth; k++) {
        hh_vec row[MOST_VECTORS];
        for (size_t v = 0; v < n_vectors; v++)
            row[v] = hh_load(right.first + k * right.stride + v * HH_LANES);
        for (size_t r = 0; r < n_rows; r++) {
            const hh_vec factor = hh_splat(left.first[r * left.stride + k]);
            for (size_t v = 0; v < n_vectors; v++)
                sums[r][v] = hh_fma(factor, row[v], sums[r][v]);
        }
    }
    for (size_t r = 0; r < n_rows; r++)
        for (size_t v = 0; v < n_vectors; v++)
            hh_store(out + r * out_stride + v * HH_LANES, sums[r][v]);
}

/* With one or two rows, only a wider tile has enough sums to hide each one's latency. */
static HH_ALWAYS_INLINE void wide_tile(size_t n_rows, size_t depth, hh_view left, hh_view right,
                                       bool add, double *out, size_t out_stride)
{
    hh_vec sums[FEW_ROWS][WIDE_VECTORS];
    for (size_t r = 0; r < n_rows; r++)
        for (size_t v = 0; v < WIDE_VECTORS; v++)
            sums[r][v] = add ? hh_load(out + r * out_stride + v * HH_LANES) : hh_splat(0.0);
    for (size_t k = 0; k < depth; k++) {
        for (size_t v = 0; v < WIDE_VECTORS; v++) {
            const hh_vec entries = hh_load(right.first + k * right.stride + v * HH_LANES);
            for (size_t r = 0; r < n_rows; r++)
                sums[r][v] = hh_fma(hh_splat(left.first[r * left.stride + k]), entries, sums[r][v]);
        }
    }
    for (size_t r = 0; r < n_rows; r++)
        for (size_t v = 0; v < WIDE_VECTORS; v++)
            hh_store(out + r * out_stride + v * HH_LANES, sums[r][v]);
}

static HH_ALWAYS_INLINE void band(size_t n_rows, size_t depth, size_t width, hh_view left,
                                  hh_view right, bool add, double *out, size_t out_stride)
{
    if (n_rows <= FEW_ROWS)
        for (; width >= WIDE_VECTORS * HH_LANES; width -= WIDE_VECTORS * HH_LANES) {
            wide_tile(n_rows, depth, left, right, add, out, out_stride);
            right.first += WIDE_VECTORS * HH_LANES;
            out += WIDE_VECTORS * HH_LANES;
        }
    for (; width >= MOST_VECTORS * HH_LANES; width -= MOST_VECTORS * HH_LANES) {
        tile(n_rows, MOST_VECTORS, depth, left, right, add, out, out_stride);
        right.first += MOST_VECTORS * HH_LANES;
        out += MOST_VECTORS * HH_LANES;
    }
    if (width == 2 * HH_LANES)
        tile(n_rows, 2, depth, left, right, add, out, out_stride);
    else if (width == HH_LANES)
        tile(n_rows, 1, depth, left, right, add, out, out_stride);
}

void hh_product(size_t n_rows, size_t depth, size_t width, hh_view left, hh_view right, bool add,
                double *out, size_t out_stride)
{
    while (n_rows > 0) {
        const size_t step = n_rows >= MOST_ROWS ? MOST_ROWS : n_rows >= 4 ? 4 : n_rows;
        if (step == MOST_ROWS)
            band(MOST_ROWS, depth, width, left, right, add, out, out_stride);
        else if (step == 4)
            band(4, depth, width, left, right, add, out, out_stride);
        else if (step == 3)
            band(3, depth, width, left, right, add, out, out_stride);
        else if (step == 2)
            band(2, depth, width, left, right, add, out, out_stride);
        else
            band(1, depth, width, left, right, add, out, out_stride);
        left.first += step * left.stride;
        out += step * out_stride;
        n_rows -= step;
    }
}
