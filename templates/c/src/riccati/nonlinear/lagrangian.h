/* What the iteration for a nonlinear plant asks of a linearisation: the cost of a
 * trajectory, and the Lagrangian's gradients with the last solve's multipliers.
 *
 * Offers: cost_along, find_costates, stage_gradient
 */
#ifndef RICCATI_NONLINEAR_LAGRANGIAN_H
#define RICCATI_NONLINEAR_LAGRANGIAN_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/mean.h"

#if HAS_CURVATURE
/* The mean's cost with the soft rows' penalties. The back-offs are those of the deviations
 * `sigma`. */
static real cost_along(const Work *work, const Parameters *parameters, const real *mean,
    const real *sigma)
{
    real cost = mean_cost(parameters, mean) + price_cost(parameters, mean);
    for (int i = 0; i < ROWS; i++) {
        if (!is_soft(i)) continue;
        const real value = along_normal(work, i, mean + row_step[i] * NZ);
        for (int side = UPPER; side <= LOWER; side++) {
            const real excess = larger(0, side_sign(side) * value
                + GAMMA(parameters, i, side) * sigma[i] - side_bound(parameters, i, side));
            cost += (2 * penalty_of(i) + curvature_of(i) * excess) * excess;
        }
    }
    return cost;
}

/* Of the halved Lagrangian by Z(k), with the next step's costate. */
static void stage_gradient(const Work *work, const Parameters *parameters, int k, const real *z,
    const real *costate, real gradient[NZ])
{
    real later[NZ];
    cost_gradient(parameters, k, z, gradient);
    for (int i = first_row[k]; work->constrained && i < first_row[k + 1]; i++) {
        add_normal(work, gradient, work->multiplier[UPPER][i] - work->multiplier[LOWER][i], i);
    }
    if (k == N) return;
    later_gradient(parameters, k, costate, later);
    add_scaled(gradient, 1, later, NZ);
}

/* costates[k] is that of step k + 1. The feedback keeps the recursion stable where the plant is
 * not. */
static void find_costates(const Work *work, const Parameters *parameters, const real *mean,
    real (*costates)[NZ])
{
    real gradient[NZ], step[NU];
    stage_gradient(work, parameters, N, mean + N * NZ, 0, costates[N - 1]);
    clear(costates[N - 1] + NX, NU);
    for (int k = N - 1; k > 0; k--) {
        stage_gradient(work, parameters, k, mean + k * NZ, costates[k], gradient);
        pull_back(MEAN_GAINS(work), k, gradient, costates[k - 1], step);
    }
}
#endif

#endif
