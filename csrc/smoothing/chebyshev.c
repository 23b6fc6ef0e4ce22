#include "smoothing/chebyshev.h"

#include <math.h>

void hh_chebyshev_fill(hh_chebyshev *out)
{
    /* Every angle needed is a multiple of pi / (2 HH_NODES), so a quarter turn gives them all. */
    enum { QUARTER = HH_NODES, HALF = 2 * HH_NODES, TURN = 4 * HH_NODES };
    double cosine[TURN + 1];
    for (int i = 0; i <= QUARTER; i++) {
        double value = sin(3.14159265358979323846 * (QUARTER - i) / HALF);
        cosine[HALF - i] = cosine[HALF + i] = -value;
        cosine[i] = cosine[TURN - i] = value;
    }
    for (int j = 0; j < HH_NODES; j++) {
        out->nodes[j] = cosine[2 * j + 1];
        out->barycentric[j] = (j % 2 ? -1 : 1) * cosine[(2 * j + 1 + 3 * QUARTER) % TURN];
        for (int k = 0; k < HH_NODES; k++) {
            double entry = (k ? 2.0 : 1.0) / HH_NODES * cosine[k * (2 * j + 1) % TURN];
            out->to_coefficients[k * HH_NODES + j] = out->transposed[j * HH_NODES + k] = entry;
        }
    }
}
