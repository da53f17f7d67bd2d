/* One step of a covariance of z = (x, u), which is kept as a whole matrix.
 *
 * Offers: map_columns, map_columns_back, advance_covariance, close_covariance
 */
#ifndef RICCATI_SWEEPS_COVARIANCE_H
#define RICCATI_SWEEPS_COVARIANCE_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/congruence.h"
#include "riccati/algebra/matrices.h"
#include "riccati/algebra/tiles.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/types.h"

#if TILED
#define SPARSE_DYNAMICS(model, k) \
    ((Sparse){*DYNAMICS_BY_COLUMN(model, k), NX_STORED, dynamics_columns, first_dynamics_column, 1})
#define SPARSE_DYNAMICS_TRANSPOSED(model, k) \
    ((Sparse){*DYNAMICS(model, k), NZ_STORED, dynamics_rows, first_dynamics_row, 1})

/* out = [A B] in, for `count` columns. It has whole tiles of rows. */
INLINE void map_columns(const Parameters *model, int k, real *out, int out_stride, const real *in,
    int in_stride, int count)
{
    (void)model;
    multiply_sparse(out, out_stride, SPARSE_DYNAMICS(model, k), in, in_stride, 0,
        (Block){0, NX, 0, count}, DIRECT);
}

/* out = [A B]' in, likewise. */
INLINE void map_columns_back(const Parameters *model, int k, real *out, int out_stride,
    const real *in, int in_stride, int count)
{
    (void)model;
    multiply_sparse(out, out_stride, SPARSE_DYNAMICS_TRANSPOSED(model, k), in, in_stride, 0,
        (Block){0, NZ, 0, count}, DIRECT);
}

/* The states' block becomes that of the next step, without its noise. */
OUT_OF_LINE void advance_covariance(const Parameters *model, int k, Square z)
{
    const Runs runs = {dynamics_cuts, LENGTH(dynamics_cuts) - 1, -1};
    Square half ALIGNED;
    (void)model;
    start_congruence(half, SPARSE_DYNAMICS(model, k), runs, z, NZ);
    finish_congruence(z, SPARSE_DYNAMICS(model, k), runs, half, SYMMETRIC);
}
#else
INLINE void map_columns(const Parameters *model, int k, real *out, int out_stride, const real *in,
    int in_stride, int count)
{
    (void)model;
    multiply(out, out_stride, by_rows(*DYNAMICS(model, k), NZ_STORED), in, in_stride, NX, NZ,
        count, STORE);
}

INLINE void map_columns_back(const Parameters *model, int k, real *out, int out_stride,
    const real *in, int in_stride, int count)
{
    (void)model;
    multiply(out, out_stride, by_rows(*DYNAMICS_BY_COLUMN(model, k), NX_STORED), in, in_stride, NZ,
        NX, count, STORE);
}

INLINE void advance_covariance(const Parameters *model, int k, Square z)
{
    real half[NX][NZ_PADDED] ALIGNED;
    map_columns(model, k, *half, NZ_PADDED, *z, NZ_PADDED, NZ);
    multiply(*z, NZ_PADDED, by_rows(*half, NZ_PADDED), *DYNAMICS_BY_COLUMN(model, k), NX_STORED, NX,
        NZ, NX, ONLY_LOWER);
    /* On an unstable plant any lack of symmetry would grow. */
    UNROLL for (int a = 0; a < NX; a++) {
        UNROLL for (int b = 0; b < a; b++) z[b][a] = z[a][b];
    }
}
#endif

/* Extends the states' block to the inputs, for u = K x. */
INLINE void close_covariance(const Feedback *feedback, Square z)
{
    real steered[NU][NX_PADDED] ALIGNED;
    multiply(*steered, NX_PADDED, by_rows(*feedback->gain, NX), *z, NZ_PADDED, NU, NX, NX, STORE);
    UNROLL for (int j = 0; j < NU; j++) {
        copy_packs(z[NX + j], steered[j], NX);
        UNROLL for (int a = 0; a < NX; a++) z[a][NX + j] = steered[j][a];
        UNROLL for (int l = 0; l <= j; l++) {
            z[NX + j][NX + l] = z[NX + l][NX + j] = dot(steered[j], feedback->gain[l], NX);
        }
    }
}

#endif
