/* Gives the mean the Hessian of a nonlinear plant's Lagrangian, in a form that is convex at each step.
 *
 * Adding x'Px to one step's cost and taking it from the next changes nothing along the dynamics. With
 * the P of Riccati's recursion, what is left of a step is a square in its inputs. That works whenever
 * the whole problem is convex. If it is not, the tight rows are made stiff, which changes nothing while
 * they stay tight, and then the negative curvature is given up bit by bit.
 *
 * Offers: convexify
 */
#ifndef RICCATI_NONLINEAR_CONVEXIFY_H
#define RICCATI_NONLINEAR_CONVEXIFY_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/kernels.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/mean.h"

#if HAS_CURVATURE
#define LEAST_PIVOT REAL(0.1) /* as a share of what the cost itself has on the diagonal */

typedef struct {
    real negative_share, stiffness; /* the latter as a multiple of a row's multiplier */
} Blend;

static const Blend blends[BLENDS] = {{1, 0}, {1, 30}, {REAL(0.95), 30}, {REAL(0.8), 30}, {REAL(0.5), 30}, {0, 0}};

/* Row i is held where the last solve had it tight. A soft row that pays its penalty is not. */
static void hold_tight_row(const Work *work, const Parameters *parameters, int i, const real *sigma,
    int has_moved, real stiffness, real hessian[NZ][NZ], real gradient[NZ])
{
    const int last = has_moved ? i + spec_advance[i] : i;
    for (int side = UPPER; side <= LOWER; side++) {
        const real mu = work->multiplier[side][last], weight = stiffness * mu;
        if (!(weight > 0 && mu < REAL(0.99) * penalty_of(i) && has_side(parameters, i, side))) continue;
        const real edge = side_sign(side) * (side_bound(parameters, i, side) - GAMMA(parameters, i, side) * sigma[last]);
        add_normal(work, gradient, weight * (along_normal(work, i, work->curvature.centre[row_step[i]]) - edge), i);
        EACH_ENTRY(i, n) add_normal(work, hessian[ENTRY(n)], weight * normal(work, i)[ENTRY(n)], i);
    }
}

/* Adds [A B]' P [A B], and what P makes of the trajectory's defect. */
static void add_cost_to_go(const Work *work, const Parameters *parameters, int k, real later[NX][NX],
    real hessian[NZ][NZ], real gradient[NZ])
{
    real defect[NX], pulled[NX][NZ], column[NX], line[NZ];
    apply_dynamics(parameters, k, work->curvature.centre[k], defect);
    for (int a = 0; a < NX; a++) {
        apply_dynamics_transposed(parameters, k, later[a], pulled[a]);
        add_scaled(gradient, defect[a] + parameters->offset[k][a] - work->curvature.centre[k + 1][a], pulled[a], NZ);
    }
    for (int b = 0; b < NZ; b++) {
        for (int a = 0; a < NX; a++) column[a] = pulled[a][b];
        apply_dynamics_transposed(parameters, k, column, line);
        add_scaled(hessian[b], 1, line, NZ);
    }
}

/* Returns whether every step came out convex. The last blend always does, but for rounding. */
static int try_blend(Work *work, const Parameters *parameters, const real *sigma, int has_moved, Blend blend)
{
    real later[NX][NX], hessian[NZ][NZ], own[NZ];
    for (int k = N; k >= 0; k--) {
        real *gradient = work->curvature.gradient[k];
        cost_gradient(parameters, k, work->curvature.centre[k], gradient);
        for (int a = 0; a < NZ; a++) {
            real unit[NZ] = {0}, rooted[NZ];
            unit[a] = 1;
            apply_cost_root(parameters, k, unit, rooted);
            apply_cost_root_transposed(parameters, k, rooted, hessian[a]);
            own[a] = hessian[a][a];
            add_scaled(hessian[a], 1, work->curvature.positive[k][a], NZ);
            add_scaled(hessian[a], blend.negative_share, work->curvature.negative[k][a], NZ);
        }
        for (int i = first_row[k]; work->constrained && i < first_row[k + 1]; i++) {
            hold_tight_row(work, parameters, i, sigma, has_moved, blend.stiffness, hessian, gradient);
        }
        if (k < N) add_cost_to_go(work, parameters, k, later, hessian, gradient);
        for (int j = NZ - 1; k < N && j >= NX; j--) {
            real *line = work->curvature.root[k][j - NX];
            if (!(hessian[j][j] > (blend.negative_share > 0 ? LEAST_PIVOT * own[j] : 0))) return 0;
            const real inverse = 1 / SQRT(hessian[j][j]);
            for (int a = 0; a < NZ; a++) line[a] = a <= j ? inverse * hessian[j][a] : 0;
            for (int a = 0; a < j; a++) add_scaled(hessian[a], -line[a], line, NZ);
        }
        for (int a = 0; a < NX; a++) {
            for (int b = 0; b < NX; b++) later[a][b] = (hessian[a][b] + hessian[b][a]) / 2;
        }
    }
    return 1;
}

/* Tries the blends from `first` on, and returns the one that it took. Past the last is Gauss-Newton. */
static int convexify(Work *work, const Parameters *parameters, const real *centre, const real *sigma,
    int has_moved, int first)
{
    int taken = SMALLER(first, BLENDS - 1);
    copy((real *)work->curvature.centre, centre, (N + 1) * NZ);
    while (taken < BLENDS && !try_blend(work, parameters, sigma, has_moved, blends[taken])) taken++;
    work->is_curved = taken < BLENDS;
    return taken;
}
#endif

#endif
