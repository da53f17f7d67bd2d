/* One sample of the filter's mean: predict from the last estimate and input, then correct. */
#ifndef POLYOCP_FILTER_ESTIMATE_H
#define POLYOCP_FILTER_ESTIMATE_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../nonlinear/integrator.h"
#include "../nonlinear/parameters.h"
#include "../nonlinear/sensing.h"
#include "../tables.h"
#include "covariance.h"
#include "excess.h"
#include "following.h"
#include "horizon.h"
#include "learning.h"

#if PLANT_CHANGES
/* The next prediction needs the plant as it is now, whatever the caller sets in between. */
static void remember_plant(const Parameters *parameters, History *history)
{
    load_transition(parameters, 0, &history->transition);
    memcpy(history->offset, parameters->offset[0], sizeof history->offset);
}
#endif

/* The estimate, with the input that was applied since. */
static void last_point(const History *history, real z[NZ])
{
    memcpy(z, history->estimate, sizeof history->estimate);
    for (int j = 0; j < NU; j++) z[NX + j] = scaled(history->u_prev[j], NX + j);
}

#if NONLINEAR
/* At that point, with the hidden states of `state`. Outside the domain the estimate is held. */
OWN_FRAME static void linearise_filter(History *history, const real *state)
{
    Transition *transition = &history->transition;
    Linearisation step;
    real z[NZ];
    last_point(history, z);
    take_unknown(state, transition->w_mean);
    const int is_inside = linearise_at(z, transition->w_mean, &step);
    if (is_inside) complete_linearisation(&step, z, state, history->offset);
    for (int a = 0; a < STATES; a++) {
        for (int b = 0; b < NZ; b++) {
            transition->dynamics[a][b] = is_inside ? step.dynamics[a][b] : a == b;
        }
        if (is_inside) find_noise(step.gain[a], *transition->w_root, transition->noise[a], 1);
        else history->offset[a] = 0;
    }
}
#endif

static void predict_state(History *history)
{
    real z[NZ], next[UNCERTAIN];
    last_point(history, z);
    for (int a = 0; a < UNCERTAIN; a++) next[a] = history->offset[a];
#if DYNAMICS_CHANGE
    for (int a = 0; a < UNCERTAIN; a++) next[a] += inner(history->transition.dynamics[a], z, NZ);
#else
    for (int e = 0; e < MOVES; e++) next[move_row[e]] += move_factor[e] * z[move_column[e]];
#endif
    if (all_finite(next, UNCERTAIN)) memcpy(history->estimate, next, sizeof next);
}

#define FULL_TURN ((real)6.283185307179586)

/* How far each reading is from the estimate's, for an angle the short way round. Returns whether all
 * are there. */
static int compare_readings(const Parameters *parameters, const real *estimate, const real *y,
    real surprise[READINGS], char missing[READINGS])
{
    int complete = 1;
    for (int i = 0; i < READINGS; i++) {
        const real reading = (y[i] - SENSOR_ORIGIN(parameters)[i]) * per_sensor_unit[i];
        missing[i] = !(reading < ABSURD && reading > -ABSURD);
        surprise[i] = missing[i] ? 0 : reading - (READS_STATE ? estimate[i] : inner(SENSORS(parameters)[i], estimate, NX));
        complete &= !missing[i];
    }
#if ANGLES
    for (int n = 0; n < ANGLES; n++) {
        const int i = angle_reading[n];
        surprise[i] = REMAINDER(surprise[i], FULL_TURN * per_sensor_unit[i]);
    }
#endif
    return complete;
}

/* Corrects the whole error, and returns its new kind. */
static int follow_whole_error(Solver *solver, Correction *correction, const char *missing)
{
    History *history = HISTORY(solver);
    const int was_steady = history->error_kind == STEADY_ERROR || history->error_kind == SETTLED_ERROR;
    if (history->error_kind == STEADY_ERROR) memcpy(history->error, steady_error, sizeof(Error));
    if (was_steady || (history->started && !is_lost(history->error))) {
        predict_error(correction, history->error, LAST_MOVE(history));
    } else {
        take_error(correction, history->error);
    }
    correct_error(correction, &solver->settings.parameters, 0, missing, history->error);
    if (!KEEPS_RUNNING(solver) && is_steady(history->error)) return STEADY_ERROR;
#if FOLLOWS_EXCESS
    if (keep_only_excess(history->error)) return EXCESS_ERROR;
#endif
    return RUNNING_ERROR;
}

static int follow_error(Solver *solver, Correction *correction, const char *missing)
{
#if FOLLOWS_EXCESS
    History *history = HISTORY(solver);
    if (history->error_kind == STEADY_ERROR) memset(history->error, 0, sizeof(Error));
    if (history->error_kind == STEADY_ERROR || history->error_kind == EXCESS_ERROR) {
        correct_excess(correction, &solver->settings.parameters, missing, history->error);
        return has_faded(history->error) ? STEADY_ERROR : EXCESS_ERROR;
    }
#endif
    return follow_whole_error(solver, correction, missing);
}

/* While the error is not the steady one, it is followed step by step, and so is the gain. */
OWN_FRAME static void correct_unsteadily(Solver *solver, real surprise[READINGS],
    const char *missing)
{
    History *history = HISTORY(solver);
    Correction correction;
    history->error_kind = follow_error(solver, &correction, missing);
    if (history->error_kind == STEADY_ERROR) memcpy(history->error, steady_error, sizeof(Error));
    for (int i = 0; i < READINGS; i++) {
        const real *moves = correction.moves[i];
        const real innovation = moves[i] > 0 ? surprise[i] / moves[i] : 0;
        for (int j = i + 1; j < READINGS; j++) surprise[j] -= moves[j] * innovation;
        for (int a = 0; a < UNCERTAIN; a++) history->estimate[a] += moves[READINGS + a] * innovation;
    }
}

/* Predicts and corrects. A nonlinear model is linearised at the hidden states of `state`. */
static void take_readings(Solver *solver, const real *y, const real *state)
{
    History *history = HISTORY(solver);
    Parameters *parameters = &solver->settings.parameters;
    real *estimate = history->estimate, surprise[READINGS], z[NZ];
    char missing[READINGS];
    /* A state that is read whole needs no prediction. */
    const int read_whole = !HAS_FILTER && compare_readings(parameters, estimate, y, surprise, missing);
#if NONLINEAR
    if (!read_whole) linearise_filter(history, state);
#endif
    if (history->started && !read_whole) predict_state(history);
    for (int a = UNCERTAIN; a < NX; a++) estimate[a] = parameters->x0[a];
    if (NONLINEAR_OUTPUTS) last_point(history, z), linearise_sensors(parameters, z, state);

    if (read_whole) {
        history->error_kind = STEADY_ERROR;
    } else if (compare_readings(parameters, estimate, y, surprise, missing) && history->error_kind == STEADY_ERROR) {
#if HAS_FILTER
        for (int a = 0; a < UNCERTAIN; a++) estimate[a] += inner(steady_gain[a], surprise, READINGS);
#endif
    } else {
        correct_unsteadily(solver, surprise, missing);
#if HAS_FILTER
        change_error(solver);
#endif
    }
#if READS_STATE
    for (int a = 0; a < STATES; a++) estimate[a] = missing[a] ? estimate[a] : scaled(y[a], a);
#endif
}

#if UNKNOWN
/* One sample can move a parameter far beyond where its linearisation holds, and the filter would then
 * be sure of a wrong value. So it is repeated from the same start: the iterated extended filter. */
OWN_FRAME static void learn_from_readings(Solver *solver, const real *y)
{
    History *history = HISTORY(solver);
    real start[NX], state[NX];
    Error error;
    memcpy(start, history->estimate, sizeof start);
    memcpy(state, history->estimate, sizeof state);
    memcpy(error, history->error, sizeof error);
    for (int pass = 1;; pass++) {
        take_readings(solver, y, state);
        keep_within_ranges(history);
        if (pass == MOST_PASSES || has_come_to_rest(history, state)) return;
        memcpy(state, history->estimate, sizeof state);
        memcpy(history->estimate, start, sizeof start);
        memcpy(history->error, error, sizeof error);
    }
}
#endif

static void filter_state(Solver *solver, const real *y)
{
    History *history = HISTORY(solver);
    Parameters *parameters = &solver->settings.parameters;
#if PLANT_CHANGES
    if (!history->started) {
        follow_plant(solver);
        remember_plant(parameters, history);
    }
#endif
#if UNKNOWN
    learn_from_readings(solver, y);
#else
    take_readings(solver, y, history->estimate);
#endif
    for (int a = STATES; a < UNCERTAIN; a++) parameters->x0[a] = history->estimate[a];
    memcpy(history->offset, parameters->offset[0], sizeof history->offset);
    history->started = 1;
}

#endif
