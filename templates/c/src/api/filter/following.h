/* Brings the engine's noise and the filter up to date with a plant that has changed. */
#ifndef POLYOCP_FILTER_FOLLOWING_H
#define POLYOCP_FILTER_FOLLOWING_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../tables.h"
#include "covariance.h"
#include "horizon.h"

#if PLANT_CHANGES
#if HAS_FILTER
#define MOST_SETTLING 100000

/* Runs the error on until it is the steady one of step 0's matrices. */
OWN_FRAME static void settle_error(const Parameters *parameters, Error error)
{
    Correction correction;
    Transition transition;
    load_transition(parameters, 0, &transition);
    memcpy(error, steady_error, sizeof(Error));
    for (int round = 0, moved = 1; moved && round < MOST_SETTLING && !is_lost(error); round++) {
        Error before;
        memcpy(before, error, sizeof before);
        predict_error(&correction, error, &transition);
        correct_error(&correction, parameters, 0, 0, error);
        moved = 0;
        for (int a = 0; a < UNCERTAIN; a++) {
            const real variance = inner(error[a], error[a], UNCERTAIN);
            const real change = variance - inner(before[a], before[a], UNCERTAIN);
            const real allowed = (real)(SINGLE_PRECISION ? 1e-6 : 1e-12)
                * (variance + SETTLED * steady_size[a] * steady_size[a]);
            moved |= change > allowed || -change > allowed;
        }
    }
}

/* The spec's steady error and gain do not hold for other matrices. Before the first step, the
 * error becomes the steady one of these; after it, the error runs on from where it is. */
static void leave_steady_state(Solver *solver)
{
    History *history = HISTORY(solver);
    if (!KEEPS_RUNNING(solver) || (history->error_kind != STEADY_ERROR
        && history->error_kind != SETTLED_ERROR)) {
        return;
    }
    history->error_kind = history->started ? RUNNING_ERROR : SETTLED_ERROR;
    if (!history->started && !NONLINEAR) settle_error(&solver->settings.parameters, history->error);
}
#endif

static void follow_noise(Solver *solver, Parameters *parameters)
{
    (void)solver, (void)parameters;
#if HAS_FILTER
    plan_with_error(solver, parameters);
#elif NOISE_CHANGES
    for (int k = 0; k < N; k++) {
        for (int a = 0; a < STATES; a++) {
            find_noise(parameters->w_gain[k][a], *parameters->w_root[k],
                &parameters->noise[k][0][a], NX);
        }
    }
#endif
}

/* Before the settings are adopted. A nonlinear plant does this at each linearisation. */
static void follow_plant(Solver *solver)
{
#if !NONLINEAR
    find_offsets(&solver->settings.parameters);
#endif
    if (!(solver->changed & (CHANGED_MODEL | CHANGED_SPREAD))) return;
#if HAS_FILTER
    leave_steady_state(solver);
#endif
    if (!NONLINEAR) follow_noise(solver, &solver->settings.parameters);
    solver->changed |= CHANGED_SPREAD;
}
#endif

#endif
