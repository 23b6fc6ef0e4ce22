/* The standard normal distribution in logs, finite and accurate however far out. */
#ifndef HH_NORMAL_H
#define HH_NORMAL_H

#include "common/vec.h"

static inline hh_vec hh_log_normal_pdf(hh_vec u)
{
    return hh_fms(hh_mul(hh_splat(-0.5), u), u, hh_splat(0.91893853320467274178));
}

/* Phi(-z) / phi(z) for z >= 0. Times z + 5, it is a polynomial in (z - 5) / (z + 5) to 5e-17; the
 * coefficients interpolate it at 24 Chebyshev nodes. */
static inline hh_vec hh_mills_ratio(hh_vec z)
{
    static const double descending[] = {
        -3.5573872689803867e-10, -1.9658975117262993e-09, 3.314020668482012e-09,
        2.3233082810126316e-08,  -1.7716963082651302e-08, -1.6895078588786814e-07,
        9.714014063729512e-08,   1.0865133209531299e-06,  -8.364769829555506e-07,
        -6.940506858753588e-06,  9.975019887056722e-06,   4.1812674011026156e-05,
        -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514,
        -0.001999962068763271,   -0.007503282824110726,   0.05212550242204108,
        -0.17325473408686237,    0.4136447157321585,      -0.7859110755465564,
        1.2415470615738775,      -1.66786659518896,       1.9280810471531575,
    };
    const hh_vec inverse = hh_div(hh_splat(1.0), hh_add(z, hh_splat(5.0)));
    const hh_vec t = hh_mul(hh_sub(z, hh_splat(5.0)), inverse), square = hh_mul(t, t);
    hh_vec odd = hh_splat(0.0), even = hh_splat(0.0);
    for (size_t k = 0; k < sizeof descending / sizeof *descending; k += 2) {
        odd = hh_fma(odd, square, hh_splat(descending[k]));
        even = hh_fma(even, square, hh_splat(descending[k + 1]));
    }
    return hh_mul(hh_fma(odd, t, even), inverse);
}

/* log Phi(u) and its first two derivatives. */
typedef struct {
    hh_vec value, slope, curvature;
} hh_log_tail;

static HH_ALWAYS_INLINE hh_log_tail hh_log_normal_cdf(hh_vec u)
{
    const hh_vec one = hh_splat(1.0), mills = hh_mills_ratio(hh_abs(u));
    const hh_vec log_density = hh_log_normal_pdf(u);
    /* Cut off before products of the density become denormal, and slow. */
    const hh_vec density = hh_exp(hh_max(log_density, hh_splat(-300.0)));
    /* Phi(u) on the right, and Phi(u) / phi(u) on the left. */
    const hh_vec mass = hh_select(u, hh_sub(one, hh_mul(density, mills)), mills);
    hh_log_tail out;
    out.value = hh_add(hh_log(mass), hh_select(u, hh_splat(0.0), log_density));
    out.slope = hh_div(hh_select(u, density, one), mass);
    out.curvature =
        hh_neg(hh_max(hh_min(hh_mul(out.slope, hh_add(out.slope, u)), one), hh_splat(0.0)));
    return out;
}

#endif
