/* The proof behind OPTIMAL. It reads the iterate alone, not how it was found, and every comparison
 * fails on NaN.
 *
 * Offers: quadratic_cost, slack_cost, allowed_gap, stationarity_error, prove_optimal
 */
#ifndef RICCATI_VERDICT_CERTIFICATE_H
#define RICCATI_VERDICT_CERTIFICATE_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/mean.h"

static real quadratic_cost(const Work *work, const Parameters *parameters, Trajectory mean)
{
    return mean_cost(parameters, *mean) + work->spread_cost;
}

/* The penalty on the soft rows' slacks. Not halved. */
static real slack_cost(const Work *work, const Parameters *parameters)
{
    real cost = 0;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; is_soft(i) && side <= LOWER; side++) {
            const real slack = larger(0, violation(work, parameters, i, side));
            cost += (2 * penalty_of(i) + curvature_of(i) * slack) * slack;
        }
    }
    return cost;
}

/* What the gap is measured against: the cost, with no price cancelling the rest. */
static real cost_size(const Work *work, const Parameters *parameters, Trajectory mean)
{
    return quadratic_cost(work, parameters, mean) + slack_cost(work, parameters)
        + ABS(price_cost(parameters, *mean));
}

/* The gap that is allowed. A cost that is left over from references which nearly cancel is known no
 * better than rounding leaves it. */
static real allowed_gap(const Work *work, const Parameters *parameters, Trajectory mean)
{
    const real cost = cost_size(work, parameters, mean), rounding = FINEST * work->reference_size;
    return tolerance_of(parameters) * cost + rounding * (2 * SQRT(cost) + rounding);
}

/* How far the mean is from balancing the cost against the multipliers: its Newton decrement. */
static real stationarity_error(const Work *work, const Parameters *parameters, Trajectory mean)
{
    return sweep_gradient(work, parameters, mean, OF_COST | OF_ROWS, MEAN_GAINS(work), 0);
}

/* By how much a soft side's multiplier misses the slope of its penalty, as a part of the gap. */
INLINE real soft_gap(int i, real mu, real excess)
{
    const real slack = larger(excess, 0), beyond = mu - penalty_of(i), room = mu * (slack - excess);
    if (beyond <= 0) return room + (curvature_of(i) * slack / 2 - beyond) * slack;
    const real missed = curvature_of(i) * slack - beyond;
    return room + missed * missed / (2 * curvature_of(i));
}

typedef enum { UNPROVED, ALL_BUT_STATIONARY, PROVED } Proof;

/* Whether the policy meets the rows, at a cost that a dual bound confirms. The gap is summed from
 * terms that are each at least zero, so that large multipliers cannot hide in a cancellation. */
static Proof prove_optimal(const Work *work, const Parameters *parameters, Trajectory mean)
{
    const real tolerance = tolerance_of(parameters);
    real gap = work->spread_error / 2, excess_force = 0;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (!has_side(parameters, i, side)) continue;
            const real excess = violation(work, parameters, i, side),
                mu = work->multiplier[side][i];
            if (is_soft(i)) {
                if (REACH(work)[i] > 0) gap += soft_gap(i, mu, excess);
            } else if (excess <= tolerance * side_scale(parameters, i, side)) {
                gap += mu * ABS(excess);
            } else {
                return UNPROVED;
            }
        }
        const real spare = spare_force(work, parameters, i);
        if (spare > 0) gap += spare * work->sigma[i];
        else excess_force -= spare * REACH(work)[i];
    }
    gap += excess_force * excess_force / 2;
    const real allowed = allowed_gap(work, parameters, mean);
    if (!(2 * gap <= allowed && allowed < REAL(INFINITY))) return UNPROVED;
    gap += stationarity_error(work, parameters, mean) / 2;
    return 2 * gap <= allowed ? PROVED : ALL_BUT_STATIONARY;
}

#endif
