/* What unknown parameters ask of the filter. The reasons are in polyocp's docs/parameters.md. */
#ifndef POLYOCP_FILTER_LEARNING_H
#define POLYOCP_FILTER_LEARNING_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../nonlinear/parameters.h"
#include "../tables.h"

#if UNKNOWN
/* A sample is filtered again, linearised at its result, until that moves no parameter by more than
 * this share of its deviation. */
#define AT_REST_SHARE ((real)0.3)
#define MOST_PASSES 8

static real beyond_range(const real *estimate, int j)
{
    return estimate[STATES + j] - (unknown_value(estimate, j) - spec_parameters[j]) / unknown_unit(j);
}

/* A parameter outside its law's range goes back to the end of it, and takes along all whose error is
 * correlated with its own. Whatever that pushes out again is cut off. */
static void keep_within_ranges(History *history)
{
    real *estimate = history->estimate;
    for (int j = 0; j < UNKNOWN; j++) {
        const real *own = history->error[STATES + j], variance = inner(own, own, UNCERTAIN);
        const real excess = beyond_range(estimate, j);
        for (int a = 0; variance > 0 && a < UNCERTAIN; a++) {
            estimate[a] -= inner(history->error[a], own, UNCERTAIN) / variance * excess;
        }
    }
    for (int j = 0; j < UNKNOWN; j++) estimate[STATES + j] -= beyond_range(estimate, j);
}

/* Whether the estimate's parameters are near those of `state`. */
static int has_come_to_rest(const History *history, const real *state)
{
    int is_near = 1;
    for (int a = STATES; a < STATES + UNKNOWN; a++) {
        const real move = history->estimate[a] - state[a];
        is_near &= move * move <= AT_REST_SHARE * AT_REST_SHARE * inner(history->error[a], history->error[a], UNCERTAIN);
    }
    return is_near;
}

Status API(parameter_estimates)(const Solver *solver, real *mean, real *deviation)
{
    const History *history = HISTORY(solver);
    for (int j = 0; j < UNKNOWN; j++) {
        const real *error = history->error[STATES + j];
        if (mean) mean[j] = unknown_value(history->estimate, j);
        if (deviation) deviation[j] = unknown_unit(j) * ROOT(inner(error, error, UNCERTAIN));
    }
    return OK;
}
#endif

#endif
