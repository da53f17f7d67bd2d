/* The proof behind INFEASIBLE, and the row to blame.
 *
 * Offers: least_feasible_root_cost, blame_row
 */
#ifndef RICCATI_VERDICT_INFEASIBILITY_H
#define RICCATI_VERDICT_INFEASIBILITY_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/covariance_form.h"
#include "riccati/sweeps/mean.h"
#include "riccati/verdict/certificate.h"

/* Farkas's lemma, in floating point. The multipliers sum the hard rows to one linear inequality.
 * If the iterate misses it, and inputs hardly move it, every feasible policy is far off.
 * Returns a lower bound on the root of such a policy's cost, or zero. */
static real least_feasible_root_cost(const Work *work, const Parameters *parameters,
    Trajectory mean)
{
    real missed = 0, allowed = 0, spread = 0, share = 1, soft_force = 0;
    for (int i = 0; i < ROWS; i++) {
        const real force = work->weight[i] * work->sigma[i];
        if (REACH(work)[i] == 0) continue;
        if (is_soft(i)) {
            soft_force += force * REACH(work)[i];
            continue;
        }
        for (int side = UPPER; side <= LOWER; side++) {
            if (!has_side(parameters, i, side)) continue;
            const real mu = work->multiplier[side][i];
            missed += mu * (side_sign(side) * work->mean[i] - side_bound(parameters, i, side));
            allowed += mu * tolerance_of(parameters) * side_scale(parameters, i, side);
        }
        const real most = spread_capacity(work, parameters, i);
        if (share * force > most) share = most / force;
        spread += force * work->sigma[i];
    }
    /* The covariance form overstates the deviations, by no more than this error. */
    if (HAS_COVARIANCE_FORM && work->has_covariances) spread -= work->spread_error;
    missed += share * spread - allowed;
    if (!(missed > 0)) return 0;
    const real slope
        = SQRT(sweep_gradient(work, parameters, mean, OF_HARD_ROWS, MEAN_GAINS(work), 0))
        + share * (SQRT(work->spread_cost + work->spread_error) + soft_force);
    const real distance = missed / slope - SQRT(quadratic_cost(work, parameters, mean));
    return missed < REAL(INFINITY) && distance > 0 ? distance : 0;
}

/* The hard row with the largest part in that proof. Limits on the inputs alone are what the plant
 * has to work with, so they are named last. */
static int blame_row(const Work *work, const Parameters *parameters)
{
    int blamed = 0;
    real most = -1, worst = 0; /* the largest violation, in root cost */
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER && !is_soft(i) && REACH(work)[i] > 0; side++) {
            worst = larger(worst, violation(work, parameters, i, side) / REACH(work)[i]);
        }
    }
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (is_soft(i) || !has_side(parameters, i, side)) continue;
            const real scale = side_scale(parameters, i, side);
            const real excess = violation(work, parameters, i, side);
            const int on_inputs = dot(normal(work, i), normal(work, i), NX) == 0;
            const real size = on_inputs ? scale / 64 : scale + larger(excess, 0);
            /* A side with room has a multiplier only from the barrier. */
            const int is_active = excess > -(scale + worst * REACH(work)[i]) / 20;
            const real part = is_active ? work->multiplier[side][i] * size : 0;
            if (part > most) {
                most = part;
                blamed = i;
            }
        }
    }
    return blamed;
}

#endif
