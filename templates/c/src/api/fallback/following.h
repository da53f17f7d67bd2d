/* The input after a failed solve: that of the last good plan's law, within the hard limits. */
#ifndef POLYOCP_FALLBACK_FOLLOWING_H
#define POLYOCP_FALLBACK_FOLLOWING_H

#include <limits.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/input_limits.h"
#include "../tables.h"

/* The plan's last law goes on when the plan runs out. Without a plan, the last input is held. */
static void follow_plan(History *history, real u[NU])
{
    if (history->failures < INT_MAX) history->failures++;
    if (history->age >= 0) {
        if (history->age < N - 1) history->age++;
        const int k = history->age;
        real departure[NX];
        for (int a = 0; a < NX; a++) departure[a] = history->estimate[a] - history->mean[k][a];
        for (int j = 0; j < NU; j++) {
            const real feedback = history->without_feedback ? 0 : inner(history->gain[k][j], departure, NX);
            u[j] = unscaled(history->mean[k][NX + j] + feedback, NX + j);
        }
    }
    if (history->age < 0 || !all_finite(u, NU)) memcpy(u, history->u_prev, sizeof history->u_prev);
}

#if SHARED_LIMITS
#define ON_THE_LIMIT ((real)(SINGLE_PRECISION ? 2e-6 : 1e-10)) /* in typical values */

/* Limits that several inputs share are met by projecting on each in turn. */
static void project_on_limits(const Parameters *parameters, real u[NU])
{
    real z[NZ];
    memcpy(z, parameters->x0, sizeof parameters->x0);
    for (int j = 0; j < NU; j++) z[NX + j] = scaled(u[j], NX + j);
    for (int round = 0, moved = 1; moved && round < 1000; round++) {
        moved = 0;
        for (int l = 0; l < COUNT(input_rows); l++) {
            const real *a = NORMAL(parameters, input_rows[l]), value = inner(a, z, NZ);
            const real lower = parameters->lower[input_rows[l]], upper = parameters->upper[input_rows[l]];
            const real excess = value > upper ? value - upper : value < lower ? value - lower : 0;
            for (int j = NX; j < NZ; j++) z[j] -= a[j] * excess / inner(a + NX, a + NX, NU);
            moved |= excess > ON_THE_LIMIT || excess < -ON_THE_LIMIT;
        }
    }
    for (int j = 0; all_finite(z + NX, NU) && j < NU; j++) u[j] = unscaled(z[NX + j], NX + j);
}
#endif

static void make_admissible(const Solver *solver, real u[NU])
{
    (void)solver, (void)u;
#if SHARED_LIMITS
    project_on_limits(&solver->parameters, u);
#endif
#if INPUT_LIMITS
    move_within_limits(solver, u);
#endif
}

#endif
