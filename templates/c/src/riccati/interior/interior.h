/* The safe method: an interior point that raises the penalty of violating a hard row until either
 * none is violated, or the multipliers prove that one must be.
 *
 * Offers: run_interior
 */
#ifndef RICCATI_INTERIOR_INTERIOR_H
#define RICCATI_INTERIOR_INTERIOR_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/interior/mehrotra.h"
#include "riccati/interior/penalties.h"
#include "riccati/problem/types.h"
#include "riccati/verdict/certificate.h"
#include "riccati/verdict/infeasibility.h"

#define MOST_RISES 12
#define MOST_SETTLING 6 /* steps at one penalty */
#define MOST_WAITING 3 /* steps at the least product */
#define LARGE_RESIDUAL REAL(1e6) /* in costs: it hides a proof of infeasibility */

/* How a solve has gone so far. */
typedef struct {
    real product; /* the mean product of a slack and its dual */
    real closeness; /* the share of the allowed gap to aim at */
    real unsettled; /* what is left of the residual from the last change of penalties */
    real billed; /* what a hard side pays for violations, on average */
    int steps, trouble, waited, lagged, settling, rises;
    Proof proof;
} Progress;

/* A rough Newton system mostly does, and one that is nearly exact costs several times as much.
 * Trouble is counted once the residual has settled: one for a step, and more for a short one.
 * Each step at which the rows go on lagging behind the least product asks for a finer one. */
#define SHORT REAL(0.3)
#define SHORT_TROUBLE 6
#define ROUGH_TROUBLE 22
/* Within this factor of the allowed gap, a finer system saves steps of waiting for the rows. */
#define CLOSE 100
#define CLOSE_SHARE REAL(0.03)
#define FINER_STEPS 35

static real neglected_share(const Progress *progress, int is_close)
{
    real share = ROUGH;
    const int thirds = LARGER(progress->trouble >= ROUGH_TROUBLE, progress->lagged);
    for (int step = 0; step < thirds && share > FINEST; step++) share /= 3;
    for (int step = FINER_STEPS; step <= progress->steps && share > FINEST; step++) share /= 2;
    return is_close ? smaller(share, CLOSE_SHARE) : share;
}

#define COVARIANCE_FORM_STEPS 30

/* Whether a slow solve may be owed to the rounding of the covariance form. */
INLINE int needs_more_digits(const Progress *progress)
{
    return progress->rises > 0 || progress->steps >= COVARIANCE_FORM_STEPS || progress->lagged > 2;
}

static Aim choose_aim(Work *work, const Parameters *parameters, Trajectory mean, int runs_away,
    Progress *progress)
{
    /* There is no use in going far beyond the tolerance: the central path is feasible. But the rows
     * lag behind a change of the products, so they get a few steps to catch up. */
    const real size = allowed_gap(work, parameters, mean) / (real)(2 * work->side_count);
    progress->waited = progress->product < 2 * progress->closeness * size
        ? progress->waited + 1 : 0;
    if (progress->waited > MOST_WAITING) {
        progress->closeness /= 4;
        progress->waited = 0;
    }
    /* Aiming at the present product gives a short step, and so little rounding. */
    Aim aim = {progress->product, 0};
    if (progress->waited || progress->settling || progress->proof == ALL_BUT_STATIONARY) return aim;

    aim = predict(work, parameters, mean);
    /* While penalties are too low, a sharper answer only costs digits. */
    if (!runs_away) aim.centre = larger(aim.centre, progress->billed / 50);
    aim.centre = smaller(larger(aim.centre, progress->closeness * size), progress->product);
    return aim;
}

/* The last solve's point suits the problem if the first steps are long and the penalties
 * suffice. */
INLINE int is_poor_start(const Progress *progress, real length, Bill bill)
{
    return progress->steps >= FINER_STEPS || (length < SHORT && progress->unsettled > REAL(0.5))
        || (bill.at_full_penalty && bill.per_side > 0);
}

/* Only a fresh start says INFEASIBLE. */
static int run_interior(Work *work, const Parameters *parameters, StartingPoint start, int limit,
    Result *result)
{
    Progress progress = {.closeness = REAL(0.2), .unsettled = 1, .proof = UNPROVED};
    work->is_close = work->needs_roots = 0;
    const CostScales scales
        = start_interior(work, parameters, result->mean, start, &progress.product);
    int status = NOT_CONVERGED;
    for (; result->iterations < limit; progress.steps++) {
        /* High penalties mean a strong barrier, which drives the policy far along any side that has
         * no opposite. */
        const real cost = quadratic_cost(work, parameters, result->mean);
        const int runs_away = SQRT(cost) > 100 * scales.free
            && 50 * (real)work->side_count * progress.product > cost;
        const real gap = progress.product * (real)work->side_count;
        work->is_close = gap < CLOSE * allowed_gap(work, parameters, result->mean);
        linearise(work, parameters, neglected_share(&progress, work->is_close));
        const Aim aim = choose_aim(work, parameters, result->mean, runs_away, &progress);
        const real length = correct(work, parameters, result->mean, aim, &progress.product);
        if (length == 0) break;
        result->iterations++;
        progress.proof = prove_optimal(work, parameters, result->mean);
        if (progress.proof == PROVED) return OPTIMAL;

        const Bill bill = bill_violations(work, parameters);
        progress.billed = bill.per_side;
        if (start != AFRESH && is_poor_start(&progress, length, bill)) break;
        const real least = bill.per_side > 0 && start == AFRESH
            ? least_feasible_root_cost(work, parameters, result->mean) : 0;
        const real far = OUT_OF_REACH * scales.free, idle = 100 * scales.idle;
        const int conclusive = least > far + smaller(OUT_OF_REACH * SQRT(cost), idle);
        if (conclusive || least > LAST_RESORT * scales.free + idle) {
            result->blamed_row = blame_row(work, parameters);
            status = INFEASIBLE;
        }
        if (conclusive) break;

        const int settled = progress.settling;
        progress.settling = 0;
        if (progress.unsettled < REAL(0.01) || progress.rises) {
            progress.trouble += length < SHORT ? SHORT_TROUBLE : 1;
        }
        work->needs_roots |= needs_more_digits(&progress);
        progress.lagged += progress.waited > 1;
        progress.unsettled *= 1 - length;
        if (runs_away || progress.unsettled >= REAL(0.1)) continue;
        if (!bill.at_full_penalty) {
            status = NOT_CONVERGED; /* the penalties suffice, so there is an optimum */
        } else if (bill.per_side > 0) {
            /* Higher penalties prove no more while rounding hides that the forces cancel. */
            if (settled < MOST_SETTLING
                && stationarity_error(work, parameters, result->mean) > LARGE_RESIDUAL * cost) {
                progress.settling = settled + 1;
                continue;
            }
            if (++progress.rises > MOST_RISES) break;
            const real rise = choose_rise(work);
            raise_penalties(work, parameters, rise, progress.product *= rise);
            progress.billed *= rise;
            progress.unsettled = 1;
        }
    }
    return status;
}

#endif
