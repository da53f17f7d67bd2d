/* The fast method: full Newton steps on a guess of the active rows, which each step revises.
 * It usually ends in a few steps, but it may cycle, so the interior point stands behind it. */

enum { SLACK, TIGHT, YIELDING /* a soft side that pays its full price */ };
enum { APEX = 2 }; /* the flag's place in a row's state: the policy leaves the row no spread */

#define ACTIVE_SET_STEPS 16
/* Below this drift a stagewise factorisation is worth using again. Dense ones are cheap. */
#define DRIFT_LIMIT REAL(0.005)

/* What the last solve left: nothing, an active set, or that with its gains and factorisation. */
enum { COLD, GUESSED, WARM };

/* Makes the multipliers, the weights and the gains agree with the guess, if there is one. */
static void prepare_active_set(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        Row *row = &work->rows[i];
        unsigned char *state = work->state[i];
        for (int side = UPPER; side <= LOWER; side++) {
            if (work->start == COLD || !has_side(parameters, i, side)) state[side] = SLACK;
            if (state[side] == SLACK) row->multiplier[side] = 0;
            if (state[side] == YIELDING) row->multiplier[side] = AT(row_penalty, i);
        }
        if (state[UPPER] == SLACK && state[LOWER] == SLACK) row->weight = state[APEX] = 0;
    }
    work->drift = 1;
    evaluate_weights(work, parameters);
}

INLINE void set_state(Work *work, int i, int place, unsigned char value)
{
    if (work->state[i][place] != value) work->drift = 1;
    work->state[i][place] = value;
}

/* Tightens the sides that are violated or that yield for nothing, and lets go of an apex that the
 * multipliers cannot hold. */
static void extend_active_set(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        unsigned char *state = work->state[i];
        if (row_reach[i] == 0) continue;
        for (int side = UPPER; side <= LOWER; side++) {
            const real excess = violation(work, parameters, i, side);
            if (state[side] == SLACK ? excess > 0 : excess < 0) set_state(work, i, side, TIGHT);
        }
        if (state[APEX] && spare_force(work, parameters, i) < 0) set_state(work, i, APEX, 0);
    }
}

INLINE real tight_stiffness(int i) { return STIFFEST / (row_reach[i] * row_reach[i]); }

static void link_active_rows(Work *work, const Parameters *parameters)
{
    work->link_count = 0;
    for (int i = 0; i < ROWS; i++) {
        const unsigned char *state = work->state[i];
        if (state[UPPER] == SLACK && state[LOWER] == SLACK) continue;
        const real stiffness[3] = {state[UPPER] == TIGHT ? tight_stiffness(i) : 0,
            state[LOWER] == TIGHT ? tight_stiffness(i) : 0, state[APEX] ? work->rows[i].weight : 0};
        add_link(work, parameters, i, stiffness);
    }
}

/* The upper side's edge is PLUS, and the lower side's is MINUS. */
static void push_active_rows(Work *work, const Parameters *parameters)
{
    for (int l = 0; l < work->link_count; l++) {
        const int i = work->links[l].row;
        real force[3] = {0, 0, work->state[i][APEX] ? 0 : spare_force(work, parameters, i)};
        for (int side = UPPER; side <= LOWER; side++) {
            if (work->state[i][side] != TIGHT) continue;
            const real excess = violation(work, parameters, i, side);
            force[side] = side_sign(side) * tight_stiffness(i) * excess;
        }
        apply_force(&work->links[l], parameters, force);
    }
}

/* Whether the solved step meets its tight sides. It cannot if they contradict each other. */
static int is_consistent(const Work *work, const Parameters *parameters)
{
    for (int l = 0; l < work->link_count; l++) {
        const Link *link = &work->links[l];
        real along[3];
        edge_moves(link, parameters, link->move, along);
        if (!(ABS(along[PLUS]) < OVERFLOWING)) return 0;
        for (int side = UPPER; side <= LOWER; side++) {
            if (work->state[link->row][side] != TIGHT) continue;
            const real before = violation(work, parameters, link->row, side);
            const real scale = ABS(before) + side_scale(parameters, link->row, side);
            if (!(ABS(before + side_sign(side) * along[side]) <= scale / 1000)) return 0;
        }
    }
    return 1;
}

/* Takes the multipliers from the Newton step, and the weight that gives the predicted deviation
 * under the predicted force. That is exact for a single row, however long the step. Returns
 * the weight's relative change. */
static real revise_active_row(Work *work, const Parameters *parameters, const Link *link)
{
    const int i = link->row;
    const real gamma = parameters->gamma[i];
    Row *row = &work->rows[i];
    unsigned char *state = work->state[i];
    real along[3], scale = 0;
    edge_moves(link, parameters, link->move, along);
    for (int side = UPPER; side <= LOWER; side++) {
        if (state[side] == TIGHT) {
            const real excess
                = violation(work, parameters, i, side) + side_sign(side) * along[side];
            row->multiplier[side] += tight_stiffness(i) * excess;
            if (row->multiplier[side] <= 0) {
                row->multiplier[side] = 0;
                set_state(work, i, side, SLACK);
            } else if (is_soft(i) && row->multiplier[side] > AT(row_penalty, i)) {
                row->multiplier[side] = AT(row_penalty, i);
                set_state(work, i, side, YIELDING);
            }
        }
        if (state[side] != SLACK) scale = side_scale(parameters, i, side);
    }
    if (scale == 0) {
        row->weight = 0;
        state[APEX] = 0;
        return 1;
    }
    /* At the apex gamma sigma is not zero but too small for the certificate to mind. */
    const real least = larger(tolerance_of(parameters) / 16, FINEST) * scale;
    const real margin = gamma * (row->sigma + along[SIGMA]);
    if (margin <= least) set_state(work, i, APEX, 1);
    const real before = row->weight;
    row->weight = gamma * gamma * (row->multiplier[UPPER] + row->multiplier[LOWER])
        / (state[APEX] ? least : margin);
    return gamma > 0 ? ABS(before / row->weight - 1) : 0;
}

/* Starts from the unconstrained mean. Returns OPTIMAL or NOT_CONVERGED. */
static int run_active_set(Work *work, const Parameters *parameters, int limit, Result *result)
{
    const int cold = work->start == COLD;
    if (work->start != WARM) prepare_active_set(work, parameters);
    work->start = WARM;
    for (int step = 0; step < ACTIVE_SET_STEPS && result->iterations < limit; step++) {
        if (step > 0 || cold) extend_active_set(work, parameters);
        if (!(work->drift < DRIFT_LIMIT && work->link_count > DENSE_LIMIT)) {
            link_active_rows(work, parameters);
            factorise_links(work, parameters);
            work->drift = 0;
        }
        push_active_rows(work, parameters);
        find_free_step(work, parameters, result->mean);
        solve_links(work, parameters);
        if (!is_consistent(work, parameters)) {
            work->start = COLD;
            break;
        }
        real change = 0;
        for (int l = 0; l < work->link_count; l++) {
            change = larger(change, revise_active_row(work, parameters, &work->links[l]));
        }
        work->drift += change;
        take_step(work, parameters, 1, result->mean);
        evaluate_weights(work, parameters);
        result->iterations++;
        if (prove_optimal(work, parameters, result->mean) == PROVED) return OPTIMAL;
    }
    return NOT_CONVERGED;
}
