/* The setters for X(0)'s covariance. */
#ifndef POLYOCP_SETTERS_X0_SPREAD_H
#define POLYOCP_SETTERS_X0_SPREAD_H

#include <string.h>

#include "../algebra/semidefinite.h"
#include "../core/common.h"
#include "../filter/horizon.h"
#include "../tables.h"
#include "arguments.h"

Status API(set_x0_factor)(Solver *solver, const real *factor)
{
    if (factor && FIXED_BASIS) return REFUSED;
    for (int a = 0; factor && a < STATES; a++) {
        if (!is_sequence(factor + a * STATES, STATES, STATES, per_unit + a, 1)) return REFUSED;
    }
#if READS_STATE
    Parameters *parameters = &solver->settings.parameters;
    memset(parameters->x0_spread, 0, sizeof parameters->x0_spread);
    for (int c = 0; c < (factor ? STATES : SPEC_X0_RANK); c++) {
        for (int a = 0; a < STATES; a++) {
            parameters->x0_spread[c][a] = factor ? factor[a * STATES + c] * per_unit[a] : spec_x0_spread[c][a];
        }
    }
    solver->settings.own_x0_spread = factor != 0;
    solver->changed |= CHANGED_SPREAD;
#else
    start_error(solver, factor);
#endif
    return OK;
}

Status API(set_x0_cov)(Solver *solver, const real *covariance)
{
    real factor[STATES * STATES] = {0};
    if (covariance && !has_factor(covariance, factor, STATES)) return REFUSED;
    return API(set_x0_factor)(solver, covariance ? factor : 0);
}

#endif
