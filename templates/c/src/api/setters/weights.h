/* The setters for the weights. They keep factors, which the next solve folds into the cost. */
#ifndef POLYOCP_SETTERS_WEIGHTS_H
#define POLYOCP_SETTERS_WEIGHTS_H

#include <string.h>

#include "../algebra/semidefinite.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/weights.h"
#include "../tables.h"
#include "arguments.h"

#if Q_IS_SETTABLE || QN_IS_SETTABLE || R_IS_SETTABLE || R_du_IS_SETTABLE || Qy_IS_SETTABLE
#define LARGEST_WEIGHT (STATES + NU + NY * Qy_IS_SETTABLE)

/* Whether the weight has a factor, which stays in range when scaled by `units`, if there are any. */
static int has_weight_factor(const real *weight, int size, const real *units, real *factor)
{
    int is_diagonal = 1;
    if (!all_finite(weight, size * size)) return 0;
    memset(factor, 0, sizeof(real) * size * size);
    for (int a = 0; a < size; a++) {
        for (int b = 0; b < size; b++) is_diagonal &= a == b ? weight[a * size + b] >= 0 : weight[a * size + b] == 0;
    }
    for (int a = 0; is_diagonal && a < size; a++) factor[a * size + a] = ROOT(weight[a * size + a]);
    if (!is_diagonal && !has_factor(weight, factor, size)) return 0;
    for (int a = 0; a < size; a++) {
        const real scale = (units ? units[a] : 1) / ROOT(COST_UNIT);
        for (int c = 0; c < size; c++) {
            if (!(magnitude(factor[a * size + c]) * scale < ABSURD)) return 0;
        }
    }
    return 1;
}

/* Writes the factors of `steps` steps to `kept`. */
static Status take_weights(Solver *solver, const real *weights, int count, int steps, int size,
    const real *units, real *kept)
{
    real factor[LARGEST_WEIGHT * LARGEST_WEIGHT];
    if (!weights || (count != 1 && count != steps)) return REFUSED;
    for (int k = 0; k < count; k++) {
        if (!has_weight_factor(weights + k * size * size, size, units, factor)) return REFUSED;
    }
    for (int k = 0; k < steps; k++) {
        if (count > 1) has_weight_factor(weights + k * size * size, size, units, factor);
        memcpy(kept + k * size * size, factor, sizeof(real) * size * size);
    }
    solver->changed |= CHANGED_COST | CHANGED_MODEL | CHANGED_TARGETS;
    return OK;
}
#endif

#if COST_CHANGES
static void start_weights(Settings *settings)
{
    (void)settings;
    for (int k = 0; k <= N; k++) {
#if Q_IS_SETTABLE || QN_IS_SETTABLE
        memcpy(settings->Q_factor[k], AT_OR_FINAL(spec_Q_factor, k), sizeof settings->Q_factor[k]);
#endif
        if (k == N) break;
#if R_IS_SETTABLE
        memcpy(settings->R_factor[k], AT(spec_R_factor, k), sizeof settings->R_factor[k]);
#endif
#if R_du_IS_SETTABLE
        memcpy(settings->R_du_factor[k], AT(spec_R_du_factor, k), sizeof settings->R_du_factor[k]);
#endif
#if Qy_IS_SETTABLE
        memcpy(settings->Qy_factor[k], AT(spec_Qy_factor, k), sizeof settings->Qy_factor[k]);
#endif
    }
}
#endif

#if Q_IS_SETTABLE
Status API(set_Q)(Solver *solver, const real *Q, int count)
{
    real(*factors)[STATES * STATES] = solver->settings.Q_factor;
    if (take_weights(solver, Q, count, N, STATES, unit, (real *)factors) != OK) return REFUSED;
    if (QN_IS_Q && !solver->settings.own_QN) memcpy(factors[N], factors[N - 1], sizeof factors[N]);
    return OK;
}
#endif

#if QN_IS_SETTABLE
Status API(set_QN)(Solver *solver, const real *QN)
{
    if (take_weights(solver, QN, 1, 1, STATES, unit, solver->settings.Q_factor[N]) != OK) return REFUSED;
    solver->settings.own_QN = 1;
    return OK;
}
#endif

#if R_IS_SETTABLE
Status API(set_R)(Solver *solver, const real *R, int count)
{
    return take_weights(solver, R, count, N, NU, unit + NX, (real *)solver->settings.R_factor);
}
#endif

#if R_du_IS_SETTABLE
Status API(set_R_du)(Solver *solver, const real *R_du, int count)
{
    return take_weights(solver, R_du, count, N, NU, unit + NX, (real *)solver->settings.R_du_factor);
}
#endif

#if Qy_IS_SETTABLE
Status API(set_Qy)(Solver *solver, const real *Qy, int count)
{
    return take_weights(solver, Qy, count, N, NY, 0, (real *)solver->settings.Qy_factor);
}
#endif

#endif
