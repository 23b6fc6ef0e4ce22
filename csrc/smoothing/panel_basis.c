#include "smoothing/panel_basis.h"

#include <string.h>

#include "common/product.h"

enum { STRIP = 4, MANY_COLUMNS = 8 };

/* Runs the Chebyshev recurrence on several vectors of rows at once, to hide its latency. */
static HH_ALWAYS_INLINE void fill_strip(const hh_basis *s, double centre, const double *x,
                                        const double *weights, size_t count, size_t n_vectors,
                                        double *basis)
{
    const hh_vec scale = hh_splat(4.0 / s->width);
    hh_vec twice[STRIP], even[STRIP], odd[STRIP];
    for (size_t v = 0; v < n_vectors; v++) {
        const size_t i = v * HH_LANES;
        twice[v] = hh_first(count - i, hh_mul(hh_sub(hh_load(x + i), hh_splat(centre)), scale));
        even[v] = hh_first(count - i, weights ? hh_load(weights + i) : hh_splat(1.0));
        odd[v] = hh_mul(hh_mul(hh_splat(0.5), twice[v]), even[v]);
    }
    for (size_t k = s->depth; k > 0; k -= 2, basis += 2 * HH_BLOCK) {
        for (size_t v = 0; v < n_vectors; v++) {
            hh_store(basis + v * HH_LANES, even[v]);
            hh_store(basis + HH_BLOCK + v * HH_LANES, odd[v]);
            even[v] = hh_fms(twice[v], odd[v], even[v]);
            odd[v] = hh_fms(twice[v], even[v], odd[v]);
        }
    }
}

void hh_fill_basis(const hh_basis *s, const hh_panel *p, const double *at, const double *weights,
                   size_t count)
{
    const double centre = (p->index + 0.5) * s->width;
    for (size_t i = 0; i < count; i += STRIP * HH_LANES) {
        const double *x = at + i, *w = weights ? weights + i : NULL;
        switch (hh_padded(count - i) / HH_LANES) {
        case 1: fill_strip(s, centre, x, w, count - i, 1, s->values + i); break;
        case 2: fill_strip(s, centre, x, w, count - i, 2, s->values + i); break;
        case 3: fill_strip(s, centre, x, w, count - i, 3, s->values + i); break;
        default: fill_strip(s, centre, x, w, count - i, STRIP, s->values + i);
        }
    }
}

/* Adds the basis's products with two columns to two rows of moments. */
static void add_two_projections(const hh_basis *s, const double *a, const double *b, size_t count,
                                double *moments)
{
    for (size_t k = 0; k < s->depth; k += HH_DEGREES) {
        hh_vec sums[2][HH_DEGREES];
        for (size_t d = 0; d < HH_DEGREES; d++)
            sums[0][d] = sums[1][d] = hh_splat(0.0);
        for (size_t i = 0; i < count; i += HH_LANES) {
            for (size_t d = 0; d < HH_DEGREES; d++) {
                const hh_vec basis = hh_load(s->values + (k + d) * HH_BLOCK + i);
                sums[0][d] = hh_fma(basis, hh_load(a + i), sums[0][d]);
                sums[1][d] = hh_fma(basis, hh_load(b + i), sums[1][d]);
            }
        }
        hh_add_four_totals(sums[0], moments + k);
        hh_add_four_totals(sums[1], moments + HH_NODES + k);
    }
}

void hh_project(const hh_basis *s, const hh_sorted *rows, hh_panel *p)
{
    memset(p->moments, 0, (rows->n_columns + 1) * HH_NODES * sizeof(double));
    for (size_t first = p->start; first < p->stop; first += HH_BLOCK) {
        const size_t count = hh_smaller(HH_BLOCK, p->stop - first);
        hh_fill_basis(s, p, rows->x + first, rows->weights + first, count);
        if (rows->n_columns >= MANY_COLUMNS) {
            /* With many columns, turning the basis round costs less than summing lanes. */
            double turned[HH_BLOCK * HH_NODES];
            for (size_t i = 0; i < count; i++)
                for (size_t k = 0; k < HH_NODES; k++)
                    turned[i * HH_NODES + k] = k < s->depth ? s->values[k * HH_BLOCK + i] : 0.0;
            const hh_view values = {rows->values + first, rows->n_rows + HH_ROW_PADDING};
            hh_product(rows->n_columns, count, hh_padded(s->depth), values,
                       (hh_view){turned, HH_NODES}, true, p->moments, HH_NODES);
            continue;
        }
        for (size_t c = 0; c < rows->n_columns; c += 2) {
            const size_t other = hh_smaller(c + 1, rows->n_columns - 1);
            add_two_projections(s, hh_column(rows, c) + first, hh_column(rows, other) + first,
                                count, p->moments + c * HH_NODES);
        }
    }
    p->projected = true;
}
