/* Gaussian sums at one target, each term accurate relative to itself.
 *
 * The sorted rows are halved again and again. Where the kernel varies little over a node of that
 * tree, HH_NODES proxies at Chebyshev nodes stand in for its rows; otherwise the node is opened.
 * A target so meets a number of nodes that grows only with the logarithm of the rows, whatever
 * its bandwidth and however far it lies from them. Proxies are built when first needed. */
#ifndef HH_GAUSSIAN_TREE_H
#define HH_GAUSSIAN_TREE_H

#include "common/scratch.h"
#include "common/vec.h"
#include "kernels.h"
#include "smoothing/chebyshev.h"

#define HH_NO_ROW SIZE_MAX

typedef struct {
    const hh_sorted *rows;
    const hh_chebyshev *chebyshev;
    size_t n_nodes;
    double *proxies; /* n_nodes x n_columns x HH_NODES; node i has children 2i and 2i + 1 */
    unsigned char *built;
} hh_tree;

typedef struct {
    double at, bandwidth, log_ceiling;
    size_t max_power, left_out;
} hh_target;

/* Lays the tree out, and empties it unless the scratch is only measuring. */
hh_tree HH_ON_PATH(hh_take_tree)(hh_scratch *scratch, const hh_sorted *rows,
                                 const hh_chebyshev *chebyshev);
#define hh_take_tree HH_ON_PATH(hh_take_tree)

/* One target of gaussian_sums in kernels.h. At least one row must remain. */
void HH_ON_PATH(hh_tree_sums)(const hh_tree *tree, const hh_target *target, double *sums,
                              double *anchor, double *log_scale);
#define hh_tree_sums HH_ON_PATH(hh_tree_sums)

/* The first of the ascending x[start..stop) that is at least `value`, or above it. */
static inline size_t hh_first_from(const double *x, size_t start, size_t stop, double value,
                                   int strictly)
{
    while (start < stop) {
        size_t middle = start + (stop - start) / 2;
        if (strictly ? x[middle] <= value : x[middle] < value)
            start = middle + 1;
        else
            stop = middle;
    }
    return start;
}

#endif
