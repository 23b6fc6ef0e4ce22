/* Interpolation at the Chebyshev nodes of the first kind on [-1, 1]. */
#ifndef HH_CHEBYSHEV_H
#define HH_CHEBYSHEV_H

/* Enough to interpolate a Gaussian over 3.6 bandwidths to 1e-13, and a whole number of vectors
 * on every path. */
enum { HH_NODES = 24 };

typedef struct {
    double nodes[HH_NODES];
    double barycentric[HH_NODES];
    double to_coefficients[HH_NODES * HH_NODES]; /* degree by node */
    double transposed[HH_NODES * HH_NODES];
} hh_chebyshev;

void hh_chebyshev_fill(hh_chebyshev *out);

#endif
