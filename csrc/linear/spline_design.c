/* The slope-parameterised linear spline design. */
#include "kernels.h"

void hh_spline_design(size_t n_rows, const double *factor, size_t n_splines, const double *knots,
                      double *out)
{
    if (n_splines == 0)
        return;
    const size_t last = n_splines - 1;
    for (size_t i = 0; i < n_rows; i++) {
        const double x = factor[i];
        double *row = out + i * n_splines;
        for (size_t p = 1; p < last; p++) {
            double capped = x < knots[p + 1] ? x : knots[p + 1];
            double past = capped - knots[p];
            row[p] = past > 0.0 ? past : 0.0;
        }
        row[last] = x > knots[last] ? x - knots[last] : 0.0;
        row[0] = last == 0 || x < knots[1] ? x : knots[1];
    }
}
