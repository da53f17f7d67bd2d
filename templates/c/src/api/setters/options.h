/* The setters for the options of the algorithms. */
#ifndef POLYOCP_SETTERS_OPTIONS_H
#define POLYOCP_SETTERS_OPTIONS_H

#include "../core/common.h"
#include "../tables.h"

Status API(set_tolerance)(Solver *solver, real tolerance)
{
    if (!(tolerance >= 0 && tolerance < 1)) return REFUSED;
    solver->settings.parameters.tolerance = tolerance;
    return OK;
}

Status API(set_max_iterations)(Solver *solver, int max_iterations)
{
    if (max_iterations < 0) return REFUSED;
    solver->settings.parameters.max_iterations = max_iterations;
    return OK;
}

#if NONLINEAR
Status API(set_converge)(Solver *solver, int converge)
{
    solver->settings.converge = converge != 0;
    return OK;
}

Status API(set_max_linearisations)(Solver *solver, int max_linearisations)
{
    if (max_linearisations < 0) return REFUSED;
    solver->settings.max_linearisations = max_linearisations;
    return OK;
}
#endif

#endif
