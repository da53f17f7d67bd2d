/* The three routines that SCS needs to project on the semidefinite cone, for the arguments that it
 * passes. Matrices are by columns, and symmetric ones are given by their lower triangle. */
#ifndef CONIC_LAPACK_H
#define CONIC_LAPACK_H

#include <math.h>

#define JACOBI_SWEEPS 50

static void lapack_scal(const int *n, const double *factor, double *x, const int *stride)
{
    for (int i = 0; i < *n; i++) x[i * *stride] *= *factor;
}

/* C = alpha A A' */
static int lapack_syrk(const char *triangle, const char *transpose, const int *n, const int *columns,
    const double *alpha, const double *A, const int *lda, const double *beta, double *C, const int *ldc)
{
    (void)triangle, (void)transpose, (void)beta;
    for (int j = 0; j < *n; j++) {
        for (int i = j; i < *n; i++) {
            double sum = 0;
            for (int k = 0; k < *columns; k++) sum += A[i + k * *lda] * A[j + k * *lda];
            C[i + j * *ldc] = *alpha * sum;
        }
    }
    return 0;
}

static void rotate(double *a, double *b, int n, int stride, double cosine, double sine)
{
    for (int i = 0; i < n * stride; i += stride) {
        const double first = a[i];
        a[i] = cosine * first - sine * b[i];
        b[i] = sine * first + cosine * b[i];
    }
}

/* One cyclic sweep of Jacobi's rotations on S, gathered in V. Returns whether any was needed. */
static int jacobi_sweep(int n, double *S, double *V)
{
    int rotated = 0;
    for (int p = 0; p < n; p++) {
        for (int q = p + 1; q < n; q++) {
            const double first = S[p + p * n], second = S[q + q * n], off = S[q + p * n];
            if (!(fabs(off) > 1e-17 * (fabs(first) + fabs(second)))) continue;
            const double ratio = (second - first) / (2 * off);
            const double tangent = copysign(1, ratio) / (fabs(ratio) + hypot(1, ratio));
            const double cosine = 1 / hypot(1, tangent), sine = tangent * cosine;
            rotate(S + p * n, S + q * n, n, 1, cosine, sine);
            rotate(S + p, S + q, n, n, cosine, sine);
            rotate(V + p * n, V + q * n, n, 1, cosine, sine);
            S[q + p * n] = S[p + q * n] = 0;
            rotated = 1;
        }
    }
    return rotated;
}

/* Replaces A by its eigenvectors, with the eigenvalues rising. `work` holds n * n numbers. */
static void lapack_syev(const char *job, const char *triangle, int *side, double *A, int *lda,
    double *values, double *work, int *work_size, int *info)
{
    const int n = *side;
    (void)job, (void)triangle, (void)lda, (void)work_size;
    for (int j = 0; j < n; j++) {
        for (int i = j; i < n; i++) work[i + j * n] = work[j + i * n] = A[i + j * n];
        for (int i = 0; i < n; i++) A[i + j * n] = i == j;
    }
    for (int sweep = 0; sweep < JACOBI_SWEEPS && jacobi_sweep(n, work, A); sweep++) continue;
    for (int j = 0; j < n; j++) values[j] = work[j + j * n];
    for (int j = 0; j < n; j++) {
        for (int k = j + 1; k < n; k++) {
            if (!(values[k] < values[j])) continue;
            const double value = values[j];
            values[j] = values[k];
            values[k] = value;
            rotate(A + j * n, A + k * n, n, 1, 0, 1); /* a swap, up to sign */
        }
    }
    *info = 0;
}

#endif
