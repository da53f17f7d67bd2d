/* The setters for the plant's matrices and for W's covariance. */
#ifndef POLYOCP_SETTERS_MATRICES_H
#define POLYOCP_SETTERS_MATRICES_H

#include <string.h>

#include "../algebra/semidefinite.h"
#include "../algebra/triangle.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/matrices.h"
#include "../tables.h"
#include "arguments.h"
#include "placement.h"

#if PLANT_CHANGES
/* Whether the filter's error depends on a matrix. */
enum { SAME_ERROR, OTHER_ERROR };

static inline Status change_plant(Solver *solver, int changed, int error)
{
    solver->settings.own_plant |= error == OTHER_ERROR;
    solver->changed |= changed | (HAS_STEADY_STATE && COST_CHANGES && changed & CHANGED_MODEL ? CHANGED_COST | CHANGED_TARGETS : 0);
    return OK;
}

/* Whether there are 1 or N matrices with a row for each state, and they stay finite when scaled. */
static inline int is_stack(const real *values, int count, const real *column_unit, int columns)
{
    real zeros[NZ + NW] = {0}; /* 0 * x is NaN unless x is finite; one sum a column vectorises */
    if (!values || (count != 1 && count != N)) return 0;
    for (int k = 0; k < count; k++) {
        for (int a = 0; a < STATES; a++, values += columns) {
            for (int b = 0; b < columns; b++) {
                zeros[b] += 0 * (values[b] * per_unit[a] * (column_unit ? column_unit[b] : 1));
            }
        }
    }
    return all_finite(zeros, columns);
}
#endif

#if A_IS_SETTABLE || B_IS_SETTABLE
/* These columns of [A B]. */
static inline Status take_dynamics(Solver *solver, const real *values, int count, int first,
    int columns)
{
    Parameters *parameters = &solver->settings.parameters;
    if (!is_stack(values, count, unit + first, columns)) return REFUSED;
    for (int k = 0; k < N; k++) {
        const real *restrict matrix = for_stage(values, count, k, STATES * columns);
#if ACTS_LATE
        if (first == NX) {
            place_columns(parameters, k, matrix, 0, NU);
            continue;
        }
#endif
        for (int a = 0; a < STATES; a++) {
            for (int b = 0; b < columns; b++) {
                parameters->dynamics[k][a][first + b]
                    = matrix[a * columns + b] * per_unit[a] * unit[first + b];
            }
        }
        for (int b = first; b < first + columns; b++) {
            for (int a = 0; a < STATES; a++) {
                parameters->dynamics_by_column[k][b][a]
                    = parameters->dynamics[k][a][b];
            }
        }
    }
#if ACTS_LATE
    finish_placing(parameters);
#endif
    return change_plant(solver, CHANGED_MODEL, first == 0 ? OTHER_ERROR : SAME_ERROR);
}
#endif

#if A_IS_SETTABLE
Status API(set_A)(Solver *solver, const real *A, int count)
{
    return take_dynamics(solver, A, count, 0, STATES);
}
#endif

#if B_IS_SETTABLE
Status API(set_B)(Solver *solver, const real *B, int count)
{
    return take_dynamics(solver, B, count, NX, NU);
}
#endif

#if c_IS_SETTABLE
Status API(set_c)(Solver *solver, const real *c, int count)
{
    if (!is_sequence(c, count, N, per_unit, STATES)) return REFUSED;
    for (int k = 0; k < N; k++) {
        memcpy(solver->settings.parameters.c[k], for_stage(c, count, k, STATES),
            sizeof(real) * STATES);
    }
    return change_plant(solver, CHANGED_TARGETS, SAME_ERROR);
}
#endif

#if E_IS_SETTABLE
Status API(set_E)(Solver *solver, const real *E, int count)
{
    if (!is_stack(E, count, 0, NW)) return REFUSED;
    for (int k = 0; k < N; k++) {
        const real *matrix = for_stage(E, count, k, STATES * NW);
#if ACTS_LATE
        place_columns(&solver->settings.parameters, k, matrix, NU, NW);
#else
        for (int a = 0; a < STATES; a++) {
            for (int j = 0; j < NW; j++) {
                solver->settings.parameters.w_gain[k][a][j] = matrix[a * NW + j] * per_unit[a];
            }
        }
#endif
    }
#if ACTS_LATE
    finish_placing(&solver->settings.parameters);
#endif
    return change_plant(solver, CHANGED_TARGETS | CHANGED_SPREAD | (ACTS_LATE && DYNAMICS_CHANGE ? CHANGED_MODEL : 0), OTHER_ERROR);
}
#endif

#if w_cov_IS_SETTABLE
/* Cholesky's factor, in the columns that step k's law has. Fails if it needs another. */
static int has_root_of_w(const real *covariance, int k, real root[NW][W_COLUMNS])
{
    real factor[NW * NW] = {0}, lower[NW][NW] = {{0}};
    int column = 0;
    if (!all_finite(covariance, NW * NW) || !has_factor(covariance, factor, NW)) return 0;
    triangularise(factor, NW, NW, NW, *lower, NW, 1);
    memset(root, 0, sizeof(real) * NW * W_COLUMNS);
    for (int j = 0; j < NW; j++) {
        if (column < W_RANK && AT(w_pivots, k)[column] == j) {
            for (int i = j; i < NW; i++) root[i][column] = lower[i][j];
            column++;
        } else if (lower[j][j] != 0) {
            return 0;
        }
    }
    return 1;
}

Status API(set_w_cov)(Solver *solver, const real *w_cov, int count)
{
    real root[NW][W_COLUMNS];
    if (!w_cov || (count != 1 && count != N)) return REFUSED;
    const int is_constant = count == 1 && COUNT(w_pivots) == 1;
    for (int pass = CHECKING; pass <= WRITING; pass++) {
        for (int k = 0; k < N; k++) {
            const int is_new = k == 0 || !is_constant;
            if (is_new && !has_root_of_w(for_stage(w_cov, count, k, NW * NW), k, root)) return REFUSED;
            if (pass == WRITING) memcpy(solver->settings.parameters.w_root[k], root, sizeof root);
        }
    }
    return change_plant(solver, CHANGED_SPREAD, OTHER_ERROR);
}
#endif

#endif
