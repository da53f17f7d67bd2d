/* Gaussian elimination with row pivots. A singular matrix gives results that are not finite. */
#ifndef POLYOCP_ALGEBRA_ELIMINATION_H
#define POLYOCP_ALGEBRA_ELIMINATION_H

#include "../tables.h"
#include "vectors.h"

static inline void swap_rows(real *first, real *second, int width)
{
    for (int c = 0; first != second && c < width; c++) {
        const real kept = first[c];
        first[c] = second[c];
        second[c] = kept;
    }
}

/* Leaves L below the diagonal and U above it, with the inverses of U's diagonal on it. */
static inline void eliminate(real *matrix, int size, int *pivots)
{
    for (int c = 0; c < size; c++) {
        real *own = matrix + c * size;
        pivots[c] = c;
        for (int a = c + 1; a < size; a++) {
            if (magnitude(matrix[a * size + c]) > magnitude(matrix[pivots[c] * size + c])) pivots[c] = a;
        }
        swap_rows(own, matrix + pivots[c] * size, size);
        own[c] = 1 / own[c];
        for (int a = c + 1; a < size; a++) {
            real *row = matrix + a * size;
            if (row[c] != 0) add_multiple(row + c + 1, -(row[c] *= own[c]), own + c + 1, size - c - 1);
        }
    }
}

/* Solves in place for right sides that have `width` columns. */
static inline void substitute(const real *factors, int size, const int *pivots, real *sides, int width)
{
    for (int a = 0; a < size; a++) swap_rows(sides + a * width, sides + pivots[a] * width, width);
    for (int a = 0; a < size; a++) {
        for (int b = 0; b < a; b++) {
            if (factors[a * size + b] != 0) add_multiple(sides + a * width, -factors[a * size + b], sides + b * width, width);
        }
    }
    for (int a = size - 1; a >= 0; a--) {
        for (int b = a + 1; b < size; b++) {
            if (factors[a * size + b] != 0) add_multiple(sides + a * width, -factors[a * size + b], sides + b * width, width);
        }
        for (int c = 0; c < width; c++) sides[a * width + c] *= factors[a * size + a];
    }
}

#endif
