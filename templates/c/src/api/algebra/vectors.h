/* Small operations on vectors. */
#ifndef POLYOCP_ALGEBRA_VECTORS_H
#define POLYOCP_ALGEBRA_VECTORS_H

#include <float.h>
#include <math.h>

#include "../tables.h"

#if SINGLE_PRECISION
#define ROOT sqrtf
#define REMAINDER remainderf
#else
#define ROOT sqrt
#define REMAINDER remainder
#endif

#define ROUNDOFF (SINGLE_PRECISION ? (real)FLT_EPSILON : (real)DBL_EPSILON)

static inline real magnitude(real value) { return value < 0 ? -value : value; }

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

static inline void add_multiple(real *sum, real factor, const real *term, int size)
{
    for (int a = 0; a < size; a++) sum[a] += factor * term[a];
}

#endif
