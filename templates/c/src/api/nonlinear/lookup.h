/* Finds the piece of a table or a spline in which a value lies. */
#ifndef POLYOCP_NONLINEAR_LOOKUP_H
#define POLYOCP_NONLINEAR_LOOKUP_H

#include "../tables.h"

/* The last of the rising starts that is not above x, or else the first. Any x gives a valid index. */
static inline int find_piece(const real *starts, int count, real x)
{
    int first = 0;
    while (count > 1) {
        const int half = count / 2;
        first += x < starts[first + half] ? 0 : half;
        count -= half;
    }
    return first;
}

#endif
