/* Matrix products too small for BLAS. */
#ifndef HH_PRODUCT_H
#define HH_PRODUCT_H

#include <stdbool.h>

#include "common/vec.h"

typedef struct {
    const double *first;
    size_t stride; /* between rows */
} hh_view;

/* out = left right, or out += left right. left is n_rows x depth; right is depth x width, and
 * width is a whole number of vectors. */
void HH_ON_PATH(hh_product)(size_t n_rows, size_t depth, size_t width, hh_view left, hh_view right,
                            bool add, double *out, size_t out_stride);
#define hh_product HH_ON_PATH(hh_product)

#endif
