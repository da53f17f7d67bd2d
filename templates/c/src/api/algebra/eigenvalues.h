/* The nearest positive semidefinite matrix, by Jacobi's rotations. */
#ifndef POLYOCP_ALGEBRA_EIGENVALUES_H
#define POLYOCP_ALGEBRA_EIGENVALUES_H

#include "../tables.h"
#include "vectors.h"

#define MOST_JACOBI_SWEEPS 8

static inline void rotate(real *first, real *second, int stride, int size, real cosine, real sine)
{
    for (int c = 0; c < size * stride; c += stride) {
        const real kept = first[c];
        first[c] = cosine * kept - sine * second[c];
        second[c] = sine * kept + cosine * second[c];
    }
}

/* Of a symmetric matrix, which it uses up: root root' is what its positive eigenvalues make. */
static inline void find_positive_root(real *matrix, int size, real *root)
{
    const real negligible = (real)1e-5 * ROOT(inner(matrix, matrix, size * size));
    for (int i = 0; i < size * size; i++) root[i] = i % (size + 1) == 0;
    for (int sweep = 0, has_turned = 1; has_turned && sweep < MOST_JACOBI_SWEEPS; sweep++) {
        has_turned = 0;
        for (int a = 0; a < size; a++) {
            for (int b = a + 1; b < size; b++) {
                if (!(magnitude(matrix[a * size + b]) > negligible)) continue;
                const real ratio = (matrix[b * size + b] - matrix[a * size + a]) / (2 * matrix[a * size + b]);
                const real tangent = (ratio < 0 ? -1 : 1) / (magnitude(ratio) + ROOT(ratio * ratio + 1));
                const real cosine = 1 / ROOT(tangent * tangent + 1), sine = tangent * cosine;
                rotate(matrix + a * size, matrix + b * size, 1, size, cosine, sine);
                rotate(matrix + a, matrix + b, size, size, cosine, sine);
                rotate(root + a, root + b, size, size, cosine, sine);
                has_turned = 1;
            }
        }
    }
    for (int b = 0; b < size; b++) {
        const real value = matrix[b * size + b], length = value > 0 ? ROOT(value) : 0;
        for (int a = 0; a < size; a++) root[a * size + b] *= length;
    }
}

#endif
