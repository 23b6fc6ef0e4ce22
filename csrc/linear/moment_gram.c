/* The covariance of the moments, sum of (z z') (x) (e e'), without storing the moments.
 *
 * Both factors are symmetric, so only pairs of instruments times pairs of goods are summed:
 * about half the products that a rank-k update of the moments needs. A slot is one vector of
 * products z[a] z[b], z[a] z[b + 1], ...; a tile of slots by pairs of goods stays in registers
 * while a block of rows, small enough for the first-level cache, streams past. */
#include <string.h>

#include "common/scratch.h"
#include "path.h"

enum { BLOCK_ROWS = 48, TILE_SLOTS = 3, TILE_PAIRS = HH_REGISTERS == 32 ? 7 : 3 };

typedef struct {
    size_t z_stride, n_pairs, n_slots; /* each rounded up to whole vectors or tiles */
    double *z;                         /* BLOCK_ROWS x z_stride */
    double *ee;                        /* tiles of pairs x BLOCK_ROWS x TILE_PAIRS */
    double *sums;                      /* n_slots x n_pairs x HH_LANES */
    size_t size;
} layout;

static size_t round_up(size_t count, size_t step) { return (count + step - 1) / step * step; }

static layout lay_out(const hh_moments *moments, double *work)
{
    layout w;
    size_t n_slots = 0;
    for (size_t a = 0; a < moments->n_instruments; a++)
        n_slots += a / HH_LANES + 1;
    w.n_slots = round_up(n_slots, TILE_SLOTS);
    w.n_pairs = round_up(moments->n_goods * (moments->n_goods + 1) / 2, TILE_PAIRS);
    /* The slots that fill the last tile read zeros just past the last instrument. */
    w.z_stride = hh_padded(moments->n_instruments + TILE_SLOTS);
    hh_scratch scratch = hh_scratch_on(work);
    w.z = hh_take(&scratch, BLOCK_ROWS * w.z_stride);
    w.ee = hh_take(&scratch, BLOCK_ROWS * w.n_pairs);
    w.sums = hh_take(&scratch, w.n_slots * w.n_pairs * HH_LANES);
    w.size = scratch.used;
    return w;
}

static void pack_block(const hh_moments *moments, const layout *w, size_t first, size_t n_rows)
{
    for (size_t i = 0; i < n_rows; i++) {
        memcpy(w->z + i * w->z_stride, moments->instruments + (first + i) * moments->n_instruments,
               moments->n_instruments * sizeof(double));
    }
    const double *e = moments->residuals + first * moments->n_goods;
    size_t pair = 0;
    for (size_t j = 0; j < moments->n_goods; j++) {
        for (size_t l = 0; l <= j; l++, pair++) {
            double *ee = w->ee + pair / TILE_PAIRS * BLOCK_ROWS * TILE_PAIRS + pair % TILE_PAIRS;
            for (size_t i = 0; i < n_rows; i++)
                ee[i * TILE_PAIRS] = e[i * moments->n_goods + j] * e[i * moments->n_goods + l];
        }
    }
}

static void add_tile(const layout *w, size_t n_rows, const size_t *a, const size_t *b,
                     const double *ee, double *sums)
{
    hh_vec tile[TILE_SLOTS][TILE_PAIRS];
    for (size_t s = 0; s < TILE_SLOTS; s++)
        for (size_t p = 0; p < TILE_PAIRS; p++)
            tile[s][p] = hh_load(sums + (s * w->n_pairs + p) * HH_LANES);
    for (size_t i = 0; i < n_rows; i++) {
        const double *z = w->z + i * w->z_stride;
        hh_vec zz[TILE_SLOTS];
        for (size_t s = 0; s < TILE_SLOTS; s++)
            zz[s] = hh_mul(hh_splat(z[a[s]]), hh_load(z + b[s]));
        for (size_t p = 0; p < TILE_PAIRS; p++) {
            hh_vec weight = hh_splat(ee[i * TILE_PAIRS + p]);
            for (size_t s = 0; s < TILE_SLOTS; s++)
                tile[s][p] = hh_fma(weight, zz[s], tile[s][p]);
        }
    }
    for (size_t s = 0; s < TILE_SLOTS; s++)
        for (size_t p = 0; p < TILE_PAIRS; p++)
            hh_store(sums + (s * w->n_pairs + p) * HH_LANES, tile[s][p]);
}

static void add_block(const layout *w, size_t n_rows)
{
    size_t next_a = 0, next_b = 0;
    for (size_t slot = 0; slot < w->n_slots; slot += TILE_SLOTS) {
        size_t a[TILE_SLOTS], b[TILE_SLOTS];
        for (size_t s = 0; s < TILE_SLOTS; s++) {
            a[s] = next_a;
            b[s] = next_b;
            next_b += HH_LANES;
            if (next_b > next_a) {
                next_a++;
                next_b = 0;
            }
        }
        for (size_t pair = 0; pair < w->n_pairs; pair += TILE_PAIRS) {
            add_tile(w, n_rows, a, b, w->ee + pair * BLOCK_ROWS,
                     w->sums + (slot * w->n_pairs + pair) * HH_LANES);
        }
    }
}

static void unpack(const hh_moments *moments, const layout *w, double *out)
{
    const size_t n_goods = moments->n_goods, side = moments->n_instruments * n_goods;
    size_t first_slot = 0;
    for (size_t a = 0; a < moments->n_instruments; a++) {
        for (size_t b = 0; b <= a; b++) {
            size_t slot = first_slot + b / HH_LANES;
            const double *sum = w->sums + slot * w->n_pairs * HH_LANES + b % HH_LANES;
            double *below = out + (a * side + b) * n_goods, *above = out + (b * side + a) * n_goods;
            for (size_t j = 0; j < n_goods; j++) {
                for (size_t l = 0; l <= j; l++, sum += HH_LANES) {
                    below[j * side + l] = below[l * side + j] = *sum;
                    above[j * side + l] = above[l * side + j] = *sum;
                }
            }
        }
        first_slot += a / HH_LANES + 1;
    }
}

size_t HH_ON_PATH(hh_moment_gram_work)(const hh_moments *moments)
{
    return lay_out(moments, NULL).size;
}

void HH_ON_PATH(hh_moment_gram)(const hh_moments *moments, double *work, double *out)
{
    memset(work, 0, lay_out(moments, NULL).size * sizeof(double));
    const layout w = lay_out(moments, work);
    for (size_t first = 0; first < moments->n_rows; first += BLOCK_ROWS) {
        size_t left = moments->n_rows - first, n_rows = left < BLOCK_ROWS ? left : BLOCK_ROWS;
        pack_block(moments, &w, first, n_rows);
        add_block(&w, n_rows);
    }
    unpack(moments, &w, out);
}
