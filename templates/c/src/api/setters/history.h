/* The setters for the earlier inputs and the estimate. */
#ifndef POLYOCP_SETTERS_HISTORY_H
#define POLYOCP_SETTERS_HISTORY_H

#include "../core/common.h"
#include "../core/history.h"
#include "../tables.h"
#include "arguments.h"

Status API(set_u_prev)(Solver *solver, const real *u_prev)
{
    if (!is_sequence(u_prev, 1, 1, per_unit + NX, NU)) return REFUSED;
#if HAS_FILTER && !HAS_X0
    const int has_been_held = solver->settings.next_u_prev == HELD_EVER_SINCE;
    if (has_been_held && HISTORY(solver)->start == FROM_SPEC) HISTORY(solver)->start = FROM_REST;
#endif
    store_input(solver, u_prev, solver->settings.next_u_prev);
    if (solver->settings.next_u_prev == FOLLOWS_THE_LAST) solver->settings.next_u_prev = REPLACES_THE_LAST;
    return OK;
}

Status API(set_u_past)(Solver *solver, const real *u_past)
{
    if (!is_sequence(u_past, PAST, PAST, per_unit + NX, NU)) return REFUSED;
    store_input(solver, u_past, REPLACES_THE_LAST);
    for (int a = UNCERTAIN; a < NX; a++) {
        const int age = hidden_age[a - STATES];
        const real value = scaled(u_past[(age - 1) * NU + alike[a] - NX], a);
        solver->settings.parameters.x0[a] = value;
        if (age > 1 && HAS_HISTORY(solver)) HISTORY(solver)->estimate[a - 1] = value; /* a sample ago */
    }
    solver->settings.next_u_prev = REPLACES_THE_LAST;
    if (HAS_HISTORY(solver)) HISTORY(solver)->start = FROM_ESTIMATE;
    return OK;
}

Status API(set_estimate)(Solver *solver, const real *x)
{
    if (!HAS_HISTORY(solver) || !is_sequence(x, 1, 1, per_unit, STATES)) return REFUSED;
    for (int a = 0; a < STATES; a++) HISTORY(solver)->estimate[a] = scaled(x[a], a);
    HISTORY(solver)->start = FROM_ESTIMATE;
    return OK;
}

#endif
