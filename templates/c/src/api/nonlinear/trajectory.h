/* The trajectory that a nonlinear plant is linearised along: its starts, and how far it is from the
 * model. Sizes are relative to each entry's typical value, or to its range over the plan if larger. */
#ifndef POLYOCP_NONLINEAR_TRAJECTORY_H
#define POLYOCP_NONLINEAR_TRAJECTORY_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/input_limits.h"
#include "../tables.h"
#include "integrator.h"
#include "model.h"
#include "outputs.h"
#include "parameters.h"

#if NONLINEAR
typedef real Plan[N + 1][NZ];

/* Whether f reads this entry of z at step k. */
static int is_read(int k, int a) { return a < STATES || (a >= NX && k < N); }

static void find_scales(Plan plan, real per_scale[NZ])
{
    for (int a = 0; a < NZ; a++) {
        real least = plan[0][a], most = least;
        for (int k = 1; k <= N && is_read(k, a); k++) {
            least = plan[k][a] < least ? plan[k][a] : least;
            most = plan[k][a] > most ? plan[k][a] : most;
        }
        per_scale[a] = most - least > 1 ? 1 / (most - least) : 1;
    }
}

/* The largest relative defect, less what rounding in the spec's own units explains. */
static real relative_miss(Plan plan, const real defect[STATES])
{
    real per_scale[NZ], miss = 0;
    find_scales(plan, per_scale);
    for (int a = 0; a < STATES; a++) {
        const real rounding = ROUNDOFF * (4 + USUAL_SUBSTEPS) * magnitude(unscaled(plan[N][a], a)) * per_unit[a];
        miss = worse((defect[a] - rounding) * per_scale[a], miss);
    }
    return miss;
}

typedef void Integrator(real point[ARGUMENTS], real (*tangents)[TANGENT], Integration *integration);

/* By how much the last solve's plan misses the model or the plant. Not finite outside the domain.
 * The tangents take part in choosing substeps, so a miss below the integrator's error needs them. */
OWN_FRAME static real measure_miss(Solver *solver, Integrator *integrator, real error, real defect[STATES])
{
    real(*plan)[NZ] = solver->result.mean, point[ARGUMENTS];
    Integration integration = {error, 0};
    Tangents tangents;
    memset(defect, 0, sizeof(real) * STATES);
    for (int k = 0; k < N && all_finite(defect, STATES); k++) {
        unscale_point(plan[k], solver->parameters.w_mean[k], point);
        integrator(point, CONTROLS_ERROR && error == FOR_OPTIMUM ? tangents : 0, &integration);
        for (int a = 0; a < STATES; a++) {
            const real next = scaled(point[a], a) + disturbance_push(solver->parameters.x0, a);
            defect[a] = worse(magnitude(next - plan[k + 1][a]), defect[a]);
        }
    }
    return worse(relative_miss(plan, defect), output_miss(solver, plan));
}

/* The last two steps always are. */
static int is_among(int k, int stride) { return k == N || (N - 1 - k) % stride == 0; }

/* Gives the engine the linearisation of every stride-th step. Returns their miss, or NaN. */
OWN_FRAME static real linearise_some(Solver *solver, real error, int stride)
{
    Parameters *parameters = &solver->parameters;
    real(*trajectory)[NZ] = solver->trajectory.point, defect[STATES] = {0};
    Integration integration = {error, 0};
    for (int k = (N - 1) % stride; k < N; k += stride) {
        Linearisation step;
        if (!linearise_sample(trajectory[k], parameters->w_mean[k], &integration, &step)) return (real)NAN;
        keep_linearisation(parameters, k, trajectory[k], &step);
        for (int a = 0; a < STATES; a++) {
            defect[a] = worse(magnitude(step.next[a] - trajectory[k + 1][a]), defect[a]);
        }
    }
    return linearise_outputs(solver, trajectory) ? relative_miss(trajectory, defect) : (real)NAN;
}

static real linearise(Solver *solver, real error) { return linearise_some(solver, error, 1); }

/* Moves the last plan on by a step, unless the state has stayed the same. Returns whether it did. */
static int shift_trajectory(Solver *solver)
{
    real(*trajectory)[NZ] = solver->trajectory.point;
    const int has_moved = memcmp(trajectory[0], solver->parameters.x0, sizeof(real) * STATES) != 0;
    for (int k = 0; has_moved && k < N; k++) {
        memcpy(trajectory[k], trajectory[k + 1], sizeof(real) * (k < N - 1 ? NZ : NX));
    }
    memcpy(trajectory[0], solver->parameters.x0, sizeof solver->parameters.x0);
    return has_moved;
}

static void hold_trajectory(Solver *solver, const real u[NU])
{
    for (int k = 0; k <= N; k++) {
        real *z = solver->trajectory.point[k];
        memcpy(z, solver->parameters.x0, sizeof solver->parameters.x0);
        for (int j = 0; j < NU; j++) z[NX + j] = scaled(u[j], NX + j);
    }
}

/* Linearises along a constant state, with the first of cold_inputs that is in the domain. */
static real start_cold(Solver *solver)
{
    real miss = (real)NAN;
    for (int i = 0; i < COUNT(cold_inputs) && !isfinite(miss); i++) {
        hold_trajectory(solver, cold_inputs[i]);
        miss = linearise(solver, BELOW_NOISE);
    }
    return miss;
}

/* Makes the trajectory the model's path under a constant input within the limits. Returns whether
 * that stays in the domain. Unlike a constant state, it is a point that its linearisation can reach. */
OWN_FRAME static int roll_out_trajectory(Solver *solver, int which)
{
    real(*trajectory)[NZ] = solver->trajectory.point, point[ARGUMENTS], u[NU];
    Integration integration = {BELOW_NOISE, 0};
    memcpy(u, cold_inputs[which], sizeof u);
#if INPUT_LIMITS
    move_within_limits(solver, u);
#endif
    hold_trajectory(solver, u);
    for (int k = 0; k < N; k++) {
        unscale_point(trajectory[k], solver->parameters.w_mean[k], point);
        integrate(point, 0, &integration);
        if (!all_finite(point, STATES)) return 0;
        for (int a = 0; a < STATES; a++) trajectory[k + 1][a] = scaled(point[a], a) + disturbance_push(solver->parameters.x0, a);
    }
    return 1;
}
#endif

#endif
