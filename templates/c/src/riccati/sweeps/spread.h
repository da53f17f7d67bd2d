/* The forward sweep: rolls the policy out on a factor of the state covariance, for each row's
 * standard deviation and the spread's cost.
 *
 * Offers: compress, sweep_spread
 */
#ifndef RICCATI_SWEEPS_SPREAD_H
#define RICCATI_SWEEPS_SPREAD_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/gram_schmidt.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"

#define SPREAD_ROWS LARGER(NX + LARGER(NOISE_RANK, MODEL_CHANGES * NU), X0_COLUMNS)

/* The sum over c of weights[c] factor[c] factor[c]', with factor unit lower triangular. */
typedef struct {
    real factor[NX][NX_PADDED] ALIGNED, roots[NX_PADDED] ALIGNED, weights[NX];
} Covariance;

/* Replaces the covariance by that of the weighted rows of `matrix`, whose first NX stem from the
 * old factor. `carry` gets the share of each old whitened direction in each new one. */
INLINE void compress(Covariance *covariance, real matrix[SPREAD_ROWS][NX_PADDED],
    const real *weights, int count, real carry[NX][NX_STORED])
{
    real old_roots[NX];
    copy(old_roots, covariance->roots, NX);
    UNROLL for (int start = PACK_START(NX - 1); start >= 0; start -= LANES) {
        const int width = SMALLER(LANES, NX - start);
        Pack panel[SPREAD_ROWS], roots = ZEROS, inverses = ZEROS;
        eliminate_panel(*matrix, NX_PADDED, weights, count, start, width, panel,
            *covariance->factor, covariance->weights);
        EACH_LANE for (int j = 0; j < width; j++) {
            const real length = covariance->weights[start + j];
            const real root = LANE(roots, j) = SQRT(length);
            LANE(inverses, j) = length > NEGLIGIBLE ? root * (1 / length) : 0;
        }
        PACK(covariance->roots, start) = roots;
        UNROLL for (int c = 0; c < NX; c++) {
            PACK(carry[c], start) = c < count ? old_roots[c] * panel[c] * inverses : ZEROS;
        }
    }
}

/* z has a line for each entry of Z, and a lane for each column of the factor. */
INLINE void measure_row(Work *work, const Parameters *parameters, const Covariance *covariance,
    real z[NZ][NX_PADDED], int i)
{
    Pack deviation[NX_PADDED / LANES], squares = -ZEROS;
    UNROLL for (int lane = 0; lane < NX; lane += LANES) {
        const Pack part = combine_by_normal(work, i, *z + lane, NX_PADDED)
            * CONST_PACK(covariance->roots, lane);
        squares += part * part;
        deviation[lane / LANES] = part;
    }
    const real variance = SUM_LANES(squares) + VARIANCE_FLOOR(parameters, i);
    work->sigma[i] = SQRT(variance);
    const real inverse = variance > NEGLIGIBLE ? 1 / work->sigma[i] : 0;
    UNROLL for (int lane = 0; lane < NX; lane += LANES) {
        PACK(work->direction[i], lane) = deviation[lane / LANES] * inverse;
    }
}

INLINE Pack stage_cost(const Parameters *model, const Covariance *covariance, int k,
    real z[NZ][NX_PADDED])
{
    (void)model;
    const real (*root)[NZ_STORED] = COST_ROOT(model, k);
    real residuals[COST_IS_DIAGONAL ? 1 : NZ][NX_PADDED] ALIGNED;
    Pack cost = -ZEROS;
    if (!COST_IS_DIAGONAL) {
        multiply(*residuals, NX_PADDED, by_rows(*root, NZ_STORED), *z, NX_PADDED, NZ, NZ, NX,
            LEFT_IS_LOWER);
    }
    UNROLL for (int lane = 0; lane < NX; lane += LANES) {
        Pack squares = -ZEROS;
        UNROLL for (int a = 0; a < NZ; a++) {
            const Pack residual = COST_IS_DIAGONAL
                ? root[a][a] * PACK(z[a], lane) : PACK(AT(residuals, a), lane);
            squares += residual * residual;
        }
        cost += squares * CONST_PACK(covariance->roots, lane) * CONST_PACK(covariance->roots, lane);
    }
    return cost;
}

/* Returns the spread's cost. */
static real sweep_spread(Work *work, const Parameters *parameters, const Feedback *policy)
{
    real matrix[SPREAD_ROWS][NX_PADDED] ALIGNED = {{0}}, weights[SPREAD_ROWS];
    real z[NZ][NX_PADDED] ALIGNED = {{0}};
    Covariance covariance = {{{0}}, {0}, {0}};
    Pack cost = ZEROS;

    work->has_covariances = 0;
    UNROLL for (int c = 0; c < SPREAD_ROWS; c++) weights[c] = 1;
    UNROLL for (int c = 0; c < X0_COLUMNS; c++) copy(matrix[c], parameters->x0_spread[c], NX);
    compress(&covariance, matrix, weights, X0_COLUMNS, work->carry[0]);

    for (int k = 0;; k++) {
        /* Nothing at k = N has an input's part, so any finite gain serves there. */
        const Feedback *feedback = &policy[SMALLER(k, N - 1)];
        transpose_lower(z, covariance.factor);
        multiply(z[NX], NX_PADDED, by_rows(*feedback->gain, NX), *z, NX_PADDED, NU, NX, NX, STORE);
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            measure_row(work, parameters, &covariance, z, i);
        }
        cost += stage_cost(parameters, &covariance, k, z);
        if (k == N) return SUM_LANES(cost);

        const real (*map)[NX_STORED] = DYNAMICS_BY_COLUMN(parameters, k);
        multiply(*matrix, NX_PADDED, by_rows(*covariance.factor, NX_PADDED), *map, NX_STORED, NX,
            NX, NX, LEFT_IS_LOWER);
        multiply(*matrix, NX_PADDED, by_columns(z[NX], NX_PADDED), map[NX], NX_STORED, NX, NU,
            NX, ADD);
        UNROLL for (int c = 0; c < NX; c++) weights[c] = covariance.weights[c];
        UNROLL for (int c = 0; c < NOISE_RANK; c++) {
            UNROLL for (int lane = 0; lane < NX; lane += LANES) {
                PACK(matrix[NX + c], lane) = read_some(noise_column(parameters, k, c) + lane,
                    NX - lane);
            }
        }
        compress(&covariance, matrix, weights, NX + NOISE_RANK, work->carry[k]);
    }
}

#endif
