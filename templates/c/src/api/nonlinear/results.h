/* What the API tells of a nonlinear plant only. */
#ifndef POLYOCP_NONLINEAR_RESULTS_H
#define POLYOCP_NONLINEAR_RESULTS_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/dispatch.h"
#include "../tables.h"
#include "integrator.h"
#include "model.h"

#if NONLINEAR
int API(linearisations)(const Solver *solver) { return solver->trajectory.linearisations; }

Status API(defect)(const Solver *solver, real *defect)
{
    if (!defect) return REFUSED;
    if (!has_iterate(solver)) return NO_SOLUTION;
    for (int a = 0; a < STATES; a++) defect[a] = solver->trajectory.defect[a] * unit[a];
    return OK;
}

Status API(advance)(const real *x, const real *u, const real *w, real *next)
{
    real point[ARGUMENTS];
    Integration integration = {FOR_PLANT, 0};
    if (!x || !u || !w || !next) return REFUSED;
    memcpy(point, x, sizeof(real) * STATES);
    memcpy(point + STATES, u, sizeof(real) * NU);
    memcpy(point + STATES + NU, w, sizeof(real) * GIVEN);
    integrate_plant(point, 0, &integration);
    if (!all_finite(point, STATES)) return REFUSED;
    memcpy(next, point, sizeof(real) * STATES);
    return OK;
}
#endif

#endif
