/* Keeps the last good plan's feedback law, U(k) = mean + gain (X(k) - its mean). */
#ifndef POLYOCP_FALLBACK_KEEPING_H
#define POLYOCP_FALLBACK_KEEPING_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/engines.h"
#include "../core/history.h"
#include "../tables.h"

#if HAS_RICCATI
static void keep_riccati_gains(const Solver *solver, History *history)
{
    const API(riccati_) *work = &solver->riccati;
    const int is_free = !(work->constrained && work->has_spread);
    for (int k = 0; k < N && !(is_free && history->gains_are_free); k++) {
        memcpy(history->gain[k], (is_free ? work->free : work->weighted)[k].gain, sizeof history->gain[k]);
    }
    history->gains_are_free = is_free;
}
#endif

#if HAS_CONIC
/* This engine has coefficients and no gains, so U(k) is regressed on X(k). Where the plan has no
 * spread to regress on, the gain stays the unconstrained one. */
OWN_FRAME static void regress_gain(const Solver *solver, int k, real gain[NU][NX])
{
    real moments[NZ][NX] = {{0}}, z[NZ];
    for (int block = 0; block <= k; block++) {
        for (int index = 0; index < (block ? block_rank[block_kind[block]] : X0_COLUMNS); index++) {
            advance_column(solver, block, index, k, z);
            for (int j = 0; j < NU; j++) z[NX + j] -= inner(free_gain[k][j], z, NX);
            for (int i = 0; i < NZ * NX; i++) moments[i / NX][i % NX] += z[i / NX] * z[i % NX];
        }
    }
    for (int a = 0; a < NX; a++) moments[a][a] += 1e-8 * moments[a][a] + 1e-11; /* the engine's accuracy */
    for (int a = 0; a < NX; a++) { /* Gauss-Jordan, by columns */
        for (int i = NZ - 1; i >= a; i--) moments[i][a] /= moments[a][a];
        for (int b = 0; b < NX; b++) {
            for (int i = NZ - 1; b != a && i >= a; i--) moments[i][b] -= moments[a][b] * moments[i][a];
        }
    }
    for (int i = 0; i < NU * NX; i++) gain[i / NX][i % NX] = free_gain[k][i / NX][i % NX] + moments[NX + i / NX][i % NX];
}
#endif

static void keep_plan(const Solver *solver, History *history)
{
    memcpy(history->mean, solver->result.mean, sizeof history->mean);
    history->age = history->failures = 0;
    if (history->without_feedback) return;
#if HAS_RICCATI
    if (solver->engine == BY_RICCATI) keep_riccati_gains(solver, history);
#endif
#if HAS_CONIC
    for (int k = 0; solver->engine == BY_CONIC && k < N; k++) {
        regress_gain(solver, k, history->gain[k]);
        history->gains_are_free = 0;
    }
#endif
}

#endif
