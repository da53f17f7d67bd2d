/* The setters for the references of the states, the inputs and the outputs. */
#ifndef POLYOCP_SETTERS_REFERENCES_H
#define POLYOCP_SETTERS_REFERENCES_H

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "../target/references.h"
#include "arguments.h"

Status API(set_x_ref)(Solver *solver, const real *x_ref, int count)
{
    if (!is_sequence(x_ref, count, N + 1, per_unit, STATES)) return REFUSED;
#if HAS_TARGETS
    keep_references(solver, x_ref, count, X_REF_AT, STATES);
#else
    for (int k = 0; k <= N; k++) {
        const real *x = for_stage(x_ref, count, k, STATES);
        real *reference = solver->settings.parameters.reference[k];
        for (int a = 0; a < STATES; a++) reference[a] = scaled(x[a], a);
    }
#endif
    solver->changed |= CHANGED_TARGETS;
    return OK;
}

Status API(set_u_ref)(Solver *solver, const real *u_ref, int count)
{
    if (!is_sequence(u_ref, count, N, per_unit + NX, NU)) return REFUSED;
#if HAS_TARGETS
    keep_references(solver, u_ref, count, U_REF_AT, NU);
#else
    for (int k = 0; k < N; k++) {
        const real *u = for_stage(u_ref, count, k, NU);
        real *reference = solver->settings.parameters.reference[k];
        for (int j = 0; j < NU; j++) reference[NX + j] = scaled(u[j], NX + j);
        for (int a = STATES; a < NX; a++) reference[a] = reference[alike[a]];
    }
#endif
    solver->changed |= CHANGED_TARGETS;
    return OK;
}

Status API(set_y_ref)(Solver *solver, const real *y_ref, int count)
{
#if y_ref_IS_SETTABLE
    if (!y_ref || (count != 1 && count != N + 1) || !all_finite(y_ref, count * NY)) return REFUSED;
    keep_references(solver, y_ref, count, Y_REF_AT, NY);
    return OK;
#else
    (void)solver, (void)y_ref, (void)count;
    return REFUSED;
#endif
}

#endif
