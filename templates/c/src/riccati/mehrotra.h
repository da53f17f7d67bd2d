/* One step of Mehrotra's predictor-corrector. It linearises sigma afresh, so its Newton system is
 * that of a convex quadratic program. To save memory, a side's model is rebuilt where needed. */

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
                / (slack + mu / (1000 * stiffness_cap(work, parameters, i, side)));
        }
    }
    evaluate_weights(work, parameters);
}

/* Solves the predictor. `mean_product` gets the present one; returns Mehrotra's aim. */
static Aim predict(Work *work, const Parameters *parameters, Trajectory mean, real *mean_product)
{
    Aim aim = {0, 0};
    link_interior_rows(work, parameters);
    factorise_links(work, parameters);
    find_free_step(work, parameters, mean);
    solve_for_aim(work, parameters, aim);
    for (int l = 0; l < work->link_count; l++) copy(work->predicted[l], work->links[l].move, 2);

    const Survey survey = follow_step(work, parameters, aim, 0);
    const real length = smaller(survey.longest, 1);
    const real ratio = product_after(&survey, length) / survey.product[0];
    *mean_product = survey.product[0];
    aim.centre = survey.product[0] * larger(ratio * ratio * ratio, REAL(1e-4));
    aim.correction = length > REAL(0.1) ? 1 : length; /* a blocked predictor says little */
    return aim;
}

/* Solves and takes the corrector. Returns its length, or zero if it is not finite. */
static real correct(Work *work, const Parameters *parameters, Trajectory mean, Aim aim,
    real *mean_product)
{
    solve_for_aim(work, parameters, aim);
    const Survey survey = follow_step(work, parameters, aim, 0);
    const real length = smaller(REAL(0.99) * survey.longest, 1);
    *mean_product = product_after(&survey, length);
    if (!(*mean_product < REAL(INFINITY))) return 0;
    follow_step(work, parameters, aim, length);
    take_step(work, parameters, length, mean);
    weigh_interior_rows(work, parameters);
    return length;
}
