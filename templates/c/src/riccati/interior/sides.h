/* One side of a pack of rows, as the interior point sees it.
 *
 * +-mean + gamma sigma <= bound + e is a cone whose eigenvalues are the OUTER and INNER slacks,
 * bound + e -+ mean -+ gamma sigma. Their duals sum to mu. The third pair is the ELASTIC slack e
 * and its dual, the penalty of more e less mu. Hard sides are elastic too, at a penalty that the
 * method raises, so that there is always an interior to work in. A side without a bound, or that no
 * input can move, has no duals.
 *
 * Offers: side_gamma, dual_regularisation, is_idle, model_side, edge_slope, step_side, place_side,
 * centre_side, loosen_side
 */
#ifndef RICCATI_INTERIOR_SIDES_H
#define RICCATI_INTERIOR_SIDES_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"

enum { OUTER, INNER, ELASTIC, PAIRS };

/* A pack of rows from row i on, out of an array that is not padded. */
INLINE Pack gather(const real *values, int stride, int i)
{
    Pack pack = ZEROS;
    if (stride == 1 && i + LANES <= ROWS) return CONST_PACK(values, i);
    EACH_LANE for (int lane = 0; lane < LANES; lane++) {
        LANE(pack, lane) = values[stride * SMALLER(i + lane, ROWS - 1)];
    }
    return pack;
}

#define GATHER_TABLE(table, i) (LENGTH(table) == 1 ? SPLAT((table)[0]) : gather(table, 1, i))

INLINE Pack side_gamma(const Parameters *parameters, int i, int side)
{
    return gather(&GAMMA(parameters, 0, side), GAMMA_SIDES, i);
}

INLINE Pack side_bounds(const Parameters *parameters, int i, int side)
{
    return side == UPPER ? gather(parameters->upper, 1, i) : -gather(parameters->lower, 1, i);
}

/* A proximal term on a side's multiplier, which caps its stiffness so that the Newton system keeps
 * enough digits. It settles redundant rows and does not move the optimum. `beside` raises the
 * cap. */
INLINE Pack dual_regularisation(const Work *work, const Parameters *parameters, int i, int side,
    Pack beside)
{
    const Pack bound = side_bounds(parameters, i, side);
    const Pack scale = smaller_lanes(larger_lanes(bound, -bound), SPLAT(OVERFLOWING)) + LEAST_SCALE;
    const Pack stiffest = STIFFEST * CONST_PACK(STIFFNESS(work), i) + beside;
    return scale / (stiffest * scale + STIFFEST * CONST_PACK(work->multiplier[side], i));
}

/* Whether none of a pack's rows has this side at work. */
INLINE int is_idle(const Work *work, int i, int side)
{
    return SUM_LANES(CONST_PACK(work->dual[side][OUTER], i)) == 0;
}

/* A side's Newton step is linear in its row's move: for each pair,
 * dual step = offset + stiffness (slack used up). */
typedef struct {
    Mask exists;
    Pack gamma, curvature, residual[2], regularisation;
    Pack inverse[PAIRS], stiffness[PAIRS], offset[PAIRS], inverse_total;
} SideModel;

typedef struct {
    Pack slack[PAIRS], dual[PAIRS];
} SideStep;

/* Linearises a side, for a step that takes each product of slack and dual to zero. */
INLINE void model_side(const Work *work, const Parameters *parameters, int i, int side,
    SideModel *model)
{
    const real (*slacks)[ROWS_STORED] = work->slack[side], (*duals)[ROWS_STORED] = work->dual[side];
    const Mask exists = model->exists = CONST_PACK(duals[OUTER], i) != ZEROS;
    const Pack back_off = CONST_PACK(work->back_off[side % GAMMA_SIDES], i);
    const Pack excess = side_sign(side) * CONST_PACK(work->mean, i) + back_off
        - side_bounds(parameters, i, side);
    const Pack room = CONST_PACK(slacks[ELASTIC], i) - excess;
    model->gamma = side_gamma(parameters, i, side);
    model->curvature = HAS_SOFT_ROWS ? GATHER_TABLE(row_curvature, i) : ZEROS;
    model->regularisation = dual_regularisation(work, parameters, i, side,
        16 * CONST_PACK(work->weight, i));
    model->residual[OUTER] = CHOOSE(exists, room - CONST_PACK(slacks[OUTER], i), ZEROS);
    model->residual[INNER] = CHOOSE(exists,
        room + 2 * back_off - CONST_PACK(slacks[INNER], i), ZEROS);
    EACH_LANE for (int p = 0; p < PAIRS; p++) {
        const Pack slack = CONST_PACK(slacks[p], i), dual = CONST_PACK(duals[p], i);
        model->inverse[p] = CHOOSE(exists,
            1 / (p == ELASTIC ? slack : slack + model->regularisation * dual), ZEROS);
        model->stiffness[p] = dual * model->inverse[p];
        model->offset[p] = -model->stiffness[p]
            * (p == ELASTIC ? slack : slack + model->residual[p % 2]);
    }
    model->stiffness[ELASTIC] += model->curvature;
    const Pack total = model->stiffness[0] + model->stiffness[1] + model->stiffness[2];
    model->inverse_total = 1 / CHOOSE(exists, total, SPLAT(1));
}

/* The OUTER or INNER slack is used up by sign (first coordinate + this times the second). */
INLINE Pack edge_slope(const SideModel *model, int side, int pair, Pack tilt)
{
    return side_sign(side) * (pair == OUTER ? model->gamma : -model->gamma) - tilt;
}

/* The side's step when its row moves so. No large term cancels another. */
INLINE void step_side(const SideModel *model, int side, Pack tilt, Pack move0, Pack move1,
    SideStep *step)
{
    const Pack *k = model->stiffness, *offset = model->offset;
    Pack share[PAIRS], used[2];
    EACH_LANE for (int p = 0; p < PAIRS; p++) share[p] = k[p] * model->inverse_total;
    EACH_LANE for (int p = OUTER; p <= INNER; p++) {
        used[p] = CHOOSE(model->exists,
            side_sign(side) * (move0 + edge_slope(model, side, p, tilt) * move1), ZEROS);
    }
    step->slack[ELASTIC] = (offset[OUTER] + offset[INNER] + offset[ELASTIC]) * model->inverse_total
        + share[OUTER] * used[OUTER] + share[INNER] * used[INNER];
    EACH_LANE for (int p = OUTER; p <= INNER; p++) {
        const int q = 1 - p;
        step->dual[p] = offset[p] * (share[q] + share[ELASTIC])
            - share[p] * (offset[q] + offset[ELASTIC])
            + k[p] * (share[ELASTIC] * used[p] + share[q] * (used[p] - used[q]));
        step->slack[p] = model->residual[p] + step->slack[ELASTIC] - used[p]
            + model->regularisation * step->dual[p];
    }
    step->dual[ELASTIC] = model->curvature * step->slack[ELASTIC] - step->dual[OUTER]
        - step->dual[INNER];
}

/* Puts a side where its three products are `product` and its duals balance the penalty. The slacks
 * need not be the row's yet: the steps make them so. */
static void place_side(Work *work, const Parameters *parameters, int i, int side, real product,
    real penalty)
{
    real slack[PAIRS] = {1, 1, 1}, dual[PAIRS] = {0};
    if (i < ROWS && is_movable_side(work, parameters, i, side)) {
        const real bend = SQRT(curvature_of(i) * product);
        const real least = larger(SQRT(product) * REACH(work)[i], 4 * product / (penalty + bend));
        slack[OUTER] = larger(-violation(work, parameters, i, side), least);
        slack[INNER] = slack[OUTER] + 2 * GAMMA(parameters, i, side) * work->sigma[i];
        for (int p = OUTER; p <= INNER; p++) dual[p] = product / slack[p];
        const real half = (penalty - dual[OUTER] - dual[INNER]) / 2;
        dual[ELASTIC] = bend > 0 ? half + SQRT(half * half + bend * bend) : 2 * half;
        slack[ELASTIC] = product / dual[ELASTIC];
    }
    for (int p = 0; p < PAIRS; p++) {
        work->slack[side][p][i] = slack[p];
        work->dual[side][p][i] = dual[p];
    }
}

/* The same with the row's own slacks, which takes a product that suits its violation. */
static void centre_side(Work *work, const Parameters *parameters, int i, int side, real product,
    real penalty)
{
    const real excess = violation(work, parameters, i, side), room = larger(-excess, 0);
    const real least[PAIRS] = {room, room + 2 * GAMMA(parameters, i, side) * work->sigma[i],
        larger(excess, 0)};
    real rise = product
        / (penalty + curvature_of(i) * least[ELASTIC] + SQRT(curvature_of(i) * product));
    for (int pass = 0; pass < 6; pass++) {
        real sum = 0;
        for (int p = 0; p < PAIRS; p++) {
            work->slack[side][p][i] = least[p] + rise;
            sum += work->dual[side][p][i] = product / work->slack[side][p][i];
        }
        const real share = (penalty + curvature_of(i) * work->slack[side][ELASTIC][i]) / sum;
        for (int p = 0; p < PAIRS; p++) work->dual[side][p][i] *= share;
        rise /= SQRT(share);
    }
}

/* The same from where the last solve left row `from`. Of each pair, the member that had all but
 * vanished grows; both do where the side was on the verge of being active. */
static void loosen_side(Work *work, int i, int from, int side, real product, real penalty)
{
    real sum = 0;
    for (int p = 0; p < PAIRS; p++) {
        const int bends = p == ELASTIC && curvature_of(i) > 0;
        /* The slack that one unit of the dual is worth. */
        const real ratio = 1 / (bends ? curvature_of(i) : STIFFNESS(work)[i]);
        const real last = work->dual[side][p][from];
        /* A raised penalty falls back slowly. */
        const real dual = p == ELASTIC && !is_soft(i) ? larger(penalty, last / 2) : last;
        const real half = (work->slack[side][p][from] - ratio * dual) / 2;
        const real greater = ABS(half) + SQRT(half * half + ratio * product);
        work->slack[side][p][i] = half > 0 ? greater : ratio * product / greater;
        sum += work->dual[side][p][i] = product / work->slack[side][p][i];
    }
    for (int p = 0; is_soft(i) && p < PAIRS; p++) {
        work->dual[side][p][i] *= (penalty + curvature_of(i) * work->slack[side][ELASTIC][i]) / sum;
    }
}

#endif
