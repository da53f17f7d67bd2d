/* A solver's life cycle. */
#ifndef POLYOCP_CORE_LIFECYCLE_H
#define POLYOCP_CORE_LIFECYCLE_H

#include <math.h>
#include <string.h>

#include "../filter/horizon.h"
#include "../setters/bounds.h"
#include "../setters/forecasts.h"
#include "../setters/history.h"
#include "../setters/outputs.h"
#include "../setters/prices.h"
#include "../setters/references.h"
#include "../setters/weights.h"
#include "../setters/x0_spread.h"
#include "../tables.h"
#include "../target/starting.h"
#include "common.h"
#include "dispatch.h"
#include "engines.h"
#include "history.h"
#include "input_limits.h"
#include "matrices.h"

/* Takes the state, its covariance and the earlier inputs from the spec. */
static void start_from_spec(Solver *solver)
{
    store_input(solver, spec_u_prev, HELD_EVER_SINCE);
    memcpy(solver->settings.parameters.x0, spec_x0, sizeof spec_x0);
    memcpy(solver->first_input, spec_u_prev, sizeof spec_u_prev);
    solver->settings.next_u_prev = HELD_EVER_SINCE;
    API(set_x0_factor)(solver, 0);
#if HAS_FILTER && READS_STATE
    start_error(solver, 0);
#endif
    leave_unsolved(solver, NO_SOLUTION);
}

void API(init)(Solver *solver)
{
    Parameters *parameters = &solver->settings.parameters;
    memset(solver, 0, sizeof *solver);
#if HISTORY_IS_OWN
    forget_all(HISTORY(solver));
#endif
#if PLANT_CHANGES
    start_plant(parameters);
#endif
#if COST_CHANGES
    start_weights(&solver->settings);
#endif
#if C_IS_SETTABLE
    start_outputs(parameters);
#endif
#if NONLINEAR_OUTPUTS
    for (int n = 0; n < COUNT(normals); n++) memcpy(parameters->normals[n], normals[n], sizeof normals[n]);
    memcpy(parameters->sensors, sensors, sizeof sensors);
    memcpy(parameters->sensor_origin, sensor_origin, sizeof sensor_origin);
#endif
#if UNKNOWN + KNOWN
    for (int k = 0; k <= N; k++) memcpy(parameters->w_mean[k] + NW, spec_parameters, sizeof spec_parameters);
#endif
#if qy_IS_SETTABLE
    API(set_qy)(solver, (const real *)spec_qy, COUNT(spec_qy));
#endif
    start_from_spec(solver);
#if y_ref_IS_SETTABLE
    API(set_y_ref)(solver, (const real *)spec_y_ref, COUNT(spec_y_ref));
#endif
    API(set_x_ref)(solver, (const real *)spec_x_ref, COUNT(spec_x_ref));
    API(set_u_ref)(solver, (const real *)spec_u_ref, COUNT(spec_u_ref));
    API(set_w_mean)(solver, (const real *)spec_w_mean, COUNT(spec_w_mean));
    for (int i = 0; i < ROWS; i++) {
        bound_row(parameters, i, kind_bounds[row_kind[i]][0], kind_bounds[row_kind[i]][1]);
    }
#if INPUT_LIMITS
    for (int l = 0; l < INPUT_LIMITS; l++) {
        for (int side = UPPER; side <= LOWER; side++) keep_limit(solver, l, side, spec_limits[l][side]);
    }
#endif
#if HAS_PRICES
    for (int k = 0; k <= N; k++) memcpy(parameters->price[k], AT(spec_price, k), sizeof parameters->price[k]);
#endif
#if HAS_FLOORS && !HAS_FILTER
    memcpy(parameters->variance_floor, spec_variance_floor, sizeof parameters->variance_floor);
#endif
#if CUSTOM_SIZE
    memcpy(parameters->custom, spec_custom, sizeof parameters->custom);
#endif
    solver->changed = CHANGED_ALL;
    start_engines(solver);
}

void API(free)(Solver *solver)
{
#if HAS_CONIC
    API(conic_free)(&solver->conic);
#endif
    leave_unsolved(solver, NO_SOLUTION);
}

void API(reset)(Solver *solver) { solver->forget = 1; }

void API(restart)(Solver *solver)
{
    if (HAS_HISTORY(solver)) forget_all(HISTORY(solver));
    start_from_spec(solver);
    API(reset)(solver);
}

Status API(restart_at_rest)(Solver *solver, const real *u, const real *y)
{
    if (!y || !is_sequence(u, 1, 1, per_unit + NX, NU)) return REFUSED;
    API(restart)(solver);
    API(set_u_prev)(solver, u);
    memcpy(solver->first_input, u, sizeof solver->first_input);
#if HAS_FILTER
    estimate_at_rest(solver, y);
#else
    for (int a = 0; HAS_HISTORY(solver) && a < STATES; a++) {
        if (magnitude(scaled(y[a], a)) < ABSURD) HISTORY(solver)->estimate[a] = scaled(y[a], a);
    }
#endif
    return OK;
}

#endif
