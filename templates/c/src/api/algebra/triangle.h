/* Triangular factors, which are unique where other factors are not. */
#ifndef POLYOCP_ALGEBRA_TRIANGLE_H
#define POLYOCP_ALGEBRA_TRIANGLE_H

#include "../tables.h"
#include "vectors.h"

#if COST_CHANGES || NOISE_CHANGES
/* Gram-Schmidt on `count` vectors that lie `stride` apart, and which it uses up. Vector b's part in
 * the direction that vector a <= b adds goes to out[b * per_vector + a * per_direction]. A vector
 * that adds none leaves its entries of `out` alone. Strides may be negative. */
static inline void triangularise(real *vectors, int count, int stride, int length, real *out,
    int per_vector, int per_direction)
{
    for (int a = 0; a < count; a++) {
        real *own = vectors + a * stride, left = 0, explained = 0;
        for (int c = 0; c < length; c++) left += own[c] * own[c];
        for (int c = 0; c < a; c++) {
            explained += out[a * per_vector + c * per_direction]
                * out[a * per_vector + c * per_direction];
        }
        if (!(left > (real)(SINGLE_PRECISION ? 1e-11 : 1e-24) * explained)) continue;
        const real size = out[a * per_vector + a * per_direction] = ROOT(left);
        for (int c = 0; c < length; c++) own[c] /= size;
        for (int b = a + 1; b < count; b++) {
            real *other = vectors + b * stride, part = 0;
            for (int c = 0; c < length; c++) part += own[c] * other[c];
            for (int c = 0; part != 0 && c < length; c++) other[c] -= part * own[c];
            out[b * per_vector + a * per_direction] = part;
        }
    }
}
#endif

#endif
