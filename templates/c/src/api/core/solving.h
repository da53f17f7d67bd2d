/* A solve from a given state. */
#ifndef POLYOCP_CORE_SOLVING_H
#define POLYOCP_CORE_SOLVING_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../filter/following.h"
#include "../nonlinear/iteration.h"
#include "../nonlinear/parameters.h"
#include "../nonlinear/target.h"
#include "../tables.h"
#include "../target/folding.h"
#include "common.h"
#include "dispatch.h"
#include "engines.h"
#include "history.h"
#include "outputs.h"

#define MOVES_BOUNDS (C_IS_SETTABLE && ROWS_CHANGE && HAS_ORIGIN)

#if MOVES_BOUNDS
/* The settings measure a bound from the value that the spec's normal has at the origin. */
static void move_bounds_with_normals(Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        real move = 0;
        for (int a = 0; a < STATES; a++) move += (NORMAL(parameters, i)[a] - normals[row_normal[i]][a]) * origin[a] * per_unit[a];
        parameters->lower[i] -= move;
        parameters->upper[i] -= move;
    }
}
#endif

/* Hands the engines what the caller has set since the last solve. */
static void adopt_settings(Solver *solver)
{
    const Parameters *settings = &solver->settings.parameters;
    if (solver->forget) {
#if TAIL_ROWS
        solver->tail_depth = 0;
#endif
#if NONLINEAR
        solver->trajectory.is_warm = 0;
#endif
#if NONLINEAR_TARGET
        solver->target.is_warm = 0;
#endif
        reset_engines(solver);
    }
    if (solver->changed) {
#if HAS_TARGETS || COST_CHANGES
        fold_cost(solver);
#endif
#if PLANT_CHANGES
        follow_plant(solver);
#endif
        solver->parameters = *settings;
        if (!NONLINEAR_OUTPUTS) price_outputs(solver);
#if MOVES_BOUNDS
        move_bounds_with_normals(&solver->parameters);
#endif
#if LIMITS_TARGET
        if (solver->changed & (CHANGED_TARGETS | CHANGED_BOUNDS)) solver->last_distinct_step = last_distinct_step(solver);
#endif
        solver->own_x0_spread = solver->settings.own_x0_spread;
        tell_engines(solver, solver->changed);
    }
    memcpy(solver->parameters.x0, settings->x0, sizeof settings->x0);
    solver->parameters.tolerance = settings->tolerance;
    solver->parameters.max_iterations = settings->max_iterations;
    solver->changed = solver->forget = 0;
}

static Status solve_adopted(Solver *solver, int until)
{
    if (!all_finite(solver->parameters.x0, STATES)) return leave_unsolved(solver, NOT_CONVERGED);
#if NONLINEAR
    plan_with_estimates(&solver->parameters);
#if NONLINEAR_TARGET
    if (!aim_at_target(solver)) return leave_unsolved(solver, INVALID_INPUT);
#endif
    return solve_nonlinear(solver, until == UNTIL_CONVERGED || solver->settings.converge);
#else
    (void)until;
#if LIMITS_TARGET
    limit_target(solver);
#endif
    run_engines(solver);
    keep_first_input(solver);
    return (Status)solver->result.status;
#endif
}

static Status solve_from(Solver *solver, const real *x, int until)
{
    solver->stepped = 0;
    if (x && !all_finite(x, STATES)) return leave_unsolved(solver, INVALID_INPUT);
    adopt_settings(solver);
    for (int a = 0; x && a < STATES; a++) solver->parameters.x0[a] = scaled(x[a], a);
    return solve_adopted(solver, until);
}

Status API(solve)(Solver *solver, const real *x) { return solve_from(solver, x, UNTIL_CONVERGED); }

Status API(control)(Solver *solver, const real *x, real *u)
{
    if (!x || !u) return leave_unsolved(solver, INVALID_INPUT);
    const Status status = solve_from(solver, x, UNTIL_TRUSTED);
    if (PAST > 1 && !HISTORY(solver)->started) solver->settings.next_u_prev = FOLLOWS_THE_LAST;
    if (!has_iterate(solver)) return status;
    if (!all_finite(solver->first_input, NU)) return leave_unsolved(solver, NOT_CONVERGED);
    memcpy(u, solver->first_input, sizeof solver->first_input);
    return status;
}

#endif
