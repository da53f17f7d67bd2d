/* The safe method: Mehrotra's predictor-corrector on the eigenvalues of the cones.
 *
 * A side +-mean + gamma sigma <= bound has the two slacks bound -+ mean -+ gamma sigma, each with
 * its dual; the duals sum to mu. A soft side adds its own slack, whose dual is the price less mu.
 * Each step linearises sigma afresh, so its Newton system is that of a convex quadratic program. */

enum { OUTER, INNER, SOFT };

/* One side's Newton step is linear in its row's move:
 * dual step = offset + stiffness (slack used up), for each pair. */
typedef struct {
    int pairs;
    real residual[2], stiffness[PAIRS], offset[PAIRS], compliance;
} SideModel;

INLINE int pairs_of(int i) { return is_soft(i) ? PAIRS : 2; }

INLINE int is_working(const Parameters *parameters, int i)
{
    return row_reach[i] > 0 && (has_side(parameters, i, UPPER) || has_side(parameters, i, LOWER));
}

/* The edge, PLUS or MINUS, that a side's OUTER or INNER slack bounds. */
INLINE int edge_of(int side, int pair) { return side ^ pair; }

/* Linearises a side for steps that change each product slack dual by `change`. */
static void model_side(const Work *work, const Parameters *parameters, int i, int side,
    const real *change, SideModel *model)
{
    const Side *point = &work->sides[i][side];
    const real given = is_soft(i) ? point->slack[PAIRS - 1] : 0;
    const real room = given - violation(work, parameters, i, side);
    model->pairs = pairs_of(i);
    model->compliance = 1 / stiffness_cap(work, parameters, i, side);
    model->residual[OUTER] = room - point->slack[OUTER];
    model->residual[INNER] = room + 2 * parameters->gamma[i] * work->rows[i].sigma - point->slack[INNER];
    for (int p = 0; p < model->pairs; p++) {
        const real inverse = 1 / (point->slack[p] + (p == SOFT ? 0 : model->compliance * point->dual[p]));
        model->stiffness[p] = point->dual[p] * inverse;
        model->offset[p] = (change[p] - (p == SOFT ? 0 : point->dual[p] * model->residual[p])) * inverse;
    }
}

/* The side's step when its row moves `along` the edges. */
static void step_side(const SideModel *model, int side, const real along[3], Side *step)
{
    const real *k = model->stiffness;
    real used[2], given = 0;
    for (int p = OUTER; p <= INNER; p++) {
        used[p] = side_sign(side) * along[edge_of(side, p)];
        step->dual[p] = model->offset[p] + k[p] * used[p];
    }
    if (PAIRS == 3 && model->pairs == 3) {
        const int s = PAIRS - 1;
        const real total = k[OUTER] + k[INNER] + k[s];
        const real offset = model->offset[OUTER] + model->offset[INNER] + model->offset[s];
        given = (offset + k[OUTER] * used[OUTER] + k[INNER] * used[INNER]) / total;
        for (int p = OUTER; p <= INNER; p++) {
            step->dual[p] = (model->offset[p] * (k[s] + k[1 - p])
                + k[p] * (k[s] * used[p] + k[1 - p] * (used[p] - used[1 - p])
                    - model->offset[1 - p] - model->offset[s])) / total;
        }
        step->slack[s] = given;
        step->dual[s] = model->offset[s] - k[s] * given;
    }
    for (int p = OUTER; p <= INNER; p++) {
        step->slack[p] = model->residual[p] + given - used[p] + model->compliance * step->dual[p];
    }
}

/* The aim of a Newton step: every product becomes `centre`, after `correction` times the
 * predictor's second-order term. */
typedef struct {
    real centre, correction;
} Aim;

static void aim_side(const Work *work, const Parameters *parameters, int l, int side, Aim aim,
    SideModel *model)
{
    const Link *link = &work->links[l];
    const Side *point = &work->sides[link->row][side];
    real change[PAIRS], along[3];
    Side predictor;
    for (int p = 0; p < PAIRS; p++) change[p] = -point->slack[p] * point->dual[p];
    model_side(work, parameters, link->row, side, change, model);
    if (aim.centre == 0) return;
    edge_moves(link, parameters, work->predicted[l], along);
    step_side(model, side, along, &predictor);
    for (int p = 0; p < model->pairs; p++) {
        const real extra = aim.centre - aim.correction * predictor.slack[p] * predictor.dual[p];
        model->offset[p] += extra * model->stiffness[p] / point->dual[p];
    }
}

static void link_interior_rows(Work *work, const Parameters *parameters)
{
    work->link_count = 0;
    for (int i = 0; i < ROWS; i++) {
        real stiffness[3] = {0};
        const real unchanged[PAIRS] = {0}, gamma = parameters->gamma[i];
        if (!is_working(parameters, i)) continue;
        for (int side = UPPER; side <= LOWER; side++) {
            SideModel model;
            real kept = 1;
            if (!has_side(parameters, i, side)) continue;
            model_side(work, parameters, i, side, unchanged, &model);
            const real *k = model.stiffness;
            if (is_soft(i)) {
                const real total = k[OUTER] + k[INNER] + k[PAIRS - 1];
                kept = k[PAIRS - 1] / total;
                stiffness[SIGMA] += 4 * gamma * gamma * k[OUTER] * k[INNER] / total;
            }
            for (int p = OUTER; p <= INNER; p++) stiffness[edge_of(side, p)] += kept * k[p];
        }
        add_link(work, parameters, i, stiffness);
    }
}

static void solve_for_aim(Work *work, const Parameters *parameters, Aim aim)
{
    for (int l = 0; l < work->link_count; l++) {
        const int i = work->links[l].row;
        const real still[3] = {0};
        real force[3] = {0, 0, -work->rows[i].weight * work->rows[i].sigma};
        for (int side = UPPER; side <= LOWER; side++) {
            const real *dual = work->sides[i][side].dual;
            SideModel model;
            Side step;
            if (!has_side(parameters, i, side)) continue;
            aim_side(work, parameters, l, side, aim, &model);
            step_side(&model, side, still, &step);
            for (int p = OUTER; p <= INNER; p++) force[edge_of(side, p)] += side_sign(side) * step.dual[p];
            force[SIGMA] += parameters->gamma[i] * (dual[OUTER] - dual[INNER]);
        }
        apply_force(&work->links[l], parameters, force);
    }
    solve_links(work, parameters);
}

/* How far the solved step may go, and the mean product as a polynomial in its length. */
typedef struct {
    real longest, product[3];
} Survey;

/* Surveys the solved step, and takes `length` of it. */
static Survey follow_step(Work *work, const Parameters *parameters, Aim aim, real length)
{
    Survey survey = {0, {0, 0, 0}};
    real steepest = REAL(0.5), count = 0;
    for (int l = 0; l < work->link_count; l++) {
        const int i = work->links[l].row;
        real along[3];
        edge_moves(&work->links[l], parameters, work->links[l].move, along);
        for (int side = UPPER; side <= LOWER; side++) {
            Side *point = &work->sides[i][side], step;
            SideModel model;
            if (!has_side(parameters, i, side)) continue;
            aim_side(work, parameters, l, side, aim, &model);
            step_side(&model, side, along, &step);
            for (int p = 0; p < model.pairs; p++, count++) {
                if (steepest * point->slack[p] < -step.slack[p]) steepest = -step.slack[p] / point->slack[p];
                if (steepest * point->dual[p] < -step.dual[p]) steepest = -step.dual[p] / point->dual[p];
                survey.product[0] += point->slack[p] * point->dual[p];
                survey.product[1] += point->slack[p] * step.dual[p] + step.slack[p] * point->dual[p];
                survey.product[2] += step.slack[p] * step.dual[p];
                point->slack[p] += length * step.slack[p];
                point->dual[p] += length * step.dual[p];
            }
        }
    }
    survey.longest = 1 / steepest;
    for (int n = 0; n < 3; n++) survey.product[n] /= count;
    return survey;
}

/* The multipliers and weights of the point: on the central path, weight = gamma^2 mu / slack. */
static void weigh_interior_rows(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        Row *row = &work->rows[i];
        row->weight = 0;
        for (int side = UPPER; side <= LOWER; side++) {
            const Side *point = &work->sides[i][side];
            row->multiplier[side] = 0;
            if (row_reach[i] == 0 || !has_side(parameters, i, side)) continue;
            const real slack = (point->slack[OUTER] + point->slack[INNER]) / 2;
            row->multiplier[side] = smaller(point->dual[OUTER] + point->dual[INNER], AT(row_penalty, i));
            row->weight += parameters->gamma[i] * parameters->gamma[i] * row->multiplier[side]
                / larger(slack, FINEST * side_scale(parameters, i, side));
        }
    }
    evaluate_weights(work, parameters);
}

/* A centred point about the unconstrained policy, with bounds widened to hold it. The products
 * start at the cost of mending the worst violation, so that no choice of units matters. */
static void start_interior(Work *work, const Parameters *parameters)
{
    real distance = 0;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER && row_reach[i] > 0; side++) {
            const real needed = violation(work, parameters, i, side) / row_reach[i];
            distance = larger(distance, smaller(needed, AT(row_penalty, i) * row_reach[i]));
        }
    }
    const real product = distance * distance;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            Side *point = &work->sides[i][side];
            if (row_reach[i] == 0 || !has_side(parameters, i, side)) continue;
            const real excess = violation(work, parameters, i, side);
            real outer = larger(-excess, distance * row_reach[i]);
            if (is_soft(i)) outer = larger(outer, 3 * product / AT(row_penalty, i));
            point->slack[OUTER] = outer;
            point->slack[INNER] = outer + 2 * parameters->gamma[i] * work->rows[i].sigma;
            for (int p = OUTER; p <= INNER; p++) point->dual[p] = product / point->slack[p];
            if (is_soft(i)) {
                point->dual[PAIRS - 1] = AT(row_penalty, i) - point->dual[OUTER] - point->dual[INNER];
                point->slack[PAIRS - 1] = product / point->dual[PAIRS - 1];
            }
        }
    }
}

/* Starts from the unconstrained policy. */
static int run_interior(Work *work, const Parameters *parameters, int limit, Result *result)
{
    start_interior(work, parameters);
    weigh_interior_rows(work, parameters);
    while (result->iterations < limit) {
        Aim aim = {0, 0};
        link_interior_rows(work, parameters);
        factorise_links(work, parameters);
        find_free_step(work, parameters, result->mean);
        solve_for_aim(work, parameters, aim);
        Survey survey = follow_step(work, parameters, aim, 0);
        for (int l = 0; l < work->link_count; l++) copy(work->predicted[l], work->links[l].move, 2);

        const real reach = smaller(survey.longest, 1), *product = survey.product;
        const real ratio = 1 + reach * (product[1] + reach * product[2]) / product[0];
        aim.centre = product[0] * smaller(larger(ratio * ratio * ratio, REAL(1e-4)), 1);
        aim.correction = reach > REAL(0.1) ? 1 : reach;
        solve_for_aim(work, parameters, aim);
        survey = follow_step(work, parameters, aim, 0);
        const real length = smaller(REAL(0.99) * survey.longest, 1);
        if (!(survey.product[2] - survey.product[2] == 0)) break; /* the step is not finite */

        follow_step(work, parameters, aim, length);
        take_step(work, parameters, length, result->mean);
        weigh_interior_rows(work, parameters);
        result->iterations++;
        TRACE_INTERIOR
        if (proves_optimal(work, parameters, result->mean)) return OPTIMAL;
        if (proves_infeasible(work, parameters, result->mean)) return INFEASIBLE;
    }
    return NOT_CONVERGED;
}
