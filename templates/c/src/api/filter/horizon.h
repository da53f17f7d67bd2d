/* What the estimate's error means for the plan. */
#ifndef POLYOCP_FILTER_HORIZON_H
#define POLYOCP_FILTER_HORIZON_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../core/outputs.h"
#include "../tables.h"
#include "covariance.h"
#include "excess.h"

#if HAS_FILTER
static real variance_of(const real *row, Error error)
{
    real deviation[UNCERTAIN];
    combine_rows(row, error, deviation);
    return long_inner(deviation, deviation, UNCERTAIN);
}

static real cost_of_error(const Parameters *parameters, int k, Error error)
{
    real cost = 0;
#if COST_CHANGES
    for (int a = 0; a < (HAS_TARGETS ? NZ : STATES); a++) {
        cost += variance_of(parameters->cost_root[k][a], error);
    }
#else
    (void)parameters;
    for (int a = 0; a < COUNT(error_weight[0]); a++) {
        cost += variance_of(AT_OR_FINAL(error_weight, k)[a], error);
    }
#endif
    return cost;
}

OWN_FRAME static void plan_with_whole_error(const History *history, Parameters *parameters)
{
    Correction correction;
    Error error;
    memcpy(error, history->error, sizeof error);
    for (int k = 0, i = 0; k <= N; k++) {
        if (k < COUNT(parameters->error)) memcpy(parameters->error[k], error, sizeof error);
        for (; i < ROWS && row_stage[i] == k; i++) {
#if HAS_FLOORS
            parameters->variance_floor[i] = variance_of(NORMAL(parameters, i), error);
#endif
        }
        parameters->error_cost += cost_of_error(parameters, k, error);
        if (k == N) break;
#if PLANT_CHANGES
        Transition transition;
        load_transition(parameters, k, &transition);
        predict_error(&correction, error, &transition);
#else
        predict_error(&correction, error, k);
#endif
#if NONLINEAR_OUTPUTS && !READS_STATE
        use_sensors(parameters, &parameters->output_map[k + 1]);
#endif
        correct_error(&correction, parameters, k, 0, error);
        for (int c = 0; c < READINGS; c++) {
            memcpy(parameters->noise[k][c], correction.moves[c] + READINGS, sizeof error[0]);
        }
    }
}

#if FOLLOWS_EXCESS
OWN_FRAME static void plan_with_excess(const History *history, Parameters *parameters)
{
    Error excess, steady;
    int is_left = history->error_kind == EXCESS_ERROR;
    if (COST_CHANGES) memcpy(steady, steady_error, sizeof steady);
    memcpy(excess, history->error, sizeof excess);
    memcpy(parameters->error[0], excess, sizeof excess);
    for (int k = 0, i = 0; k <= N; k++) {
        for (; i < ROWS && row_stage[i] == k; i++) {
#if HAS_FLOORS
            parameters->variance_floor[i] = steady_floor[i];
            if (is_left) parameters->variance_floor[i] += variance_of(NORMAL(parameters, i), excess);
#endif
        }
        parameters->error_cost += COST_CHANGES ? cost_of_error(parameters, k, steady) : AT_OR_FINAL(steady_cost, k);
        if (is_left) parameters->error_cost += cost_of_error(parameters, k, excess);
        if (k == N) break;
        for (int c = 0; !is_left && c < READINGS; c++) {
            memcpy(parameters->noise[k][c], steady_moves[c] + READINGS, sizeof excess[0]);
        }
        if (is_left) is_left = advance_excess(parameters, excess, parameters->noise[k]);
    }
}
#endif

/* Follows the present error over the horizon: its innovations are the plan's disturbance, and what
 * is left of it adds to each row's variance and to the cost. */
static void plan_with_error(Solver *solver, Parameters *parameters)
{
    History *history = HISTORY(solver);
    parameters->error_kind = history->error_kind;
    parameters->error_cost = 0;
#if FOLLOWS_EXCESS
    if (history->error_kind == STEADY_ERROR || history->error_kind == EXCESS_ERROR) {
        plan_with_excess(history, parameters);
        return;
    }
#endif
    plan_with_whole_error(history, parameters);
}

/* A plant that changes plans with the error when it has its matrices. */
static void change_error(Solver *solver)
{
    if (!PLANT_CHANGES) plan_with_error(solver, &solver->settings.parameters);
    solver->changed |= CHANGED_SPREAD;
}

/* The error that is given as factor[STATES][STATES], or else the spec's. None is the steady one,
 * which with unknown parameters has their laws' error in it, and so is only given too. */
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
    history->error_kind = given || UNKNOWN ? GIVEN_ERROR : STEADY_ERROR;
    change_error(solver);
}
#endif

#endif
