/* Factors a square matrix, and so finds out whether it is symmetric and positive semidefinite. */
#ifndef POLYOCP_ALGEBRA_SEMIDEFINITE_H
#define POLYOCP_ALGEBRA_SEMIDEFINITE_H

#include <math.h>

#include "../tables.h"
#include "vectors.h"

/* How far a correlation may be from that, as after a filter's rounding. */
#define ROUNDING ((real)(SINGLE_PRECISION ? 1e-4 : 1e-6))
#define EXHAUSTED ((real)(SINGLE_PRECISION ? 1e-6 : 1e-14))

/* The part of an entry that the factor's first columns leave open. */
static real unexplained(const real *matrix, const real *factor, int size, int columns, int a, int b)
{
    real rest = matrix[a * size + b];
    for (int c = 0; c < columns; c++) rest -= factor[a * size + c] * factor[b * size + c];
    return rest;
}

/* The diagonal entry with the largest share left open, or -1. Shares ignore units. */
static int next_pivot(const real *matrix, const real *factor, int size, int columns)
{
    int pivot = -1;
    real most = EXHAUSTED;
    for (int a = 0; a < size; a++) {
        const real whole = matrix[a * size + a];
        const real share = whole > 0 ? unexplained(matrix, factor, size, columns, a, a) / whole : 0;
        if (share > most) {
            most = share;
            pivot = a;
        }
    }
    return pivot;
}

/* Cholesky's method with pivoting, which singular matrices need. `factor` starts as zeros. Whatever
 * is not symmetric and semidefinite shows as a part that stays unexplained. */
static int has_factor(const real *matrix, real *factor, int size)
{
    for (int c = 0, pivot; c < size && (pivot = next_pivot(matrix, factor, size, c)) >= 0; c++) {
        const real root = ROOT(unexplained(matrix, factor, size, c, pivot, pivot));
        for (int a = 0; a < size; a++) {
            factor[a * size + c] = unexplained(matrix, factor, size, c, a, pivot) / root;
        }
    }
    for (int a = 0; a < size; a++) {
        for (int b = 0; b < size; b++) {
            const real allowed = ROUNDING * ROOT(matrix[a * size + a]) * ROOT(matrix[b * size + b]);
            const real rest = unexplained(matrix, factor, size, size, a, b);
            if (!(isfinite(allowed) && rest <= allowed && -rest <= allowed)) return 0;
        }
    }
    return 1;
}

#endif
