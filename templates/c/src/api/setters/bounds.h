/* The setter for a named constraint's bounds. */
#ifndef POLYOCP_SETTERS_BOUNDS_H
#define POLYOCP_SETTERS_BOUNDS_H

#include <math.h>

#include "../core/common.h"
#include "../core/input_limits.h"
#include "../tables.h"
#include "arguments.h"

/* Two finite bounds share the row's risk. */
static void bound_row(Parameters *parameters, int i, real lower, real upper)
{
    parameters->lower[i] = lower;
    parameters->upper[i] = upper;
    for (int side = 0; side < GAMMA_SIDES; side++) {
        GAMMA(parameters, i, side) = kind_gamma[row_kind[i]][isfinite(lower) && isfinite(upper)][side];
    }
}

Status API(set_bounds)(Solver *solver, int constraint, const real *lower, const real *upper,
    int count)
{
    Parameters *parameters = &solver->settings.parameters;
    if (constraint < 0 || constraint >= CONSTRAINTS || !group_named[constraint]) return REFUSED;
    if (count != 1 && count != row_count(constraint)) return REFUSED;
    for (int pass = CHECKING; pass <= WRITING; pass++) {
        for (int index = 0; index < row_count(constraint); index++) {
            const int i = row_of(constraint, index), given = count == 1 ? 0 : index;
            const real low = lower ? scaled_bound(lower[given], i) : parameters->lower[i];
            const real high = upper ? scaled_bound(upper[given], i) : parameters->upper[i];
            if (!(low <= high && low < (real)INFINITY && high > -(real)INFINITY)) return REFUSED;
            if (pass == WRITING) bound_row(parameters, i, low, high);
        }
    }
#if INPUT_LIMITS
    for (int l = 0; l < INPUT_LIMITS; l++) {
        const int given = count == 1 ? 0 : limit_index[l];
        if (limit_constraint[l] != constraint) continue;
        if (lower) keep_limit(solver, l, LOWER, lower[given]);
        if (upper) keep_limit(solver, l, UPPER, upper[given]);
    }
#endif
    solver->changed |= CHANGED_BOUNDS;
    return OK;
}

#endif
