/* A vector of doubles as wide as the path being compiled.
 *
 * The build compiles each vector kernel once per path, with HH_PATH set to the path's name and
 * the matching instruction-set flags. Loads and stores need no alignment. */
#ifndef HH_VEC_H
#define HH_VEC_H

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
static inline double hh_total(hh_vec a) { return _mm512_reduce_add_pd(a); }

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
static inline double hh_total(hh_vec a)
{
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

#else
/* Plain C. Compilers map the pair onto SSE2 or NEON. */
#define HH_LANES 2
#define HH_REGISTERS 16
typedef struct { double lo, hi; } hh_vec;
static inline hh_vec hh_splat(double x) { return (hh_vec){x, x}; }
static inline hh_vec hh_load(const double *p) { return (hh_vec){p[0], p[1]}; }
static inline void hh_store(double *p, hh_vec a) { p[0] = a.lo; p[1] = a.hi; }
static inline hh_vec hh_add(hh_vec a, hh_vec b) { return (hh_vec){a.lo + b.lo, a.hi + b.hi}; }
static inline hh_vec hh_sub(hh_vec a, hh_vec b) { return (hh_vec){a.lo - b.lo, a.hi - b.hi}; }
static inline hh_vec hh_mul(hh_vec a, hh_vec b) { return (hh_vec){a.lo * b.lo, a.hi * b.hi}; }
static inline hh_vec hh_fma(hh_vec a, hh_vec b, hh_vec c) { return hh_add(hh_mul(a, b), c); }
static inline double hh_total(hh_vec a) { return a.lo + a.hi; }
#endif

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
