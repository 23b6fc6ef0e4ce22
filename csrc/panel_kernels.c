#include "panel_kernels.h"

#include <string.h>

#include "product.h"

/* Swapping source and target transposes a matrix up to signs, so one depth serves both sides. */
static size_t depth_of(const double *matrix)
{
    for (size_t depth = HH_NODES; depth > 0; depth--)
        for (size_t k = 0; k < depth; k++)
            if (fabs(matrix[(depth - 1) * HH_NODES + k]) > HH_PANEL_TOLERANCE)
                return depth;
    return 0;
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

size_t hh_fill_panel_kernels(const hh_chebyshev *chebyshev, double width_in_bandwidths,
                             size_t reach, size_t max_power, hh_panel_kernel *kernels)
{
    const double rate = -0.125 * width_in_bandwidths * width_in_bandwidths;
    size_t deepest = 0;
    for (size_t p = 0; p <= max_power; p++)
        memset(kernels[p].depth, 0, sizeof kernels[p].depth);

    for (size_t offset = 0; offset <= reach; offset++) {
        const double gap = offset > 0 ? 2.0 * (double)(offset - 1) : 0.0;
        if (exp(rate * gap * gap) * pow(1.0 + gap, (double)max_power) < HH_PANEL_TOLERANCE)
            break;
        double u[HH_PANEL_MATRIX], samples[HH_PANEL_MATRIX], half[HH_PANEL_MATRIX];
        for (size_t j = 0; j < HH_NODES; j++) {
            const hh_vec source = hh_splat(2.0 * (double)offset + chebyshev->nodes[j]);
            for (size_t v = 0; v < HH_NODES; v += HH_LANES) {
                const hh_vec apart = hh_sub(source, hh_load(chebyshev->nodes + v));
                hh_store(u + j * HH_NODES + v, apart);
                hh_store(samples + j * HH_NODES + v,
                         hh_exp(hh_mul(hh_splat(rate), hh_mul(apart, apart))));
            }
        }
        for (size_t p = 0; p <= max_power; p++) {
            double *ahead = kernels[p].matrices + (HH_REACH + offset) * HH_PANEL_MATRIX;
            hh_product(HH_NODES, HH_NODES, HH_NODES,
                       (hh_view){chebyshev->to_coefficients, HH_NODES},
                       (hh_view){samples, HH_NODES}, false, half, HH_NODES);
            hh_product(HH_NODES, HH_NODES, HH_NODES, (hh_view){half, HH_NODES},
                       (hh_view){chebyshev->transposed, HH_NODES}, false, ahead, HH_NODES);
            if (offset > 0)
                reflect(ahead, p, kernels[p].matrices + (HH_REACH - offset) * HH_PANEL_MATRIX);
            const size_t depth = depth_of(ahead);
            kernels[p].depth[HH_REACH + offset] = kernels[p].depth[HH_REACH - offset] = depth;
            deepest = depth > deepest ? depth : deepest;
            for (size_t v = 0; v < HH_PANEL_MATRIX; v += HH_LANES)
                hh_store(samples + v, hh_mul(hh_load(samples + v), hh_load(u + v)));
        }
    }
    return deepest;
}
