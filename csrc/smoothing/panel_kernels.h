/* The Gaussian between two panels of equal width, as a double Chebyshev series.
 *
 * It depends only on how many panels apart they are, so one set of matrices serves the whole
 * axis. A matrix takes a source panel's Chebyshev moments to the coefficients of its
 * contribution to the sums on the target panel. */
#ifndef HH_PANEL_KERNELS_H
#define HH_PANEL_KERNELS_H

#include "common/vec.h"
#include "smoothing/chebyshev.h"

enum {
    HH_REACH = 6, /* panels on each side; the Gaussian must be negligible beyond */
    HH_OFFSETS = 2 * HH_REACH + 1,
    HH_PANEL_MATRIX = HH_NODES * HH_NODES,
};

/* Series terms below this are dropped. It is the error of a sum per unit of nearby weight. */
#define HH_PANEL_TOLERANCE 1e-13

typedef struct {
    double *matrices;         /* HH_OFFSETS matrices, source degree by target degree */
    size_t depth[HH_OFFSETS]; /* the degrees that matter, on both sides; 0 if none */
} hh_panel_kernel;

/* Fills kernels[p], for p up to max_power, with u^p exp(-(x - target)^2 / 2h^2), where u is
 * x - target in units of half a panel. width_in_bandwidths is a panel's width over h. Returns
 * the largest depth. */
size_t HH_ON_PATH(hh_fill_panel_kernels)(const hh_chebyshev *chebyshev, double width_in_bandwidths,
                                         size_t reach, size_t max_power, hh_panel_kernel *kernels);
#define hh_fill_panel_kernels HH_ON_PATH(hh_fill_panel_kernels)

#endif
