/* The curvature that Gauss-Newton leaves out: that of the plant and the outputs, weighted by their
 * multipliers. It acts on the mean's distance from the trajectory, so it vanishes at a fixed point. */
#ifndef POLYOCP_NONLINEAR_CURVATURE_H
#define POLYOCP_NONLINEAR_CURVATURE_H

#include <string.h>

#include "../algebra/eigenvalues.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "trajectory.h"

#if HAS_CURVATURE
#define NUDGE ((real)(SINGLE_PRECISION ? 1e-2 : 1e-3))
#define CURVATURE(solver) (solver)->riccati.curvature

/* From the last solve, before its linearisation is gone. */
static void keep_costates(Solver *solver)
{
    API(riccati_costates)(&solver->riccati, &solver->parameters, (const real *)solver->result.mean);
}

static void find_gradient(Solver *solver, int k, real gradient[NZ])
{
    API(riccati_gradient)(&solver->riccati, &solver->parameters, k, solver->trajectory.point[k], gradient);
}

/* Line b of a step's Hessian is how the gradient changes when the linearisation moves along z[b]. The
 * steps are independent of each other, so they all move at once. */
static void difference_gradients(Solver *solver, int b, int stride)
{
    real(*trajectory)[NZ] = solver->trajectory.point, kept[N + 1];
    for (int k = 0; k <= N; k++) kept[k] = trajectory[k][b], trajectory[k][b] += NUDGE;
    const int is_inside = isfinite(linearise_some(solver, BELOW_NOISE, stride));
    for (int k = 0; k <= N; k++) {
        real gradient[NZ], *line = CURVATURE(solver).negative[k][b];
        trajectory[k][b] = kept[k];
        if (!is_inside || !is_among(k, stride) || !is_read(k, b)) continue;
        find_gradient(solver, k, gradient);
        for (int a = 0; a < NZ; a++) line[a] = is_read(k, a) ? (gradient[a] - CURVATURE(solver).gradient[k][a]) / NUDGE : 0;
    }
}

/* `negative` comes with the whole Hessian. */
OWN_FRAME static void split_hessian(real positive[NZ][NZ], real negative[NZ][NZ])
{
    real whole[NZ * NZ], root[NZ * NZ];
    for (int i = 0; i < NZ * NZ; i++) whole[i] = (negative[i / NZ][i % NZ] + negative[i % NZ][i / NZ]) / 2;
    if (!all_finite(whole, NZ * NZ)) memset(whole, 0, sizeof whole);
    memcpy(negative, whole, sizeof whole);
    find_positive_root(whole, NZ, root);
    for (int a = 0; a < NZ; a++) {
        for (int b = 0; b < NZ; b++) negative[a][b] -= positive[a][b] = inner(root + a * NZ, root + b * NZ, NZ);
    }
}

/* Renews it at every stride-th step, with the costates that were kept. That spoils the linearisation. */
OWN_FRAME static void find_curvature(Solver *solver, int stride)
{
    const int is_inside = isfinite(linearise_some(solver, BELOW_NOISE, stride));
    for (int k = 0; k <= N; k++) {
        if (!is_among(k, stride)) continue;
        memset(CURVATURE(solver).negative[k], 0, sizeof CURVATURE(solver).negative[k]);
        find_gradient(solver, k, CURVATURE(solver).gradient[k]);
    }
    for (int b = 0; is_inside && b < NZ; b++) {
        if (is_read(0, b)) difference_gradients(solver, b, stride);
    }
    for (int k = 0; k <= N; k++) {
        if (is_among(k, stride)) split_hessian(CURVATURE(solver).positive[k], CURVATURE(solver).negative[k]);
    }
}

#define SHIFT(steps) memmove(steps, steps + 1, (N - 1) * sizeof *steps)

/* In a loop the steps move through those that are renewed, at about the cost of one linearisation. */
static void shift_curvature(Solver *solver)
{
    SHIFT(CURVATURE(solver).positive);
    SHIFT(CURVATURE(solver).negative);
    SHIFT(CURVATURE(solver).costate);
    find_curvature(solver, STATES + NU + 1);
}

/* Gives the engine the curvature, or takes it away. Returns the blend, which is `first` or later. */
static int offer_curvature(Solver *solver, int has_moved, int first)
{
    solver->riccati.is_curved = 0;
    if (!solver->trajectory.is_curved) return BLENDS;
    return API(riccati_convexify)(&solver->riccati, &solver->parameters, (const real *)solver->trajectory.point,
        solver->result.sigma, has_moved, first);
}

/* Not if the last solve's inputs had nearly the same Hessians without it. */
static int needs_curvature(const Solver *solver)
{
    for (int i = 0; solver->riccati.is_curved && i < N * NU; i++) {
        const real with = solver->riccati.blocked[i / NU].inverse[i % NU][i % NU];
        const real without = solver->riccati.free[i / NU].inverse[i % NU][i % NU];
        if (!(magnitude(with - without) <= without / 4)) return 1;
    }
    return 0;
}
#elif NONLINEAR
static int needs_curvature(const Solver *solver) { return (void)solver, 0; }

static void keep_costates(Solver *solver) { (void)solver; }

static void find_curvature(Solver *solver, int stride) { (void)solver, (void)stride; }

static void shift_curvature(Solver *solver) { (void)solver; }

static int offer_curvature(Solver *solver, int has_moved, int first) { return (void)solver, (void)has_moved, (void)first, BLENDS; }
#endif

#endif
