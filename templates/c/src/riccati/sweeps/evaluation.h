/* What the rows' weights make of the policy. Each sweep is tried in covariance form, and done in
 * square-root form where that lacks digits. If that happens close to the answer, the rest of the
 * solve keeps to square roots.
 *
 * Offers: find_mean_gains, evaluate_gains, use_free_spread, evaluate_no_weights, evaluate_weights
 */
#ifndef RICCATI_SWEEPS_EVALUATION_H
#define RICCATI_SWEEPS_EVALUATION_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/covariance_form.h"
#include "riccati/sweeps/gains.h"
#include "riccati/sweeps/spread.h"

/* The error that the covariance form may leave in the spread's cost: as a share of the tolerance
 * close to the answer, and of the cost before. The certificate counts it either way. */
#define CLOSE_ERROR REAL(0.02)
#define FAR_ERROR REAL(1e-5)

INLINE int tries_covariance_form(const Work *work)
{
    return HAS_COVARIANCE_FORM && !work->needs_roots;
}

/* The mean's gains, for the interior point's weights. Without a spread, a sweep returns 0 or
 * NaN. */
static void find_mean_gains(Work *work, const real *weights, Feedback *policy)
{
    if (IS_CURVED(work) || !tries_covariance_form(work)
        || sweep_hessians(work, weights, policy, FOR_MEAN, 0) != 0) {
        sweep_gains(work, weights, policy, FOR_MEAN, 0);
    }
}

/* The rows' deviations under these gains. Returns the spread's cost. */
static real evaluate_gains(Work *work, const Parameters *parameters, const Feedback *policy)
{
    const real cost = tries_covariance_form(work)
        ? sweep_covariances(work, parameters, policy) : (real)NAN;
    return cost >= 0 ? cost : sweep_spread(work, parameters, policy);
}

static void use_free_spread(Work *work)
{
    copy(work->sigma, work->free_sigma, ROWS);
    work->spread_cost = work->free_spread_cost;
    work->spread_error = 0;
}

/* As evaluate_weights where every weight is zero, whose gains are known. */
static void evaluate_no_weights(Work *work, const Parameters *parameters)
{
    if (!work->has_spread) return;
    for (int k = 0; k < N; k++) work->weighted[k] = work->free[k];
    work->spread_cost = evaluate_gains(work, parameters, work->weighted);
    work->spread_error = 0;
}

/* The backward sweep finds the `least` cost with the weights, and the forward sweep that of the
 * gains. They differ by the effect of rounding. */
static void note_spread_cost(Work *work, const Parameters *parameters, real least, real cost)
{
    real reached = work->spread_cost = cost, floors = 0;
    for (int i = 0; i < ROWS; i++) {
        reached += work->weight[i] * work->sigma[i] * work->sigma[i];
        if (HAS_FLOORS) floors += work->weight[i] * VARIANCE_FLOOR(parameters, i);
    }
    work->spread_error = ABS(reached - floors - least);
}

/* Brings the gains, the deviations and the spread's cost up to date with the rows' weights. */
static void evaluate_weights(Work *work, const Parameters *parameters)
{
    if (!work->has_spread) return;
    if (tries_covariance_form(work)) {
        const real least = sweep_hessians(work, work->weight, work->weighted, FOR_SPREAD,
            parameters);
        const real cost = least >= 0
            ? sweep_covariances(work, parameters, work->weighted) : (real)NAN;
        note_spread_cost(work, parameters, least, cost);
        const real allowed = work->is_close ? CLOSE_ERROR * tolerance_of(parameters) : FAR_ERROR;
        if (work->spread_error <= allowed * cost) return;
        work->needs_roots = work->is_close;
    }
    const real least = sweep_gains(work, work->weight, work->weighted, FOR_SPREAD, parameters);
    note_spread_cost(work, parameters, least, sweep_spread(work, parameters, work->weighted));
}

#endif
