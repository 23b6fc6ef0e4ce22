#include "smoothing/panel_kernels.h"

#include <string.h>

#include "common/product.h"

static bool exceeds(const double *row, double size)
{
    hh_vec largest = hh_splat(0.0);
    for (size_t v = 0; v < HH_NODES; v += HH_LANES)
        largest = hh_max(largest, hh_abs(hh_load(row + v)));
    return hh_positive_lanes(hh_sub(largest, hh_splat(size))) != 0;
}

/* Reflecting both panels changes the sign of odd degrees and of odd powers of u. */
static void reflect(const double *matrix, size_t power, double *out)
{
    static const double signs[] = {1, -1, 1, -1, 1, -1, 1, -1, 1};
    for (size_t j = 0; j < HH_NODES; j++) {
        const hh_vec sign = hh_load(signs + (j + power) % 2);
        for (size_t v = j * HH_NODES; v < (j + 1) * HH_NODES; v += HH_LANES)
            hh_store(out + v, hh_mul(sign, hh_load(matrix + v)));
    }
}

/* Takes each column from values at the nodes to coefficients. The nodes mirror each other, so even
 * degrees need only the sums of opposite rows, and odd ones their differences. */
static void transform_columns(const hh_chebyshev *chebyshev, const double *values, double *out)
{
    enum { HALF = HH_NODES / 2 };
    double folded[2][HALF * HH_NODES];
    for (size_t j = 0; j < HALF; j++)
        for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
            const hh_vec upper = hh_load(values + j * HH_NODES + v);
            const hh_vec lower = hh_load(values + (HH_NODES - 1 - j) * HH_NODES + v);
            hh_store(folded[0] + j * HH_NODES + v, hh_add(upper, lower));
            hh_store(folded[1] + j * HH_NODES + v, hh_sub(upper, lower));
        }
    for (size_t odd = 0; odd < 2; odd++)
        hh_product(HALF, HALF, HH_NODES,
                   (hh_view){chebyshev->to_coefficients + odd * HH_NODES, 2 * HH_NODES},
                   (hh_view){folded[odd], HH_NODES}, false, out + odd * HH_NODES, 2 * HH_NODES);
}

/* Fills the series of samples that are source nodes by target nodes; returns its depth. */
static size_t fill_series(const hh_chebyshev *chebyshev, const double *samples, double *out)
{
    double half[HH_PANEL_MATRIX];
    transform_columns(chebyshev, samples, half);
    /* A coefficient is at most twice its row's largest value, so small rows need no transform. */
    size_t n_rows = HH_NODES;
    while (n_rows > 0 && !exceeds(half + (n_rows - 1) * HH_NODES, HH_PANEL_TOLERANCE / 2))
        n_rows--;
    hh_product(n_rows, HH_NODES, HH_NODES, (hh_view){half, HH_NODES},
               (hh_view){chebyshev->transposed, HH_NODES}, false, out, HH_NODES);
    memset(out + n_rows * HH_NODES, 0, (HH_NODES - n_rows) * HH_NODES * sizeof(double));
    /* Swapping source and target transposes it up to signs, so one depth serves both sides. */
    while (n_rows > 0 && !exceeds(out + (n_rows - 1) * HH_NODES, HH_PANEL_TOLERANCE))
        n_rows--;
    return n_rows;
}

/* Moves the Gaussian between the nodes of one panel to panels `shift` half widths apart, which
 * multiplies it by one factor for the source and one for the target. */
static void shift_gaussian(const hh_chebyshev *chebyshev, const double *within, double rate,
                           double shift, double *out)
{
    double sources[HH_NODES], targets[HH_NODES];
    for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
        const hh_vec slope = hh_splat(2 * rate * shift), nodes = hh_load(chebyshev->nodes + v);
        const hh_vec quarter = hh_splat(shift / 4);
        hh_store(sources + v, hh_exp(hh_mul(slope, hh_add(quarter, nodes))));
        hh_store(targets + v, hh_exp(hh_mul(slope, hh_sub(quarter, nodes))));
    }
    for (size_t j = 0; j < HH_NODES; j++)
        for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
            const hh_vec factor = hh_mul(hh_splat(sources[j]), hh_load(targets + v));
            hh_store(out + j * HH_NODES + v, hh_mul(factor, hh_load(within + j * HH_NODES + v)));
        }
}

size_t hh_fill_panel_kernels(const hh_chebyshev *chebyshev, double width_in_bandwidths,
                             size_t reach, size_t max_power, hh_panel_kernel *kernels)
{
    const double rate = -0.125 * width_in_bandwidths * width_in_bandwidths;
    size_t deepest = 0;
    for (size_t p = 0; p <= max_power; p++)
        memset(kernels[p].depth, 0, sizeof kernels[p].depth);

    double u[HH_PANEL_MATRIX], within[HH_PANEL_MATRIX], samples[HH_PANEL_MATRIX];
    for (size_t j = 0; j < HH_NODES; j++)
        for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
            const hh_vec apart =
                hh_sub(hh_splat(chebyshev->nodes[j]), hh_load(chebyshev->nodes + v));
            hh_store(u + j * HH_NODES + v, apart);
            hh_store(within + j * HH_NODES + v,
                     hh_exp(hh_mul(hh_splat(rate), hh_mul(apart, apart))));
        }
    for (size_t offset = 0; offset <= reach; offset++) {
        const double shift = 2.0 * (double)offset, gap = fmax(shift - 2.0, 0.0);
        if (exp(rate * gap * gap) * pow(1.0 + gap, (double)max_power) < HH_PANEL_TOLERANCE)
            break;
        shift_gaussian(chebyshev, within, rate, shift, samples);
        for (size_t p = 0; p <= max_power; p++) {
            if (p > 0)
                for (size_t v = 0; v < HH_PANEL_MATRIX; v += HH_LANES)
                    hh_store(samples + v,
                             hh_mul(hh_load(samples + v), hh_add(hh_splat(shift), hh_load(u + v))));
            double *ahead = kernels[p].matrices + (HH_REACH + offset) * HH_PANEL_MATRIX;
            const size_t depth = fill_series(chebyshev, samples, ahead);
            if (offset > 0)
                reflect(ahead, p, kernels[p].matrices + (HH_REACH - offset) * HH_PANEL_MATRIX);
            kernels[p].depth[HH_REACH + offset] = kernels[p].depth[HH_REACH - offset] = depth;
            deepest = depth > deepest ? depth : deepest;
        }
    }
    return deepest;
}
