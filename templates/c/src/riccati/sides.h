/* One side of a row, as the interior point sees it.
 *
 * +-mean + gamma sigma <= bound + e is a cone whose eigenvalues are the OUTER and INNER slacks,
 * bound + e -+ mean -+ gamma sigma. Their duals sum to mu. The third pair is the ELASTIC slack e
 * and its dual, the price less mu. Hard sides are elastic too, at a price that the method raises,
 * so that there is always an interior to work in. */

enum { OUTER, INNER, ELASTIC, PAIRS };

/* The edge, PLUS or MINUS, that a side's OUTER or INNER slack bounds. */
INLINE int edge_of(int side, int pair) { return side ^ pair; }

INLINE int is_working(const Parameters *parameters, int i, int side)
{
    return row_reach[i] > 0 && has_side(parameters, i, side);
}

/* The largest stiffness of a side that leaves the Newton system enough digits. Capping it is a
 * proximal term on the multiplier: it settles redundant rows and does not move the optimum. */
INLINE real stiffness_cap(const Work *work, const Parameters *parameters, int i, int side)
{
    const real held = work->rows[i].multiplier[side] / side_scale(parameters, i, side);
    return STIFFEST * (1 / (row_reach[i] * row_reach[i]) + held);
}

/* A side's Newton step is linear in its row's move: for each pair,
 * dual step = offset + stiffness (slack used up). */
typedef struct {
    real residual[2], compliance;
    real inverse[PAIRS], stiffness[PAIRS], offset[PAIRS], inverse_total;
} SideModel;

/* Linearises a side, for a step that takes each product of slack and dual to zero. */
INLINE void model_side(const Work *work, const Parameters *parameters, int i, int side,
    SideModel *model)
{
    const Side *point = &work->sides[i][side];
    const real room = point->slack[ELASTIC] - violation(work, parameters, i, side);
    const real width = 2 * parameters->gamma[i] * work->rows[i].sigma;
    model->compliance = 1 / (stiffness_cap(work, parameters, i, side) + 16 * work->rows[i].weight);
    model->residual[OUTER] = room - point->slack[OUTER];
    model->residual[INNER] = room + width - point->slack[INNER];
    for (int p = 0; p < PAIRS; p++) {
        const real give = p == ELASTIC ? 0 : model->compliance * point->dual[p];
        model->inverse[p] = 1 / (point->slack[p] + give);
        model->stiffness[p] = point->dual[p] * model->inverse[p];
        model->offset[p]
            = -model->stiffness[p] * (point->slack[p] + (p == ELASTIC ? 0 : model->residual[p]));
    }
    model->inverse_total = 1 / (model->stiffness[0] + model->stiffness[1] + model->stiffness[2]);
}

/* Adds the side's stiffness along PLUS, MINUS and SIGMA, with the elastic slack eliminated. */
INLINE void add_side_stiffness(const SideModel *model, int side, real gamma, real stiffness[3])
{
    const real *k = model->stiffness;
    for (int p = OUTER; p <= INNER; p++) {
        stiffness[edge_of(side, p)] += k[p] * (k[ELASTIC] * model->inverse_total);
    }
    stiffness[SIGMA] += 4 * gamma * gamma * k[OUTER] * (k[INNER] * model->inverse_total);
}

/* The side's step when its row moves `along` the edges. No large term cancels another. */
INLINE void step_side(const SideModel *model, int side, const real along[3], Side *step)
{
    const real *k = model->stiffness, *offset = model->offset;
    real share[PAIRS], used[2];
    for (int p = 0; p < PAIRS; p++) share[p] = k[p] * model->inverse_total;
    for (int p = OUTER; p <= INNER; p++) used[p] = side_sign(side) * along[edge_of(side, p)];
    step->slack[ELASTIC] = (offset[OUTER] + offset[INNER] + offset[ELASTIC]) * model->inverse_total
        + share[OUTER] * used[OUTER] + share[INNER] * used[INNER];
    for (int p = OUTER; p <= INNER; p++) {
        const int q = 1 - p;
        step->dual[p] = offset[p] * (share[q] + share[ELASTIC])
            - share[p] * (offset[q] + offset[ELASTIC])
            + k[p] * (share[ELASTIC] * used[p] + share[q] * (used[p] - used[q]));
        step->slack[p] = model->residual[p] + step->slack[ELASTIC] - used[p]
            + model->compliance * step->dual[p];
    }
    step->dual[ELASTIC] = -step->dual[OUTER] - step->dual[INNER];
}

/* Puts the side where its three products are `product` and its duals sum to `price`. */
static void centre_side(Work *work, const Parameters *parameters, int i, int side, real product,
    real price)
{
    Side *point = &work->sides[i][side];
    const real excess = violation(work, parameters, i, side);
    real floor[PAIRS], rise = product / price;
    floor[OUTER] = larger(-excess, 0);
    floor[INNER] = floor[OUTER] + 2 * parameters->gamma[i] * work->rows[i].sigma;
    floor[ELASTIC] = larger(excess, 0);
    for (int pass = 0; pass < 4; pass++) { /* converges from below */
        real sum = 0;
        for (int p = 0; p < PAIRS; p++) {
            point->slack[p] = floor[p] + rise;
            sum += point->dual[p] = product / point->slack[p];
        }
        for (int p = 0; p < PAIRS; p++) point->dual[p] *= price / sum;
        rise *= sum / price;
    }
}
