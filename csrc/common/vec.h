/* A vector of doubles as wide as the path being compiled.
 *
 * The build compiles each vector kernel once per path, with HH_PATH set to the path's name and
 * the matching instruction-set flags. Loads and stores need no alignment. */
#ifndef HH_VEC_H
#define HH_VEC_H

#include <math.h>
#include <stddef.h>

#define HH_PASTE(name, path) name##_##path
#define HH_EXPAND(name, path) HH_PASTE(name, path)
#define HH_ON_PATH(name) HH_EXPAND(name, HH_PATH)

#if defined(__GNUC__)
#define HH_ALWAYS_INLINE inline __attribute__((always_inline))
#else
#define HH_ALWAYS_INLINE inline
#endif

#if defined(__AVX512F__)
#include <immintrin.h>
#define HH_LANES 8
#define HH_REGISTERS 32
typedef __m512d hh_vec;
static inline hh_vec hh_splat(double x) { return _mm512_set1_pd(x); }
static inline hh_vec hh_load(const double *p) { return _mm512_loadu_pd(p); }
static inline void hh_store(double *p, hh_vec a) { _mm512_storeu_pd(p, a); }
static inline hh_vec hh_add(hh_vec a, hh_vec b) { return _mm512_add_pd(a, b); }
static inline hh_vec hh_sub(hh_vec a, hh_vec b) { return _mm512_sub_pd(a, b); }
static inline hh_vec hh_mul(hh_vec a, hh_vec b) { return _mm512_mul_pd(a, b); }
static inline hh_vec hh_fma(hh_vec a, hh_vec b, hh_vec c) { return _mm512_fmadd_pd(a, b, c); }
static inline hh_vec hh_fms(hh_vec a, hh_vec b, hh_vec c) { return _mm512_fmsub_pd(a, b, c); }
static inline __m256d hh_to_four(hh_vec a)
{
    return _mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1));
}
static inline hh_vec hh_div(hh_vec a, hh_vec b) { return _mm512_div_pd(a, b); }
static inline hh_vec hh_min(hh_vec a, hh_vec b) { return _mm512_min_pd(a, b); }
static inline hh_vec hh_max(hh_vec a, hh_vec b) { return _mm512_max_pd(a, b); }
static inline double hh_total(hh_vec a) { return _mm512_reduce_add_pd(a); }
static inline hh_vec hh_where_positive(hh_vec test, hh_vec a)
{
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(test, _mm512_setzero_pd(), _CMP_GT_OQ), a);
}
static inline hh_vec hh_select(hh_vec test, hh_vec a, hh_vec b)
{
    return _mm512_mask_mov_pd(b, _mm512_cmp_pd_mask(test, _mm512_setzero_pd(), _CMP_GT_OQ), a);
}
static inline unsigned hh_positive_lanes(hh_vec test)
{
    return _mm512_cmp_pd_mask(test, _mm512_setzero_pd(), _CMP_GT_OQ);
}
static inline hh_vec hh_exponent(hh_vec a) { return _mm512_getexp_pd(a); }
static inline hh_vec hh_low_bits_as_exponent(hh_vec a)
{
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(a), 52));
}

#elif defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define HH_LANES 4
#define HH_REGISTERS 16
typedef __m256d hh_vec;
static inline hh_vec hh_splat(double x) { return _mm256_set1_pd(x); }
static inline hh_vec hh_load(const double *p) { return _mm256_loadu_pd(p); }
static inline void hh_store(double *p, hh_vec a) { _mm256_storeu_pd(p, a); }
static inline hh_vec hh_add(hh_vec a, hh_vec b) { return _mm256_add_pd(a, b); }
static inline hh_vec hh_sub(hh_vec a, hh_vec b) { return _mm256_sub_pd(a, b); }
static inline hh_vec hh_mul(hh_vec a, hh_vec b) { return _mm256_mul_pd(a, b); }
static inline hh_vec hh_fma(hh_vec a, hh_vec b, hh_vec c) { return _mm256_fmadd_pd(a, b, c); }
static inline hh_vec hh_fms(hh_vec a, hh_vec b, hh_vec c) { return _mm256_fmsub_pd(a, b, c); }
static inline __m256d hh_to_four(hh_vec a) { return a; }
static inline hh_vec hh_div(hh_vec a, hh_vec b) { return _mm256_div_pd(a, b); }
static inline hh_vec hh_min(hh_vec a, hh_vec b) { return _mm256_min_pd(a, b); }
static inline hh_vec hh_max(hh_vec a, hh_vec b) { return _mm256_max_pd(a, b); }
static inline hh_vec hh_where_positive(hh_vec test, hh_vec a)
{
    return _mm256_and_pd(_mm256_cmp_pd(test, _mm256_setzero_pd(), _CMP_GT_OQ), a);
}
static inline hh_vec hh_select(hh_vec test, hh_vec a, hh_vec b)
{
    return _mm256_blendv_pd(b, a, _mm256_cmp_pd(test, _mm256_setzero_pd(), _CMP_GT_OQ));
}
static inline unsigned hh_positive_lanes(hh_vec test)
{
    return (unsigned)_mm256_movemask_pd(_mm256_cmp_pd(test, _mm256_setzero_pd(), _CMP_GT_OQ));
}
static inline hh_vec hh_exponent(hh_vec a)
{
    const hh_vec biased = _mm256_castsi256_pd(_mm256_srli_epi64(_mm256_castpd_si256(a), 52));
    return hh_sub(_mm256_or_pd(biased, hh_splat(0x1p52)), hh_splat(0x1p52 + 1023.0));
}
static inline hh_vec hh_low_bits_as_exponent(hh_vec a)
{
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a), 52));
}
static inline double hh_total(hh_vec a)
{
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

#else
/* Plain C. Compilers map the pair onto SSE2 or NEON. */
#define HH_LANES 2
#define HH_REGISTERS 16
typedef struct {
    double lo, hi;
} hh_vec;
static inline hh_vec hh_splat(double x) { return (hh_vec){x, x}; }
static inline hh_vec hh_load(const double *p) { return (hh_vec){p[0], p[1]}; }
static inline void hh_store(double *p, hh_vec a)
{
    p[0] = a.lo;
    p[1] = a.hi;
}
static inline hh_vec hh_add(hh_vec a, hh_vec b) { return (hh_vec){a.lo + b.lo, a.hi + b.hi}; }
static inline hh_vec hh_sub(hh_vec a, hh_vec b) { return (hh_vec){a.lo - b.lo, a.hi - b.hi}; }
static inline hh_vec hh_mul(hh_vec a, hh_vec b) { return (hh_vec){a.lo * b.lo, a.hi * b.hi}; }
static inline hh_vec hh_fma(hh_vec a, hh_vec b, hh_vec c) { return hh_add(hh_mul(a, b), c); }
static inline hh_vec hh_fms(hh_vec a, hh_vec b, hh_vec c) { return hh_sub(hh_mul(a, b), c); }
static inline hh_vec hh_div(hh_vec a, hh_vec b) { return (hh_vec){a.lo / b.lo, a.hi / b.hi}; }
static inline hh_vec hh_min(hh_vec a, hh_vec b)
{
    return (hh_vec){a.lo < b.lo ? a.lo : b.lo, a.hi < b.hi ? a.hi : b.hi};
}
static inline hh_vec hh_max(hh_vec a, hh_vec b)
{
    return (hh_vec){a.lo > b.lo ? a.lo : b.lo, a.hi > b.hi ? a.hi : b.hi};
}
static inline double hh_total(hh_vec a) { return a.lo + a.hi; }
static inline hh_vec hh_where_positive(hh_vec test, hh_vec a)
{
    return (hh_vec){test.lo > 0.0 ? a.lo : 0.0, test.hi > 0.0 ? a.hi : 0.0};
}
static inline hh_vec hh_select(hh_vec test, hh_vec a, hh_vec b)
{
    return (hh_vec){test.lo > 0.0 ? a.lo : b.lo, test.hi > 0.0 ? a.hi : b.hi};
}
static inline unsigned hh_positive_lanes(hh_vec test)
{
    return (test.lo > 0.0 ? 1u : 0u) | (test.hi > 0.0 ? 2u : 0u);
}
#endif

static inline hh_vec hh_neg(hh_vec a) { return hh_sub(hh_splat(0.0), a); }
static inline hh_vec hh_abs(hh_vec a) { return hh_max(hh_neg(a), a); }

/* The first lane in a non-empty result of hh_positive_lanes. */
static inline size_t hh_lowest_lane(unsigned lanes)
{
#if defined(__GNUC__)
    return (size_t)__builtin_ctz(lanes);
#else
    size_t lane = 0;
    while (!(lanes >> lane & 1))
        lane++;
    return lane;
#endif
}

/* exp(a) to a few units in the last place, for a between -700 and 700. */
static inline hh_vec hh_exp(hh_vec a)
{
#if HH_LANES == 2
    return (hh_vec){exp(a.lo), exp(a.hi)};
#else
    /* Adding this rounds to a whole number and leaves it, plus the exponent's bias, in the low
     * bits. The logarithm of 2 is split in two so that the remainder is exact. */
    const hh_vec rounder = hh_splat(0x1.8p52 + 1023.0);
    const hh_vec shifted = hh_fma(a, hh_splat(0x1.71547652b82fep0), rounder);
    const hh_vec power = hh_sub(shifted, rounder);
    hh_vec rest = hh_fma(power, hh_splat(-0x1.62e42fefa39efp-1), a);
    rest = hh_fma(power, hh_splat(-0x1.abc9e3b39803fp-56), rest);
    static const double taylor[] = {
        1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040, 1.0 / 720,
        1.0 / 120,      1.0 / 24,      1.0 / 6,      1.0 / 2,     1.0,        1.0,
    };
    hh_vec sum = hh_splat(1.0 / 479001600);
    for (size_t k = 0; k < sizeof taylor / sizeof *taylor; k++)
        sum = hh_fma(sum, rest, hh_splat(taylor[k]));
    return hh_mul(sum, hh_low_bits_as_exponent(shifted));
#endif
}

/* log(a) to a few units in the last place, for a between 1e-300 and 1e300. */
static inline hh_vec hh_log(hh_vec a)
{
#if HH_LANES == 2
    return (hh_vec){log(a.lo), log(a.hi)};
#else
    /* a = 2^power m with m within a factor sqrt(2) of 1, and log(m) = 2 atanh((m - 1) / (m + 1)).
     */
    const hh_vec one = hh_splat(1.0), power = hh_exponent(hh_mul(a, hh_splat(1.4142135623730951)));
    const hh_vec m = hh_mul(a, hh_low_bits_as_exponent(hh_sub(hh_splat(0x1.8p52 + 1023.0), power)));
    const hh_vec ratio = hh_div(hh_sub(m, one), hh_add(m, one)), square = hh_mul(ratio, ratio);
    hh_vec sum = hh_splat(2.0 / 21);
    for (int odd = 19; odd > 0; odd -= 2)
        sum = hh_fma(sum, square, hh_splat(2.0 / odd));
    return hh_fma(power, hh_splat(0x1.62e42fefa39efp-1), hh_mul(sum, ratio));
#endif
}

/* out[i] += the total of a[i], for four vectors. */
static inline void hh_add_four_totals(const hh_vec *a, double *out)
{
#if HH_LANES == 2
    for (size_t i = 0; i < 4; i++)
        out[i] += hh_total(a[i]);
#else
    const __m256d ab = _mm256_hadd_pd(hh_to_four(a[0]), hh_to_four(a[1]));
    const __m256d cd = _mm256_hadd_pd(hh_to_four(a[2]), hh_to_four(a[3]));
    const __m256d totals =
        _mm256_add_pd(_mm256_permute2f128_pd(ab, cd, 0x21), _mm256_blend_pd(ab, cd, 0xc));
    _mm256_storeu_pd(out, _mm256_add_pd(_mm256_loadu_pd(out), totals));
#endif
}

/* a in the first `count` lanes, zero in the rest. */
static inline hh_vec hh_first(size_t count, hh_vec a)
{
    static const double lane[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return count >= HH_LANES ? a
                             : hh_where_positive(hh_sub(hh_splat((double)count), hh_load(lane)), a);
}

/* The least whole number of vectors that holds `count` doubles, in doubles. */
static inline size_t hh_padded(size_t count)
{
    return (count + HH_LANES - 1) / HH_LANES * HH_LANES;
}

/* y += a x over `padded` doubles. */
static inline void hh_axpy(size_t padded, double a, const double *x, double *y)
{
    for (size_t i = 0; i < padded; i += HH_LANES)
        hh_store(y + i, hh_fma(hh_splat(a), hh_load(x + i), hh_load(y + i)));
}

#endif
