/* The fast method: full Newton steps on a guess of the active rows, which each step revises.
 * It usually ends in a few steps, but it may cycle, so the interior point stands behind it. */

enum { SLACK, TIGHT, YIELDING /* a soft side that pays its full price */ };
enum { APEX = 2 }; /* the flag's place in a row's state: the policy leaves the row no spread */

#define ACTIVE_SET_STEPS 16

static void forget_active_set(Work *work)
{
    for (int i = 0; i < ROWS; i++) {
        Row *row = &work->rows[i];
        row->weight = row->multiplier[UPPER] = row->multiplier[LOWER] = 0;
        work->state[i][UPPER] = work->state[i][LOWER] = SLACK;
        work->state[i][APEX] = 0;
    }
}

/* Tightens the sides that are violated, and those that yield for nothing. */
static void extend_active_set(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        unsigned char *state = work->state[i];
        if (row_reach[i] == 0) continue;
        for (int side = UPPER; side <= LOWER; side++) {
            const real excess = violation(work, parameters, i, side);
            if (state[side] == SLACK ? excess > 0 : excess < 0) state[side] = TIGHT;
        }
    }
}

static void link_active_rows(Work *work, const Parameters *parameters)
{
    work->link_count = 0;
    for (int i = 0; i < ROWS; i++) {
        const Row *row = &work->rows[i];
        unsigned char *state = work->state[i];
        if (state[UPPER] == SLACK && state[LOWER] == SLACK) continue;
        real stiffness[3] = {0}, force[3] = {0};
        for (int side = UPPER; side <= LOWER; side++) { /* UPPER is PLUS, and LOWER is MINUS */
            if (state[side] != TIGHT) continue;
            stiffness[side] = stiffness_cap(work, parameters, i, side);
            force[side] = side_sign(side) * stiffness[side] * violation(work, parameters, i, side);
        }
        const real spare = parameters->gamma[i] * (row->multiplier[UPPER] + row->multiplier[LOWER])
            - row->weight * row->sigma;
        if (spare < 0) state[APEX] = 0;
        if (state[APEX]) stiffness[SIGMA] = row->weight;
        else force[SIGMA] = spare;
        apply_force(add_link(work, parameters, i, stiffness), parameters, force);
    }
}

/* Takes the multipliers from the Newton step, and the weight that gives the predicted deviation
 * under the predicted force. That is exact for a single row, however long the step. */
static void revise_active_row(Work *work, const Parameters *parameters, const Link *link)
{
    const int i = link->row;
    const real gamma = parameters->gamma[i];
    Row *row = &work->rows[i];
    unsigned char *state = work->state[i];
    real along[3], scale = 0;
    edge_moves(link, parameters, link->move, along);
    for (int side = UPPER; side <= LOWER; side++) {
        if (state[side] == TIGHT) {
            const real excess = violation(work, parameters, i, side) + side_sign(side) * along[side];
            row->multiplier[side] += stiffness_cap(work, parameters, i, side) * excess;
            if (row->multiplier[side] <= 0) {
                row->multiplier[side] = 0;
                state[side] = SLACK;
            } else if (is_soft(i) && row->multiplier[side] > AT(row_penalty, i)) {
                row->multiplier[side] = AT(row_penalty, i);
                state[side] = YIELDING;
            }
        }
        if (state[side] != SLACK) scale = side_scale(parameters, i, side);
    }
    if (scale == 0) {
        row->weight = 0;
        state[APEX] = 0;
        return;
    }
    /* At the apex gamma sigma is not zero but too small for the certificate to mind. */
    const real least = larger(tolerance_of(parameters) / 16, FINEST) * scale;
    const real margin = gamma * (row->sigma + along[SIGMA]);
    if (margin <= least) state[APEX] = 1;
    row->weight = gamma * gamma * (row->multiplier[UPPER] + row->multiplier[LOWER])
        / (state[APEX] ? least : margin);
}

/* Starts from the evaluated weights. Returns OPTIMAL or NOT_CONVERGED. */
static int run_active_set(Work *work, const Parameters *parameters, int limit, Result *result)
{
    for (int step = 0; step < ACTIVE_SET_STEPS && result->iterations < limit; step++) {
        /* The mean starts as the unconstrained one, whose violations say less than a warm start. */
        if (step > 0 || !work->warm) extend_active_set(work, parameters);
        link_active_rows(work, parameters);
        factorise_links(work, parameters, result->mean);
        solve_links(work, parameters);
        for (int l = 0; l < work->link_count; l++) {
            revise_active_row(work, parameters, &work->links[l]);
        }
        take_step(work, parameters, 1, result->mean);
        evaluate_weights(work, parameters);
        result->iterations++;
        TRACE_ACTIVE
        if (proves_optimal(work, parameters, result->mean)) return OPTIMAL;
    }
    return NOT_CONVERGED;
}
