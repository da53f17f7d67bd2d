/* The estimate of a plant that is at rest under the last input. */
#ifndef POLYOCP_TARGET_STARTING_H
#define POLYOCP_TARGET_STARTING_H

#include <string.h>

#include "../algebra/nearest.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../filter/estimate.h"
#include "../nonlinear/integrator.h"
#include "../tables.h"
#include "steady_state.h"

#if HAS_FILTER
#define NEWTON_STEPS (NONLINEAR ? 30 : 2) /* the second takes up the first one's rounding */
#define MOST_ROWS (UNCERTAIN > READINGS ? UNCERTAIN : READINGS)

/* The derivative of the state's change over a sample at z, and minus that change. */
static int linearise_balance(const Parameters *parameters, const real z[NZ], real rows[UNCERTAIN][UNCERTAIN], real *aims)
{
#if NONLINEAR
    Linearisation step;
    real given[GIVEN], offset[STATES];
    memcpy(given, parameters->w_mean[0], sizeof given);
    take_unknown(z, given);
    if (!linearise_at(z, given, &step)) return 0;
    complete_linearisation(&step, z, z, offset);
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int b = 0; b < UNCERTAIN; b++) rows[a][b] = a < STATES ? step.dynamics[a][b] - (a == b) : 0;
        aims[a] = a < STATES ? z[a] - step.next[a] : 0;
    }
#else
    real balance[UNCERTAIN][STEADY];
    find_balance(parameters, balance);
    for (int a = 0; a < UNCERTAIN; a++) {
        memcpy(rows[a], balance[a], sizeof rows[a]);
        aims[a] = -parameters->offset[0][a] - inner(balance[a], z, UNCERTAIN) - inner(balance[a] + UNCERTAIN, z + NX, NU);
    }
#endif
    return 1;
}

/* Moves z towards rest, if asked, and in the directions that this leaves, towards the readings. */
static int approach_rest(Parameters *parameters, const real *y, int seeks_rest, real z[NZ])
{
    real rows[MOST_ROWS][UNCERTAIN], aims[MOST_ROWS], move[UNCERTAIN] = {0};
    real directions[UNCERTAIN * UNCERTAIN], room[UNCERTAIN * MOST_ROWS];
    char missing[READINGS];
    Vectors free = all_directions(directions, UNCERTAIN);
    const Vectors moves = {move, 1, UNCERTAIN};
    if (seeks_rest && !linearise_balance(parameters, z, rows, aims)) return 0;
    if (seeks_rest) move_to_nearest(&free, (Vectors){*rows, UNCERTAIN, UNCERTAIN}, moves, aims, room);
    linearise_sensors(parameters, z, z);
    compare_readings(parameters, z, y, aims, missing);
    for (int i = 0; i < READINGS; i++) {
        for (int a = 0; a < UNCERTAIN; a++) rows[i][a] = missing[i] ? 0 : READS_STATE ? (real)(a == i) : SENSORS(parameters)[i][a];
    }
    move_to_nearest(&free, (Vectors){*rows, READINGS, UNCERTAIN}, moves, aims, room);
    add_multiple(z, 1, move, UNCERTAIN);
#if UNKNOWN
    for (int j = 0; j < UNKNOWN; j++) z[STATES + j] -= beyond_range(z, j);
#endif
    return all_finite(z, UNCERTAIN);
}

/* Unknown parameters and disturbance states explain why the readings differ from the model's. Where
 * Newton's method finds no rest of a nonlinear plant, the estimate meets the readings alone. */
OWN_FRAME static void estimate_at_rest(Solver *solver, const real *y)
{
    Parameters *parameters = &solver->settings.parameters;
    History *history = HISTORY(solver);
    real z[NZ], before[NZ];
    int is_inside = 1;
#if PLANT_CHANGES && !NONLINEAR
    find_offsets(parameters);
#endif
    memcpy(z, history->estimate, sizeof history->estimate);
    for (int a = UNCERTAIN; a < NZ; a++) z[a] = scaled(history->u_prev[alike[a] - NX], a);
    if (NONLINEAR && approach_rest(parameters, y, 0, z)) memcpy(history->estimate, z, sizeof history->estimate);
    for (int step = 0; is_inside && step < NEWTON_STEPS; step++) {
        memcpy(before, z, sizeof z);
        is_inside = approach_rest(parameters, y, 1, z);
    }
    add_multiple(before, -1, z, NZ);
    if (is_inside && (!NONLINEAR || inner(before, before, NZ) < (real)1e-6)) memcpy(history->estimate, z, sizeof history->estimate);
    for (int a = STATES; a < UNCERTAIN; a++) parameters->x0[a] = history->estimate[a];
    history->start = FROM_ESTIMATE;
}
#endif

#endif
