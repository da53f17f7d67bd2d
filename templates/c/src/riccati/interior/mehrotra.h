/* One step of Mehrotra's predictor-corrector. It linearises sigma afresh, so its Newton system is
 * that of a convex quadratic program. To save memory, a side's model is rebuilt where needed.
 *
 * Offers: weigh_interior_rows, linearise, predict, correct
 */
#ifndef RICCATI_INTERIOR_MEHROTRA_H
#define RICCATI_INTERIOR_MEHROTRA_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/interior/sides.h"
#include "riccati/interior/stiffness.h"
#include "riccati/newton/band.h"
#include "riccati/newton/links.h"
#include "riccati/newton/newton.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/evaluation.h"
#include "riccati/sweeps/mean.h"

/* The most of the Newton system that may be neglected. With less, its band is never cut short. */
#define ROUGH REAL(LARGE ? 0.2 : 0.1)
#define FADED REAL(0.03) /* times that, the share at which a link's response is cut off */
#define BOUNDARY REAL(0.995) /* the share of the way to the boundary that a step goes */

/* The aim of a Newton step: every product becomes `centre`, after `correction` times the
 * predictor's second-order term. The predictor itself aims at zero. */
typedef struct {
    real centre, correction;
} Aim;

/* The side's step for these moves of the rows' means, and these shifts. */
INLINE void follow_row(const Work *work, int i, int side, const SideModel *model, const real *means,
    const real *shifts, SideStep *step)
{
    const Pack tilt = CONST_PACK(work->tilt, i), mean = CONST_PACK(means, i),
        shift = CONST_PACK(shifts, i);
    const Pack sigma = shift - CONST_PACK(work->give, i) * mean;
    step_side(model, side, tilt, mean + tilt * sigma, sigma, step);
}

INLINE void aim_side(const Work *work, const Parameters *parameters, int i, int side, Aim aim,
    SideModel *model)
{
    SideStep predictor = {{ZEROS, ZEROS, ZEROS}, {ZEROS, ZEROS, ZEROS}};
    model_side(work, parameters, i, side, model);
    if (aim.centre == 0) return;
    if (aim.correction > 0) {
        follow_row(work, i, side, model, work->predicted[0], work->predicted[1], &predictor);
    }
    EACH_LANE for (int p = 0; p < PAIRS; p++) {
        const Pack second_order = predictor.slack[p] * predictor.dual[p];
        model->offset[p] += (aim.centre - aim.correction * second_order) * model->inverse[p];
    }
}

/* Each row pushes the mean, and its `shift`, that of sigma + give mean, is what its forces
 * cause. */
OUT_OF_LINE void push_rows(Work *work, const Parameters *parameters, Aim aim)
{
    for (int i = 0; i < ROWS; i += LANES) {
        const Pack tilt = PACK(work->tilt, i);
        Pack edge = ZEROS, radial = -PACK(work->weight, i) * PACK(work->sigma, i);
        EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
            SideModel model;
            SideStep step;
            if (is_idle(work, i, side)) continue;
            aim_side(work, parameters, i, side, aim, &model);
            step_side(&model, side, tilt, ZEROS, ZEROS, &step);
            EACH_LANE for (int p = OUTER; p <= INNER; p++) {
                edge += side_sign(side) * step.dual[p];
                radial += side_sign(side) * step.dual[p] * edge_slope(&model, side, p, tilt);
            }
            radial += model.gamma
                * (PACK(work->dual[side][OUTER], i) - PACK(work->dual[side][INNER], i));
        }
        const Pack on_sigma = tilt * edge + radial;
        PACK(work->push, i) = edge - PACK(work->give, i) * on_sigma;
        PACK(work->shift, i) = -on_sigma * PACK(work->softness, i);
    }
}

/* Leaves the step in `step`, each row's part in `shift`, and the move of its mean in `push`. */
static void solve_for_aim(Work *work, const Parameters *parameters, Trajectory mean, Aim aim)
{
    push_rows(work, parameters, aim);
    for (Link *link = work->links; link < work->links + work->link_count; link++) {
        link->force[EDGE] = -work->shift[link->row] / work->softness[link->row];
        link->force[RADIAL] = 0;
    }
    sweep_gradient(work, parameters, mean, OF_COST | OF_ROWS | OF_PUSHES, work->stiffened,
        work->step);
    solve_links(work, work->stiffened);
    find_moves(work, work->stiffened, work->push);
}

/* How far the solved step may go, and the mean product as a polynomial in its length. */
typedef struct {
    real longest, product[3];
} StepLimits;

INLINE real product_after(const StepLimits *limits, real length)
{
    return limits->product[0] + length * (limits->product[1] + length * limits->product[2]);
}

/* Takes `length` of the solved step. With a length of zero it finds the step's limits instead. */
static StepLimits follow_step(Work *work, const Parameters *parameters, Aim aim, real length)
{
    Pack steepest = SPLAT(REAL(0.5)), products[3] = {ZEROS, ZEROS, ZEROS};
    for (int i = 0; i < ROWS; i += LANES) {
        EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
            SideModel model;
            SideStep step;
            if (is_idle(work, i, side)) continue;
            aim_side(work, parameters, i, side, aim, &model);
            follow_row(work, i, side, &model, work->push, work->shift, &step);
            EACH_LANE for (int p = 0; p < PAIRS; p++) {
                const Pack slack = PACK(work->slack[side][p], i),
                    dual = PACK(work->dual[side][p], i);
                if (length > 0) {
                    PACK(work->slack[side][p], i) = slack + length * step.slack[p];
                    PACK(work->dual[side][p], i) = dual + length * step.dual[p];
                    continue;
                }
                const Pack product = slack * dual,
                    falling = smaller_lanes(step.slack[p] * dual, step.dual[p] * slack);
                steepest = larger_lanes(-falling / CHOOSE(model.exists, product, slack), steepest);
                products[0] += product;
                products[1] += slack * step.dual[p] + step.slack[p] * dual;
                products[2] += step.slack[p] * step.dual[p];
            }
        }
    }
    StepLimits limits = {1 / largest_lane(steepest), {0, 0, 0}};
    for (int n = 0; n < 3; n++) {
        limits.product[n] = SUM_LANES(products[n]) / (real)(PAIRS * work->side_count);
    }
    return limits;
}

/* The multipliers and weights of the point: on the central path, weight = gamma^2 mu / slack. */
static void weigh_interior_rows(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i += LANES) {
        const Mask bends = GATHER_TABLE(row_curvature, i) > ZEROS;
        const Pack most = CHOOSE(bends, SPLAT(REAL(INFINITY)), GATHER_TABLE(row_penalty, i));
        Pack weight = ZEROS;
        EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
            const Pack slack = (PACK(work->slack[side][OUTER], i)
                + PACK(work->slack[side][INNER], i)) / 2;
            const Pack mu = smaller_lanes(most,
                PACK(work->dual[side][OUTER], i) + PACK(work->dual[side][INNER], i));
            const Pack gamma = side_gamma(parameters, i, side);
            PACK(work->multiplier[side], i) = mu;
            weight += gamma * gamma * mu
                / (slack + mu * dual_regularisation(work, parameters, i, side, ZEROS) / 1000);
        }
        PACK(work->weight, i) = work->has_spread ? weight : ZEROS;
    }
    evaluate_weights(work, parameters);
    /* The back-off is stored so that every use rounds alike, whether the compiler fuses its product
     * or not. A stiff side would magnify the difference. */
    for (int i = 0; i < ROWS; i += LANES) {
        for (int side = 0; side < GAMMA_SIDES; side++) {
            PACK(work->back_off[side], i) = side_gamma(parameters, i, side) * PACK(work->sigma, i);
        }
    }
}

/* Factorises a Newton system that may be off by the share `neglected`. */
static void linearise(Work *work, const Parameters *parameters, real neglected)
{
    const Accuracy accuracy
        = {.faded = FADED * neglected, .narrow = neglected >= ROUGH, .exact = neglected < ROUGH};
    link_interior_rows(work, parameters, neglected);
    find_mean_gains(work, work->push, work->stiffened);
    factorise_links(work, parameters, work->stiffened, accuracy);
}

/* Solves the predictor, and returns Mehrotra's aim. */
static Aim predict(Work *work, const Parameters *parameters, Trajectory mean)
{
    Aim aim = {0, 0};
    solve_for_aim(work, parameters, mean, aim);
    copy_packs(work->predicted[0], work->push, ROWS);
    copy_packs(work->predicted[1], work->shift, ROWS);

    const StepLimits limits = follow_step(work, parameters, aim, 0);
    const real length = smaller(limits.longest, 1);
    const real ratio = product_after(&limits, length) / limits.product[0];
    aim.centre = limits.product[0] * larger(ratio * ratio * ratio, REAL(1e-4));
    aim.correction = length > REAL(0.1) ? 1 : length; /* a blocked predictor says little */
    return aim;
}

/* Solves and takes the corrector. Returns its length, or zero if it is not finite. */
static real correct(Work *work, const Parameters *parameters, Trajectory mean, Aim aim,
    real *mean_product)
{
    solve_for_aim(work, parameters, mean, aim);
    const StepLimits limits = follow_step(work, parameters, aim, 0);
    const real length = smaller(BOUNDARY * limits.longest, 1);
    *mean_product = product_after(&limits, length);
    if (!(*mean_product < REAL(INFINITY))) return 0;
    follow_step(work, parameters, aim, length);
    step_mean(work, parameters, work->stiffened, length, mean);
    weigh_interior_rows(work, parameters);
    return length;
}

#endif
