/* Small operations on vectors. */
#ifndef POLYOCP_ALGEBRA_VECTORS_H
#define POLYOCP_ALGEBRA_VECTORS_H

#include <math.h>

#include "../tables.h"

#if SINGLE_PRECISION
#define ROOT sqrtf
#else
#define ROOT sqrt
#endif

static int all_finite(const real *values, int count)
{
    int finite = 1;
    for (int i = 0; i < count; i++) finite &= isfinite(values[i]) != 0;
    return finite;
}

static real inner(const real *a, const real *b, int count)
{
    real sum = 0;
    for (int c = 0; c < count; c++) sum += a[c] * b[c];
    return sum;
}

#endif
