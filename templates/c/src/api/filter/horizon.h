/* What the estimate's error means for the plan. */
#ifndef POLYOCP_FILTER_HORIZON_H
#define POLYOCP_FILTER_HORIZON_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../tables.h"
#include "covariance.h"

#if HAS_FILTER
static real variance_of(const real *row, Error error)
{
    real deviation[UNCERTAIN] = {0};
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int c = 0; row[a] != 0 && c < UNCERTAIN; c++) deviation[c] += row[a] * error[a][c];
    }
    return inner(deviation, deviation, UNCERTAIN);
}

/* Follows the present error over the horizon: its innovations are the plan's disturbance, and what
 * is left of it adds to each row's variance and to the cost. */
OWN_FRAME static void plan_with_error(Solver *solver, Parameters *parameters)
{
    Correction correction;
    Error error;
    memcpy(error, HISTORY(solver)->error, sizeof error);
    parameters->error_kind = HISTORY(solver)->error_kind;
    parameters->error_cost = 0;
    for (int k = 0, i = 0; k <= N; k++) {
        if (k < COUNT(parameters->error)) memcpy(parameters->error[k], error, sizeof error);
        for (; i < ROWS && row_stage[i] == k; i++) {
#if HAS_FLOORS
            parameters->variance_floor[i] = variance_of(NORMAL(parameters, i), error);
#endif
        }
#if COST_CHANGES
        for (int a = 0; a < (HAS_TARGETS ? NZ : STATES); a++) {
            parameters->error_cost += variance_of(parameters->cost_root[k][a], error);
        }
#else
        for (int a = 0; a < COUNT(error_weight[0]); a++) {
            parameters->error_cost += variance_of(AT_OR_FINAL(error_weight, k)[a], error);
        }
#endif
        if (k == N) break;
#if PLANT_CHANGES
        Transition transition;
        load_transition(parameters, k, &transition);
        predict_error(&correction, error, &transition);
#else
        predict_error(&correction, error, k);
#endif
        correct_error(&correction, parameters, k, 0, error);
        for (int c = 0; c < READINGS; c++) {
            memcpy(parameters->noise[k][c], correction.moves[c] + READINGS, sizeof error[0]);
        }
    }
}

/* A plant that changes plans with the error when it has its matrices. */
static void change_error(Solver *solver)
{
    if (!PLANT_CHANGES) plan_with_error(solver, &solver->settings.parameters);
    solver->changed |= CHANGED_SPREAD;
}

/* The error that is given as factor[STATES][STATES], or else the spec's. None is the steady one. */
static void start_error(Solver *solver, const real *factor)
{
    History *history = HISTORY(solver);
    int given = 0;
    memcpy(history->error, factor ? hidden_error : spec_error, sizeof(Error));
    for (int a = 0; a < STATES; a++) {
        for (int c = 0; c < UNCERTAIN; c++) {
            if (factor && c < STATES) history->error[a][c] = factor[a * STATES + c] * per_unit[a];
            given |= history->error[a][c] != 0;
        }
    }
    if (!given) memcpy(history->error, steady_error, sizeof(Error));
    history->error_kind = given ? GIVEN_ERROR : STEADY_ERROR;
    change_error(solver);
}
#endif

#endif
