/* Whether the cost decides every input, and each row's reach: how far inputs that add one to the
 * cost can move it. For fixed matrices the compiler has worked these out.
 *
 * Offers: is_decided, note_new_gains, ensure_reach
 */
#ifndef RICCATI_SWEEPS_REACH_H
#define RICCATI_SWEEPS_REACH_H

#include "riccati/active_set/guess.h"
#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/spread.h"

#if MODEL_CHANGES
/* A sensitivity this small beside the terms that it was summed from is rounding. */
#define CANCELLED REAL(SINGLE_PRECISION ? 5e-7 : 1e-13)
/* An input's Hessian whose inverse is this large is singular but for rounding. */
#define UNDECIDED REAL(SINGLE_PRECISION ? 1e11 : 1e22)

INLINE int is_decided(const Work *work) { return work->is_decided; }

static void note_new_gains(Work *work)
{
    int decided = 1;
    for (int k = 0; k < N; k++) {
        UNROLL for (int j = 0; j < NU; j++) decided &= work->free[k].inverse[j][j] < UNDECIDED;
    }
    work->is_decided = decided;
    work->has_reach = 0;
}

/* z is as in measure_row, and `own` has a line for each input and a lane for each of its moves. */
INLINE void reach_row(Work *work, int i, const Covariance *moved, real z[NZ][NX_PADDED],
    real own[NU][NU], const real sizes[NZ])
{
    Pack squares = ZEROS;
    real terms = 0, direct[NU] = {0};
    UNROLL for (int lane = 0; lane < NX; lane += LANES) {
        const Pack part = combine_by_normal(work, i, *z + lane, NX_PADDED)
            * CONST_PACK(moved->roots, lane);
        squares += part * part;
    }
    EACH_ENTRY(i, n) {
        terms += ABS(normal(work, i)[ENTRY(n)]) * sizes[ENTRY(n)];
        if (ENTRY(n) >= NX) {
            add_scaled(direct, normal(work, i)[ENTRY(n)], own[ENTRY(n) >= NX ? ENTRY(n) - NX : 0],
                NU);
        }
    }
    const real square = SUM_LANES(squares) + dot(direct, direct, NU), length = SQRT(square);
    const int is_fixed = length <= CANCELLED * terms;
    REACH(work)[i] = is_fixed ? 0 : length;
    STIFFNESS(work)[i] = is_fixed ? 1 : 1 / square;
    ADVANCE(work)[i] = is_fixed ? 0 : spec_advance[i];
    if (!is_fixed) return;
    /* The last solve may have had it active. */
    work->state[i][UPPER] = work->state[i][LOWER] = work->state[i][APEX] = INACTIVE;
    work->multiplier[UPPER][i] = work->multiplier[LOWER][i] = work->weight[i] = 0;
}

/* The forward sweep of spread.h, with the inputs' moves in place of the noise. */
OUT_OF_LINE void measure_reach(Work *work, const Parameters *parameters)
{
    real matrix[SPREAD_ROWS][NX_PADDED] ALIGNED = {{0}}, weights[SPREAD_ROWS],
        carry[NX][NX_STORED] ALIGNED;
    real z[NZ][NX_PADDED] ALIGNED = {{0}};
    Covariance moved = {{{0}}, {0}, {0}};
    clear(STATE_REACH(work), NX);
    for (int i = ROWS; i < ROWS_STORED; i++) STIFFNESS(work)[i] = 1;
    for (int k = 0;; k++) {
        const Feedback *feedback = &work->free[SMALLER(k, N - 1)];
        real own[NU][NU], sizes[NZ];
        UNROLL for (int c = 0; c < NU; c++) {
            const real root = SQRT(feedback->inverse[c][c]);
            UNROLL for (int j = 0; j < NU; j++) {
                own[j][c] = j > c ? root * feedback->inverse[j][c] : j == c ? root : 0;
            }
        }
        transpose_lower(z, moved.factor);
        multiply(z[NX], NX_PADDED, by_rows(*feedback->gain, NX), *z, NX_PADDED, NU, NX, NX, STORE);
        UNROLL for (int a = 0; a < NZ; a++) {
            Pack squares = ZEROS;
            UNROLL for (int lane = 0; lane < NX; lane += LANES) {
                squares += PACK(z[a], lane) * PACK(z[a], lane) * PACK(moved.weights, lane);
            }
            sizes[a] = SUM_LANES(squares);
        }
        UNROLL for (int j = 0; j < NU; j++) sizes[NX + j] += dot(own[j], own[j], NU);
        UNROLL for (int a = 0; a < NZ; a++) sizes[a] = SQRT(sizes[a]);
        UNROLL for (int a = 0; a < NX; a++) {
            STATE_REACH(work)[a] = larger(sizes[a], STATE_REACH(work)[a]);
        }
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            reach_row(work, i, &moved, z, own, sizes);
        }
        if (k == N) break;

        const real (*map)[NX_STORED] = DYNAMICS_BY_COLUMN(parameters, k);
        multiply(*matrix, NX_PADDED, by_rows(*moved.factor, NX_PADDED), *map, NX_STORED, NX, NX,
            NX, LEFT_IS_LOWER);
        multiply(*matrix, NX_PADDED, by_columns(z[NX], NX_PADDED), map[NX], NX_STORED, NX, NU, NX,
            ADD);
        multiply(matrix[NX], NX_PADDED, by_columns(*own, NU), map[NX], NX_STORED, NU, NU, NX,
            STORE);
        UNROLL for (int c = 0; c < NX + NU; c++) weights[c] = c < NX ? moved.weights[c] : 1;
        compress(&moved, matrix, weights, NX + NU, carry);
    }
    (void)parameters;
    work->has_reach = 1;
}

INLINE void ensure_reach(Work *work, const Parameters *parameters)
{
    if (!work->has_reach) measure_reach(work, parameters);
}
#else
INLINE int is_decided(const Work *work) { return (void)work, 1; }

INLINE void note_new_gains(Work *work) { (void)work; }

INLINE void ensure_reach(Work *work, const Parameters *parameters) { (void)work, (void)parameters; }
#endif

#endif
