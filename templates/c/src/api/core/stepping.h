/* One sample of the whole controller. */
#ifndef POLYOCP_CORE_STEPPING_H
#define POLYOCP_CORE_STEPPING_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../fallback/following.h"
#include "../fallback/keeping.h"
#include "../filter/estimate.h"
#include "../tables.h"
#include "../target/starting.h"
#include "common.h"
#include "dispatch.h"
#include "engines.h"
#include "history.h"
#include "solving.h"

/* Without a filter, a missing state's error can enter the plan only as X(0)'s spread. The next solve
 * takes the spread of the settings again. */
static void admit_missing_states(Solver *solver, const History *history)
{
    if (HAS_FILTER || FIXED_BASIS || history->error_kind == STEADY_ERROR) return;
    memset(solver->parameters.x0_spread, 0, sizeof solver->parameters.x0_spread);
    for (int c = 0; c < STATES && c < X0_COLUMNS; c++) {
        for (int a = 0; a < STATES; a++) solver->parameters.x0_spread[c][a] = history->error[a][c];
    }
    solver->own_x0_spread = 1;
    tell_engines(solver, CHANGED_SPREAD);
    solver->changed = CHANGED_SPREAD;
}

/* With nowhere to keep a plan or an estimate, a failure holds the last input. */
static Status step_or_hold(Solver *solver, const real *x, real *u)
{
    memcpy(u, solver->first_input, sizeof solver->first_input);
    Status status = solve_from(solver, x, UNTIL_TRUSTED);
    if (status == OK && !all_finite(solver->first_input, NU)) status = leave_unsolved(solver, NOT_CONVERGED);
    if (status == OK) {
        memcpy(u, solver->first_input, sizeof solver->first_input);
    } else {
        if (!all_finite(u, NU)) memcpy(u, spec_u_prev, sizeof spec_u_prev);
        adopt_settings(solver);
        make_admissible(solver, u);
        leave_unsolved(solver, status);
        memcpy(solver->first_input, u, sizeof solver->first_input);
    }
    store_input(solver, u, FOLLOWS_THE_LAST);
    return status;
}

Status API(step)(Solver *solver, const real *y, real *u)
{
    if (!y || !u) return leave_unsolved(solver, INVALID_INPUT);
    if (!HAS_HISTORY(solver)) return step_or_hold(solver, y, u);
    History *history = HISTORY(solver);
    solver->stepped = 1;
#if HAS_FILTER && !HAS_X0
    if (history->start == FROM_REST) estimate_at_rest(solver, y);
#endif
    filter_state(solver, y);
    adopt_settings(solver);
#if PLANT_CHANGES
    remember_plant(&solver->parameters, history);
#endif
    admit_missing_states(solver, history);
    memcpy(solver->parameters.x0, history->estimate, sizeof history->estimate);
    Status status = solve_adopted(solver, UNTIL_TRUSTED);
    if (status == OK && !all_finite(solver->first_input, NU)) status = leave_unsolved(solver, NOT_CONVERGED);
    if (status == OK) {
        keep_plan(solver, history);
        memcpy(u, solver->first_input, sizeof solver->first_input);
    } else {
        follow_plan(history, u);
        make_admissible(solver, u);
    }
    store_input(solver, u, FOLLOWS_THE_LAST);
    solver->settings.next_u_prev = REPLACES_THE_LAST;
    return status;
}

int API(failures)(const Solver *solver) { return HAS_HISTORY(solver) ? HISTORY(solver)->failures : 0; }

Status API(estimate)(const Solver *solver, real *x)
{
    if (!x || !HAS_HISTORY(solver)) return REFUSED;
    for (int a = 0; a < STATES; a++) x[a] = unscaled(HISTORY(solver)->estimate[a], a);
    return OK;
}

#endif
