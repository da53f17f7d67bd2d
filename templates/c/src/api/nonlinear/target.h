/* The steady-state target of a nonlinear plant, for offset_free. It is the target of the plant's
 * linearisation at that same target, which Newton's method finds before each solve. It then stays as it
 * is while the plan is iterated. The adopted parameters hold the linearisation meanwhile. */
#ifndef POLYOCP_NONLINEAR_TARGET_H
#define POLYOCP_NONLINEAR_TARGET_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/engines.h"
#include "../core/weights.h"
#include "../tables.h"
#include "../target/folding.h"
#include "../target/limits.h"
#include "../target/steady_state.h"
#include "integrator.h"
#include "outputs.h"
#include "parameters.h"

#if NONLINEAR_TARGET
#define TARGET_ROUNDS 30
#define TARGET_HALVINGS 12
/* In typical values. The target's error is of the order of this move's square. */
#define TARGET_SETTLED ((real)(SINGLE_PRECISION ? 1e-3 : 1e-5))

/* Step 0 gets the matrices, and each step its offset. Returns whether z is in the domain. */
static int linearise_target(Solver *solver, const real z[NZ])
{
    Parameters *parameters = &solver->parameters;
    Linearisation step;
    if (!linearise_at(z, parameters->w_mean[0], &step)) return 0;
    keep_linearisation(parameters, 0, z, &step);
    for (int k = 1; k < N; k++) {
        for (int a = 0; a < STATES; a++) {
            real offset = parameters->offset[0][a];
            for (int j = 0; j < NW; j++) offset += step.gain[a][j] * (parameters->w_mean[k][j] - parameters->w_mean[0][j]);
            parameters->offset[k][a] = offset;
        }
    }
    return map_outputs(solver, z, 0);
}

/* Step k's target within the limits, less what the state adds to it; and its shift. */
static void keep_target(Solver *solver, int k)
{
    real causes[CAUSES];
    find_target(solver, &solver->parameters, k, 0, causes, solver->target.state[k]);
#if LIMITS_TARGET
    TargetCorrection correction;
    find_correction(solver, k, &correction);
    add_multiple(solver->target.state[k], 1, correction.move, STEADY);
    memcpy(solver->target.shift[k], correction.shift, sizeof correction.shift);
#endif
}

/* From the point of the linearisation to step 0's target. Returns the largest entry. */
static real find_newton_step(Solver *solver, real move[NZ])
{
    real target[STEADY], size = 0;
    design_steady_state(solver, &solver->parameters);
    keep_target(solver, 0);
    memcpy(target, solver->target.state[0], sizeof target);
    for (int a = 0; a < UNCERTAIN; a++) add_multiple(target, solver->parameters.x0[a], solver->steady.rest[PRESENT_AT + a], STEADY);
    for (int a = 0; a < NZ; a++) {
        move[a] = a < STATES || a >= NX ? target[STEADY_INDEX(a)] - solver->target.point[a] : 0;
        if (!(magnitude(move[a]) <= size)) size = magnitude(move[a]);
    }
    return size;
}

/* Moves each state that is tracked to its reference. */
static void aim_at_references(const Solver *solver, real point[NZ])
{
    real plain[STEADY];
    plain_reference(solver, 0, plain);
    for (int a = 0; !TRACKS_OUTPUTS && a < STATES; a++) {
        const real *weights = weight_factor(&solver->settings, OF_STATES, 0) + a * STATES;
        if (inner(weights, weights, STATES) > 0) point[a] = plain[a];
    }
}

/* At the first of these that is in the domain: the last target, the references, and the present state.
 * Those two are tried with each of cold_inputs. */
static int start_target(Solver *solver)
{
    real *point = solver->target.point;
    if (solver->target.is_warm && linearise_target(solver, point)) return 1;
    for (int i = 0; i < 2 * COUNT(cold_inputs); i++) {
        memcpy(point, solver->parameters.x0, sizeof solver->parameters.x0);
        if (i < COUNT(cold_inputs)) aim_at_references(solver, point);
        for (int j = 0; j < NU; j++) point[NX + j] = scaled(cold_inputs[i % COUNT(cold_inputs)][j], NX + j);
        if (linearise_target(solver, point)) return 1;
    }
    return 0;
}

/* By this share of the move, or as much of it as stays in the domain. Returns whether any does. */
static int move_target(Solver *solver, const real move[NZ], real share)
{
    real trial[NZ];
    for (int halvings = 0; halvings < TARGET_HALVINGS; halvings++, share /= 2) {
        memcpy(trial, solver->target.point, sizeof trial);
        add_multiple(trial, share, move, NZ);
        if (!linearise_target(solver, trial)) continue;
        memcpy(solver->target.point, trial, sizeof trial);
        return 1;
    }
    linearise_target(solver, solver->target.point);
    return 0;
}

/* Returns whether there is a start in the model's domain. */
OWN_FRAME static int aim_at_target(Solver *solver)
{
    real move[NZ], share = 1, last = (real)INFINITY, size;
    if (!start_target(solver)) return 0;
    for (int round = 1; (size = find_newton_step(solver, move)) > TARGET_SETTLED && round < TARGET_ROUNDS; round++) {
        /* A move that is no shorter than the last is a sign of a cycle. */
        share = size >= last ? share / 2 : share < 1 ? 2 * share : 1;
        last = size;
        if (!move_target(solver, move, share)) break;
    }
    solver->target.is_warm = size <= TARGET_SETTLED;
    for (int k = 1, distinct = last_distinct_step(solver); k <= N; k++) {
        memcpy(solver->target.state[k], solver->target.state[k - 1], sizeof solver->target.state[k]);
        memcpy(solver->target.shift[k], solver->target.shift[k - 1], sizeof solver->target.shift[k]);
        if (k <= distinct) keep_target(solver, k);
    }
    real missed = 0;
    for (int k = 0; !FOLDS_EACH_LINEARISATION && k <= N; k++) fold_or_repeat(solver, &solver->parameters, k, 0, 0, &missed);
    tell_engines(solver, CHANGED_TARGETS);
    return 1;
}
#endif

#endif
