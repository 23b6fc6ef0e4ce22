/* Gaussian elimination of a small symmetric matrix, on its upper triangle. */
#ifndef HH_SYMMETRIC_H
#define HH_SYMMETRIC_H

#include <stdbool.h>

#include "common/vec.h"

typedef struct {
    size_t size, stride; /* the stride is a whole number of vectors; spare entries are finite */
    double *entries;
    double *inverses; /* of the pivots; zero for a direction without curvature */
} hh_symmetric;

/* Eliminates the first rows, which leaves their Schur complement in the rest. Directions without
 * positive curvature are skipped. Returns whether there were none. */
bool HH_ON_PATH(hh_eliminate)(const hh_symmetric *matrix, size_t n_pivots);
#define hh_eliminate HH_ON_PATH(hh_eliminate)

/* Solves in place with a matrix whose rows are all eliminated. */
void HH_ON_PATH(hh_substitute)(const hh_symmetric *matrix, double *values);
#define hh_substitute HH_ON_PATH(hh_substitute)

#endif
