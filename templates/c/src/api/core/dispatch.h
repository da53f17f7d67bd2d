/* One solve of the adopted parameters: the choice of engine, and what it leaves. */
#ifndef POLYOCP_CORE_DISPATCH_H
#define POLYOCP_CORE_DISPATCH_H

#include "../algebra/vectors.h"
#include "../tables.h"
#include "common.h"
#include "engines.h"
#include "input_limits.h"
#include "tail_costs.h"

/* Ends a solve that no engine has seen. */
static Status leave_unsolved(Solver *solver, int status)
{
    solver->engine = NO_ENGINE;
    solver->result.status = status;
    solver->result.iterations = 0;
    solver->result.blamed_row = -1;
    return (Status)status;
}

static int has_iterate(const Solver *solver)
{
    const int status = solver->result.status;
    return solver->engine != NO_ENGINE && (status == OPTIMAL || status == NOT_CONVERGED);
}

#if HAS_RICCATI
static void run_riccati(Solver *solver)
{
#if TAIL_ROWS
    Result *result = &solver->result;
    const int deadline = solver->parameters.max_iterations;
    int iterations = 0, settled = 0;
    for (int attempt = 0; !settled && attempt < MOST_DEPTHS && (!deadline || iterations < deadline); attempt++) {
        if (place_tail_bounds(solver)) API(riccati_changed)(&solver->riccati, CHANGED_BOUNDS);
        solver->parameters.max_iterations = deadline ? deadline - iterations : 0;
        call_riccati(solver);
        iterations += result->iterations;
        settled = result->status != OPTIMAL || suits_depth(solver, attempt < MOST_DEPTHS / 2);
    }
    solver->parameters.max_iterations = deadline;
    result->iterations = iterations;
    if (result->status == OPTIMAL && (!settled || leans_on_tie_break(solver))) result->status = NOT_CONVERGED;
#else
    call_riccati(solver);
#endif
}
#endif

static void run_engines(Solver *solver)
{
#if HAS_RICCATI && HAS_CONIC
    const int only = solver->settings.only_engine;
    if (only != BY_CONIC) {
        solver->engine = BY_RICCATI;
        run_riccati(solver);
        /* A caller who limits the iterations has no time for the slower engine. */
        if (solver->result.status != NOT_CONVERGED || only || solver->parameters.max_iterations) return;
    }
#endif
#if HAS_CONIC
    solver->engine = BY_CONIC;
    call_conic(solver);
#else
    solver->engine = BY_RICCATI;
    run_riccati(solver);
#endif
}

static void keep_first_input(Solver *solver)
{
    real *first = solver->first_input;
    for (int j = 0; j < NU; j++) first[j] = unscaled(solver->result.mean[0][NX + j], NX + j);
#if INPUT_LIMITS
    if (all_finite(first, NU)) move_within_limits(solver, first);
#endif
}

#endif
