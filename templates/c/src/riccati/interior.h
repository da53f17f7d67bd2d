/* The safe method: Mehrotra's predictor-corrector. Each step linearises sigma afresh, so its
 * Newton system is that of a convex quadratic program. */

#ifndef FIRST_PRICE
#define FIRST_PRICE 100
#endif
#ifndef PRICE_RISE
#define PRICE_RISE 100
#endif
#ifndef BOUNDARY
#define BOUNDARY 0.99
#endif
#ifndef HOLD
#define HOLD 0.02
#endif
#ifndef SMIN
#define SMIN 1e-4
#endif

INLINE int is_working(const Parameters *parameters, int i, int side)
{
    return row_reach[i] > 0 && has_side(parameters, i, side);
}

/* The aim of a Newton step: every product becomes `centre`, after `correction` times the
 * predictor's second-order term. The predictor itself aims at zero. */
typedef struct {
    real centre, correction;
} Aim;

static void aim_side(const Work *work, const Parameters *parameters, int l, int side, Aim aim,
    SideModel *model)
{
    real along[3];
    Side predictor;
    model_side(work, parameters, work->links[l].row, side, model);
    if (aim.centre == 0) return;
    edge_moves(&work->links[l], parameters, work->predicted[l], along);
    step_side(model, side, along, &predictor);
    for (int p = 0; p < PAIRS; p++) {
        const real second_order = predictor.slack[p] * predictor.dual[p];
        model->offset[p] += (aim.centre - aim.correction * second_order) * model->inverse[p];
    }
}

static void link_interior_rows(Work *work, const Parameters *parameters)
{
    work->link_count = 0;
    for (int i = 0; i < ROWS; i++) {
        real stiffness[3] = {0};
        if (!is_working(parameters, i, UPPER) && !is_working(parameters, i, LOWER)) continue;
        for (int side = UPPER; side <= LOWER; side++) {
            SideModel model;
            if (!has_side(parameters, i, side)) continue;
            model_side(work, parameters, i, side, &model);
            add_side_stiffness(&model, side, parameters->gamma[i], stiffness);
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
            for (int p = OUTER; p <= INNER; p++) {
                force[edge_of(side, p)] += side_sign(side) * step.dual[p];
            }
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

INLINE real product_after(const Survey *survey, real length)
{
    return survey->product[0] + length * (survey->product[1] + length * survey->product[2]);
}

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
            real *slack = work->sides[i][side].slack, *dual = work->sides[i][side].dual;
            SideModel model;
            Side step;
            if (!has_side(parameters, i, side)) continue;
            aim_side(work, parameters, l, side, aim, &model);
            step_side(&model, side, along, &step);
            for (int p = 0; p < PAIRS; p++, count++) {
                if (steepest * slack[p] < -step.slack[p]) steepest = -step.slack[p] / slack[p];
                if (steepest * dual[p] < -step.dual[p]) steepest = -step.dual[p] / dual[p];
                survey.product[0] += slack[p] * dual[p];
                survey.product[1] += slack[p] * step.dual[p] + step.slack[p] * dual[p];
                survey.product[2] += step.slack[p] * step.dual[p];
                slack[p] += length * step.slack[p];
                dual[p] += length * step.dual[p];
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
            if (!is_working(parameters, i, side)) continue;
            const real slack = (point->slack[OUTER] + point->slack[INNER]) / 2;
            const real mu = smaller(point->dual[OUTER] + point->dual[INNER], AT(row_penalty, i));
            row->multiplier[side] = mu;
            row->weight += parameters->gamma[i] * parameters->gamma[i] * mu
                / (slack + mu / (1000 * STIFFEST * (1/(row_reach[i]*row_reach[i]) + mu/side_scale(parameters,i,side))));
        }
    }
    evaluate_weights(work, parameters);
}

/* Two root costs that say how dear a feasible policy might reasonably be. */
typedef struct {
    real free; /* the unconstrained policy's, with that of mending its worst violation */
    real idle; /* of leaving the inputs at zero, which is vast on an unstable plant */
} Yardstick;

/* The root cost of the zero policy. Spoils the iterate. */
static real measure_idling(Work *work, const Parameters *parameters, Trajectory mean)
{
    const Feedback idle = {{{0}}, {0}, {{0}}};
    for (int k = 0; k < N; k++) work->weighted[k] = idle;
    roll_out(work->weighted, parameters, parameters->x0, mean);
    return SQRT(mean_cost(parameters, *mean) + sweep_spread(work, parameters, work->weighted));
}

/* A centred point about the unconstrained policy. Prices and products follow from the cost of
 * mending the worst violation, so that no choice of units matters. */
static Yardstick start_interior(Work *work, const Parameters *parameters, Trajectory mean)
{
    Yardstick yardstick = {0, smaller(measure_idling(work, parameters, mean), OVERFLOWING)};
    real distance = 0;
    roll_out(work->free, parameters, parameters->x0, mean);
    measure_means(work, mean);
    for (int i = 0; i < ROWS; i++) work->rows[i].sigma = work->rows[i].free_sigma;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER && row_reach[i] > 0; side++) {
            const real needed = violation(work, parameters, i, side) / row_reach[i];
            distance = larger(distance, smaller(needed, AT(row_penalty, i) * row_reach[i]));
        }
    }
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (!is_working(parameters, i, side)) continue;
            const real price = is_soft(i) ? AT(row_penalty, i) : FIRST_PRICE * distance / row_reach[i];
            centre_side(work, parameters, i, side, FIRST_PRICE * distance * distance, price);
        }
    }
    yardstick.free = distance + SQRT(mean_cost(parameters, *mean) + work->free_spread_cost);
    return yardstick;
}

/* What the hard sides pay for their violations, less what their room is worth. */
typedef struct {
    real per_side;
    int at_full_price; /* whether some side pays nearly that */
} Bill;

static Bill bill_violations(const Work *work, const Parameters *parameters)
{
    Bill bill = {0, 0};
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER && !is_soft(i); side++) {
            if (!is_working(parameters, i, side)) continue;
            const real mu = work->rows[i].multiplier[side];
            bill.per_side += mu * violation(work, parameters, i, side);
            bill.at_full_price |= mu > 8 * work->sides[i][side].dual[ELASTIC];
        }
    }
    bill.per_side /= (real)(2 * work->link_count);
    return bill;
}

/* Scaling every dual keeps the point centred; it is as if the cost shrank. */
static void raise_prices(Work *work, const Parameters *parameters, real product)
{
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (!is_working(parameters, i, side)) continue;
            if (is_soft(i)) {
                centre_side(work, parameters, i, side, PRICE_RISE * product, AT(row_penalty, i));
            } else {
                for (int p = 0; p < PAIRS; p++) work->sides[i][side].dual[p] *= PRICE_RISE;
            }
        }
    }
}

static int run_interior(Work *work, const Parameters *parameters, int limit, Result *result)
{
    real closeness = tolerance_of(parameters) / 16;
    int rises = 0, status = NOT_CONVERGED;
    real unsettled = 1; /* what is left of the residual from the last change of prices */
    const Yardstick yardstick = start_interior(work, parameters, result->mean);
    weigh_interior_rows(work, parameters);
    while (result->iterations < limit) {
        Aim aim = {0, 0};
        link_interior_rows(work, parameters);
        factorise_links(work, parameters);
        find_free_step(work, parameters, result->mean);
        solve_for_aim(work, parameters, aim);
        Survey survey = follow_step(work, parameters, aim, 0);
        for (int l = 0; l < work->link_count; l++) copy(work->predicted[l], work->links[l].move, 2);

        const real reach = smaller(survey.longest, 1);
        const real ratio = product_after(&survey, reach) / survey.product[0];
        aim.centre = survey.product[0] * larger(ratio * ratio * ratio, REAL(SMIN));
        /* While the prices are too low, a sharper answer only costs digits. */
        aim.centre = larger(aim.centre, REAL(HOLD) * bill_violations(work, parameters).per_side);
        const real root_cost = SQRT(quadratic_cost(work, parameters, result->mean));
        const real enough = closeness * (root_cost * root_cost + slack_cost(work, parameters)) / (real)(4 * work->link_count);
        if (aim.centre < enough) closeness /= 2;
        aim.centre = smaller(larger(aim.centre, enough), survey.product[0]);
        aim.correction = reach > REAL(0.1) ? 1 : reach;
        solve_for_aim(work, parameters, aim);
        survey = follow_step(work, parameters, aim, 0);
        const real length = smaller(REAL(BOUNDARY) * survey.longest, 1);
        if (!(product_after(&survey, length) < REAL(INFINITY))) break;

        follow_step(work, parameters, aim, length);
        take_step(work, parameters, length, result->mean);
        weigh_interior_rows(work, parameters);
        result->iterations++;
        TRACE_INTERIOR
        if (proves_optimal(work, parameters, result->mean)) return OPTIMAL;
        const real least = least_feasible_root_cost(work, parameters, result->mean);
        if (least > OUT_OF_REACH * yardstick.free + smaller(OUT_OF_REACH * root_cost, 100 * yardstick.idle)) {
            result->blamed_row = blame_row(work, parameters);
            return INFEASIBLE;
        }
        if (least > OUT_OF_REACH / 100 * yardstick.free + 100 * yardstick.idle) {
            result->blamed_row = blame_row(work, parameters);
            status = INFEASIBLE;
        }
        unsettled *= 1 - length;
        const Bill bill = bill_violations(work, parameters);
        if (unsettled < REAL(0.1) && bill.per_side > 0 && bill.at_full_price) {
            if (++rises > 12) break;
            raise_prices(work, parameters, product_after(&survey, length));
            weigh_interior_rows(work, parameters);
            unsettled = 1;
        }
    }
    return status;
}
