/* The setters for the linear prices. */
#ifndef POLYOCP_SETTERS_PRICES_H
#define POLYOCP_SETTERS_PRICES_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "arguments.h"

/* Of `size` entries of z from `first` on, at each of `steps` steps. */
static Status take_prices(Solver *solver, const real *prices, int count, int steps, int first, int size)
{
#if HAS_PRICES
    real scale[NZ];
    for (int a = 0; a < size; a++) scale[a] = unit[first + a] / COST_UNIT;
    if (!is_sequence(prices, count, steps, scale, size)) return REFUSED;
    for (int k = 0; k < steps; k++) {
        real *price = solver->settings.parameters.price[k] + first;
        for (int a = 0; a < size; a++) price[a] = for_stage(prices, count, k, size)[a] * scale[a];
    }
    solver->changed |= CHANGED_TARGETS;
    return OK;
#else
    (void)solver, (void)prices, (void)count, (void)steps, (void)first, (void)size;
    return REFUSED;
#endif
}

Status API(set_q)(Solver *solver, const real *q, int count)
{
    return take_prices(solver, q, count, N + 1, 0, STATES);
}

Status API(set_r)(Solver *solver, const real *r, int count)
{
    return take_prices(solver, r, count, N, NX, NU);
}

#if qy_IS_SETTABLE
Status API(set_qy)(Solver *solver, const real *qy, int count)
{
    real scale[NY] = {0};
    for (int i = 0; i < NY * NZ; i++) scale[i / NZ] += magnitude(spec_outputs[i / NZ][i % NZ]) * (unit[i % NZ] / COST_UNIT);
    if (!is_sequence(qy, count, N + 1, scale, NY)) return REFUSED;
    for (int k = 0; k <= N; k++) memcpy(solver->settings.qy[k], for_stage(qy, count, k, NY), sizeof scale);
    solver->changed |= CHANGED_TARGETS;
    return OK;
}
#endif

#endif
