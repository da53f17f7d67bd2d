/* How far the trajectory moves towards a linearisation's plan. Aitken's rule proposes a length, and a
 * funnel judges it: the filter of Gould and Toint, with one bound on the infeasibility. */
#ifndef POLYOCP_NONLINEAR_LINE_SEARCH_H
#define POLYOCP_NONLINEAR_LINE_SEARCH_H

#include <math.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "trajectory.h"

#if NONLINEAR
#define FUNNEL ((real)0.25) /* the most that a trajectory may miss the model by, unless the first did */
#define NARROWEST ((real)1e-4)
#define NEAR ((real)0.01) /* after a step this short, the next may be stretched */
#define SHORTEST ((real)1 / 64)
#define LONGEST 4
#define MOST_HALVINGS 12

typedef struct {
    real error; /* of the integrator */
    real miss, funnel; /* of the trajectory, and the most that the next may have */
    real size, length; /* of the last step, and the share of it that was taken */
    int status; /* of the solve that gave that step */
    int blend; /* of the curvature that it had, or BLENDS for none */
} Progress;

/* Notes the step from the trajectory to the plan, and chooses the share of it to take. That is
 * Aitken's: the share that would reach the fixed point if the iteration were linear. */
static void choose_length(Solver *solver, int blend, Progress *progress)
{
    real per_scale[NZ], slope = 0, bend = 0, size = 0;
    find_scales(solver->result.mean, per_scale);
    for (int k = 0; k <= N; k++) {
        for (int a = 0; a < NZ; a++) {
            const real step = (solver->result.mean[k][a] - solver->trajectory.point[k][a]) * per_scale[a];
            const real last = solver->trajectory.step[k][a];
            solver->trajectory.step[k][a] = step;
            if (!is_read(k, a)) continue;
            slope -= last * (step - last);
            bend += (step - last) * (step - last);
            size = worse(magnitude(step), size);
        }
    }
    const int status = solver->result.status;
    const real most = slope > 0 && size < NEAR ? LONGEST : 1;
    real length = slope > 0 ? worse(progress->length * slope / bend, SHORTEST) : 2 * progress->length;
    if (status != progress->status || blend != progress->blend) length = 1;
    progress->length = length < most ? length : most;
    progress->size = size;
    progress->status = status;
    progress->blend = blend;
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

/* The mean's cost as it is linearised now, with the back-offs of the last solve. */
static real cost_along(Solver *solver, Plan plan)
{
#if HAS_CURVATURE
    const real cost = API(riccati_cost_along)(&solver->riccati, &solver->parameters, (const real *)plan, solver->result.sigma);
    return cost + constant_part(&solver->parameters);
#else
    return (void)solver, (void)plan, 0;
#endif
}

/* A step that promises a lower cost must keep some of that promise. Any other narrows the funnel,
 * so the iteration cannot cycle. Returns whether there is such a step; if not, the trajectory stays. */
static int move_trajectory(Solver *solver, Progress *progress)
{
    const real cost = cost_along(solver, solver->trajectory.point);
    const real promised = progress->status == OPTIMAL ? cost - cost_along(solver, solver->result.mean) : 0;
    const int is_near = progress->size < NEAR, lowers_cost = promised > 0 && !is_near;
    take_share(solver, progress->length);
    for (int halvings = 0; halvings < MOST_HALVINGS; halvings++) {
        const real miss = linearise(solver, progress->error);
        const real gain = lowers_cost ? cost - cost_along(solver, solver->trajectory.point) : 0;
        if (miss <= progress->funnel && (!lowers_cost || gain >= progress->length * promised / 1000)) {
            if (!lowers_cost && !is_near) progress->funnel = worse((real)0.8 * progress->funnel + (real)0.2 * miss, NARROWEST);
            progress->miss = miss;
            return 1;
        }
        take_share(solver, -(progress->length /= 2));
    }
    take_share(solver, -progress->length);
    return 0;
}
#endif

#endif
