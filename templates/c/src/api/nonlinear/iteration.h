/* The iteration for a nonlinear plant: linearise along a trajectory, solve, and move the trajectory
 * towards that plan. The reasons are in polyocp's docs/nonlinear.md. Sizes are relative to each
 * entry's typical value, or to its range over the plan where that is larger. */
#ifndef POLYOCP_NONLINEAR_ITERATION_H
#define POLYOCP_NONLINEAR_ITERATION_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/dispatch.h"
#include "../core/engines.h"
#include "../core/matrices.h"
#include "../filter/following.h"
#include "../tables.h"
#include "integrator.h"
#include "model.h"
#include "outputs.h"
#include "parameters.h"

#if NONLINEAR
#define TRUSTED ((real)0.01) /* the most that an optimal plan may miss the model by in one step */
#define FUNNEL ((real)0.25) /* the same for a trajectory, unless the last missed it by more */
#define NEAR ((real)0.01) /* after a step this short, the next may be stretched */
#define SHORTEST ((real)1 / 64)
#define LONGEST 4
#define MOST_LINEARISATIONS 200
#define MOST_FAILURES 10 /* linearisations without an optimum */
#define MOST_HALVINGS 16

typedef real Plan[N + 1][NZ];

/* The larger, or a NaN if either is one. */
static real worse(real a, real b) { return a > b || a != a ? a : b; }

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
        const real rounding = (SINGLE_PRECISION ? (real)FLT_EPSILON : (real)DBL_EPSILON)
            * (4 + SUBSTEPS);
        miss = worse((defect[a] - rounding * magnitude(unscaled(plan[N][a], a)) * per_unit[a])
            * per_scale[a], miss);
    }
    return miss;
}

/* By how much the last solve's plan misses the model. Not finite outside the domain. */
static real measure_miss(Solver *solver)
{
    real(*plan)[NZ] = solver->result.mean, *defect = solver->trajectory.defect, point[ARGUMENTS];
    memset(defect, 0, sizeof solver->trajectory.defect);
    for (int k = 0; k < N; k++) {
        unscale_point(plan[k], solver->parameters.w_mean[k], point);
        integrate(point);
        for (int a = 0; a < STATES; a++) {
            const real next = scaled(point[a], a) + disturbance_push(solver->parameters.x0, a);
            defect[a] = worse(magnitude(next - plan[k + 1][a]), defect[a]);
        }
    }
    return worse(relative_miss(plan, defect), output_miss(solver, plan));
}

/* Gives the engine the linearisation along the trajectory. Returns the trajectory's miss, or NaN. */
OWN_FRAME static real linearise(Solver *solver)
{
    Parameters *parameters = &solver->parameters;
    real(*trajectory)[NZ] = solver->trajectory.point, defect[STATES] = {0};
    for (int k = 0; k < N; k++) {
        Linearisation step;
        if (!linearise_at(trajectory[k], parameters->w_mean[k], &step)) return (real)NAN;
        keep_linearisation(parameters, k, trajectory[k], &step);
        for (int a = 0; a < STATES; a++) {
            defect[a] = worse(magnitude(step.next[a] - trajectory[k + 1][a]), defect[a]);
        }
    }
    return linearise_outputs(solver, trajectory) ? relative_miss(trajectory, defect) : (real)NAN;
}

/* Linearises along the last plan, shifted by a step unless the state has stayed the same. */
static real start_warm(Solver *solver)
{
    real(*trajectory)[NZ] = solver->trajectory.point;
    if (memcmp(trajectory[0], solver->parameters.x0, sizeof(real) * STATES)) {
        for (int k = 0; k < N; k++) {
            memcpy(trajectory[k], trajectory[k + 1], sizeof(real) * (k < N - 1 ? NZ : NX));
        }
        memcpy(trajectory[0], solver->parameters.x0, sizeof(real) * STATES);
    }
    return linearise(solver);
}

/* Linearises along a constant state, with the first of cold_inputs that is in the domain. */
static real start_cold(Solver *solver)
{
    real miss = (real)NAN;
    for (int i = 0; i < COUNT(cold_inputs) && !isfinite(miss); i++) {
        for (int k = 0; k <= N; k++) {
            memcpy(solver->trajectory.point[k], solver->parameters.x0, sizeof solver->parameters.x0);
            for (int j = 0; j < NU; j++) {
                solver->trajectory.point[k][NX + j] = scaled(cold_inputs[i][j], NX + j);
            }
        }
        miss = linearise(solver);
    }
    return miss;
}

typedef struct {
    real miss, size, length; /* of the trajectory, of the last step, and the share of it that was taken */
    int status; /* of the solve that gave that step */
} Progress;

/* Notes the step from the trajectory to the plan, and chooses the share of it to take. That is
 * Aitken's: the share that would reach the fixed point if the iteration were linear. */
static void choose_length(Solver *solver, Progress *progress)
{
    real per_scale[NZ], slope = 0, bend = 0, size = 0;
    find_scales(solver->result.mean, per_scale);
    for (int k = 0; k <= N; k++) {
        for (int a = 0; a < NZ; a++) {
            if (!is_read(k, a)) continue;
            const real step = (solver->result.mean[k][a] - solver->trajectory.point[k][a])
                * per_scale[a];
            const real last = solver->trajectory.step[k][a];
            slope -= last * (step - last);
            bend += (step - last) * (step - last);
            size = worse(magnitude(step), size);
            solver->trajectory.step[k][a] = step;
        }
    }
    const int status = solver->result.status;
    const real most = slope > 0 && size < NEAR ? LONGEST : 1;
    real length = slope > 0 ? worse(progress->length * slope / bend, SHORTEST) : 2
        * progress->length;
    if (status != progress->status) length = 1;
    progress->length = length < most ? length : most;
    progress->size = size;
    progress->status = status;
}

static void take_share(Solver *solver, real share)
{
    real per_scale[NZ];
    find_scales(solver->result.mean, per_scale);
    for (int a = 0; a < NZ; a++) {
        const real factor = share / per_scale[a];
        for (int k = 0; k <= N; k++) solver->trajectory.point[k][a] += factor * solver->trajectory.step[k][a];
    }
}

/* Takes that share of the step, or as much of it as stays in the domain and near the model. */
static int move_trajectory(Solver *solver, Progress *progress)
{
    const real allowed = worse(progress->miss, FUNNEL);
    take_share(solver, progress->length);
    for (int halvings = 0; halvings < MOST_HALVINGS; halvings++) {
        progress->miss = linearise(solver);
        if (progress->miss <= allowed) return 1;
        take_share(solver, -(progress->length /= 2));
    }
    return 0;
}

/* From the trajectory as it is linearised. Without `converge`, any plan that can be trusted will do. */
static int iterate(Solver *solver, real miss, int converge, int may_fail, int most)
{
    const real given = solver->parameters.tolerance;
    const real tolerance = given > 0 ? given : (real)(SINGLE_PRECISION ? 1e-4 : 1e-8);
    Progress progress = {miss, (real)INFINITY, 1, -1};
    for (;;) {
        const real last_size = progress.size;
        follow_noise(solver, &solver->parameters);
        tell_engines(solver, CHANGED_MODEL);
        run_engines(solver);
        solver->trajectory.iterations += solver->result.iterations;
        const int status = solver->result.status, is_last = ++solver->trajectory.linearisations >= most;
        const real missed = measure_miss(solver);
        solver->trajectory.is_trusted = status == OPTIMAL && missed <= TRUSTED;
        if (solver->trajectory.is_trusted && !converge) return OPTIMAL;
        choose_length(solver, &progress);
        /* Unless the caller limits the linearisations, a plan that still moves is not trusted. */
        if (!solver->settings.max_linearisations && progress.size >= NEAR) {
            solver->trajectory.is_trusted = 0;
        }
        if (status == OPTIMAL && progress.size * progress.size <= tolerance
            && missed <= tolerance) {
            if (progress.size <= 10 * tolerance || progress.size >= last_size || is_last) {
                return OPTIMAL;
            }
        }
        /* A linearisation along a trajectory that is far from the model says nothing of the plant. */
        const int failed = status == INFEASIBLE && progress.miss <= FUNNEL ? INFEASIBLE : NOT_CONVERGED;
        /* An infeasible linearisation's last iterate may lead to a feasible one. */
        const int is_hopeless = progress.size < NEAR || solver->parameters.max_iterations;
        if (status != OPTIMAL && (is_hopeless || may_fail-- == 0)) return failed;
        if (!isfinite(progress.size)) return failed;
        if (is_last) { /* with no time to try the move: a miss grows as the square of its length */
            const real safe = missed <= TRUSTED ? 1
                : isfinite(missed) ? ROOT(FUNNEL / worse(missed, 4 * FUNNEL)) : FUNNEL;
            take_share(solver, safe < progress.length ? safe : progress.length);
            return failed;
        }
        if (!move_trajectory(solver, &progress)) {
            solver->engine = NO_ENGINE; /* the plan's linearisation is gone */
            solver->trajectory.is_trusted = 0;
            return NOT_CONVERGED;
        }
    }
}

/* With `must_converge`, only the iteration's fixed point is OPTIMAL. A cold start always seeks it. */
static Status solve_nonlinear(Solver *solver, int must_converge)
{
    const int given = solver->settings.max_linearisations;
    const int most = given ? given : MOST_LINEARISATIONS;
    int status = INVALID_INPUT;
    solver->trajectory.iterations = solver->trajectory.linearisations = 0;
    real miss = solver->trajectory.is_warm ? start_warm(solver) : (real)NAN;
    if (isfinite(miss)) status = iterate(solver, miss, must_converge, 0, most);
    const int has_time = status == INVALID_INPUT
        || (solver->trajectory.linearisations < most && !solver->parameters.max_iterations);
    if (status != OPTIMAL && has_time) {
        miss = start_cold(solver);
        status = isfinite(miss) ? iterate(solver, miss, UNTIL_CONVERGED, MOST_FAILURES, most) : INVALID_INPUT;
    }
    solver->trajectory.is_warm = 0;
    if (status == INVALID_INPUT || solver->engine == NO_ENGINE) return leave_unsolved(solver, status);
    if (solver->trajectory.is_trusted && !must_converge) status = OPTIMAL;
    /* Under a limit on the work, the next solve goes on from here. */
    const int is_limited = status == NOT_CONVERGED && (given || solver->parameters.max_iterations);
    solver->trajectory.is_warm = status == OPTIMAL || is_limited;
    if (status == OPTIMAL) memcpy(solver->trajectory.point, solver->result.mean, sizeof(Plan));
    solver->result.iterations = solver->trajectory.iterations;
    solver->result.status = status;
    if (status != INFEASIBLE) solver->result.blamed_row = -1;
    keep_first_input(solver);
    return (Status)status;
}
#endif

#endif
