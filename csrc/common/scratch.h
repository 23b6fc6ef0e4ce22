/* Carves arrays out of a caller-owned block of doubles.
 *
 * A kernel lays its arrays out in one function, run once on a null block to learn the size and
 * once on the real block, so the two cannot disagree. */
#ifndef HH_SCRATCH_H
#define HH_SCRATCH_H

#include <stddef.h>
#include <stdint.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
/* NumPy reuses blocks below 1 KiB without freeing them, which would leave hh_take's marks behind.
 */
enum { HH_SPARE_DOUBLES = 128 };
#else
enum { HH_SPARE_DOUBLES = 0 };
#endif

enum { HH_CACHE_LINE_DOUBLES = 8 };

typedef struct {
    double *block;
    size_t used;
} hh_scratch;

static inline hh_scratch hh_scratch_on(double *block)
{
    if (block == NULL)
        return (hh_scratch){NULL, HH_CACHE_LINE_DOUBLES + HH_SPARE_DOUBLES};
    size_t past_line = (size_t)((uintptr_t)block / sizeof(double) % HH_CACHE_LINE_DOUBLES);
    return (hh_scratch){block, HH_CACHE_LINE_DOUBLES - past_line};
}

/* The next `count` doubles, starting on a cache line; null while only measuring. */
static inline double *hh_take(hh_scratch *scratch, size_t count)
{
    double *start = scratch->block ? scratch->block + scratch->used : NULL;
    size_t lines = (count + HH_CACHE_LINE_DOUBLES - 1) / HH_CACHE_LINE_DOUBLES;
    scratch->used += lines * HH_CACHE_LINE_DOUBLES;
#ifdef __SANITIZE_ADDRESS__
    /* The sanitizer sees one block. A forbidden line after each array shows it overruns within. */
    if (start != NULL) {
        ASAN_UNPOISON_MEMORY_REGION(start, lines * HH_CACHE_LINE_DOUBLES * sizeof(double));
        ASAN_POISON_MEMORY_REGION(scratch->block + scratch->used,
                                  HH_CACHE_LINE_DOUBLES * sizeof(double));
    }
    scratch->used += HH_CACHE_LINE_DOUBLES;
#endif
    return start;
}

#endif
