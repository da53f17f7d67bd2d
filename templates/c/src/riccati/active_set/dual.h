/* The dual active-set method, for the rows that have no back-off. It changes one side at a time, so
 * it does not cycle on rows that depend on each other. It works on the rows' means alone, so a
 * change costs the same whatever the number of states.
 *
 * Offers: suits_dual_method, run_dual_method
 */
#ifndef RICCATI_ACTIVE_SET_DUAL_H
#define RICCATI_ACTIVE_SET_DUAL_H

#include "riccati/active_set/guess.h"
#include "riccati/active_set/working_set.h"
#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/evaluation.h"
#include "riccati/sweeps/mean.h"
#include "riccati/verdict/certificate.h"

#if HAS_DUAL_METHOD
/* So many changes count as an iteration. They take about as long as a Newton step. */
#define CHANGES_IN_ITERATION LARGER(16, ROWS / 8)
#define MOST_DUAL_ITERATIONS 32
/* How often the method goes on after its answer has failed the certificate by rounding. */
#define MOST_REFINEMENTS 2

INLINE int has_back_off(const Work *work, const Parameters *parameters, int i, int side)
{
    return work->has_spread && GAMMA(parameters, i, side) * work->free_sigma[i] > 0;
}

/* A side with a linear penalty alone keeps its multiplier at that penalty while it is violated. */
INLINE int is_capped(const Work *work, int i, int side)
{
    return HAS_SOFT_ROWS && work->state[i][side] == VIOLATED && curvature_of(i) == 0;
}

/* The side's violation, less the part that its quadratic penalty pays for. A soft side aims just
 * inside its bound, or a large penalty would be paid for rounding. */
INLINE real side_residual(const Work *work, const Parameters *parameters, int i, int side)
{
    const real excess = violation(work, parameters, i, side);
    if (!is_soft(i)) return excess;
    if (work->state[i][side] == ACTIVE) return excess + FINEST * side_scale(parameters, i, side);
    return excess - (work->multiplier[side][i] - penalty_of(i)) / curvature_of(i);
}

/* How far the row's mean may go towards this side before the row must change its state. */
INLINE real interval_end(const Work *work, const Parameters *parameters, int i, int side)
{
    const int other = !side, limiting = is_capped(work, i, other) ? other : side;
    if (work->state[i][side] != INACTIVE || (limiting == side && work->state[i][other] != INACTIVE)
        || REACH(work)[i] == 0 || has_back_off(work, parameters, i, limiting)) {
        return REAL(INFINITY);
    }
    const real back_off = GAMMA(parameters, i, limiting) * work->sigma[i];
    const real bound = side_bound(parameters, i, limiting) - back_off;
    const real share = is_soft(i) ? FINEST : tolerance_of(parameters) / 8;
    return (limiting == side ? bound : -bound) + share * side_scale(parameters, i, limiting);
}

INLINE void set_interval(Work *work, const Parameters *parameters, int i)
{
    work->set.ends[UPPER][i] = interval_end(work, parameters, i, UPPER);
    work->set.ends[LOWER][i] = interval_end(work, parameters, i, LOWER);
}

/* The row that is furthest outside its interval, for its reach; or -1. */
static int worst_row(const Work *work)
{
    Pack worst = ZEROS, where = SPLAT(-1);
    int row = -1;
    for (int i = 0; i < ROWS; i += LANES) {
        const Pack mean = CONST_PACK(work->mean, i);
        const Pack beyond = larger_lanes(mean - CONST_PACK(work->set.ends[UPPER], i),
            -mean - CONST_PACK(work->set.ends[LOWER], i));
        const Pack excess = larger_lanes(beyond, ZEROS);
        const Pack size = excess * excess * CONST_PACK(STIFFNESS(work), i);
        where = CHOOSE(size > worst, LANE_NUMBERS + (real)i, where);
        worst = larger_lanes(size, worst);
    }
    const real largest = largest_lane(worst);
    for (int lane = 0; lane < LANES; lane++) {
        if (LANE(worst, lane) == largest) row = (int)LANE(where, lane);
    }
    return row;
}

/* Moves the rows' means by what is pending of the members from `first` up to `end`. */
static void move_means(Work *work, int first, int end)
{
    for (int m = first; m < end; m += 4) {
        const real *columns[4];
        real moves[4];
        EACH_LANE for (int n = 0; n < 4; n++) {
            Member *member = &work->set.members[SMALLER(m + n, end - 1)];
            columns[n] = response(work, member->row);
            moves[n] = member->pending;
            member->pending = 0;
        }
        for (int i = 0; i < ROWS; i += LANES) {
            Pack mean = PACK(work->mean, i);
            EACH_LANE for (int n = 0; n < 4; n++) mean += moves[n] * CONST_PACK(columns[n], i);
            PACK(work->mean, i) = mean;
        }
    }
}

/* How far a member's multiplier may move in this direction before its side changes its state. */
INLINE real room_to_move(const Work *work, const Member *member, real direction)
{
    const int i = member->row;
    const int is_violated = HAS_SOFT_ROWS && work->state[i][member->side] == VIOLATED;
    const real mu = work->multiplier[member->side][i];
    if (direction < 0) return is_violated ? mu - penalty_of(i) : mu;
    return is_violated ? REAL(INFINITY) : penalty_of(i) - mu;
}

/* Gives member m the state that lies in this direction of its multiplier. */
static void change_state(Work *work, const Parameters *parameters, int m, real direction)
{
    move_means(work, m, m + 1);
    const Member member = work->set.members[m];
    const int i = member.row;
    unsigned char *state = &work->state[i][member.side];
    *state = direction > 0 ? VIOLATED : *state == VIOLATED && penalty_of(i) > 0 ? ACTIVE : INACTIVE;
    work->multiplier[member.side][i] = *state == INACTIVE ? 0 : penalty_of(i);
    remove_member(&work->set, m);
    if (*state != INACTIVE && !is_capped(work, i, member.side)) append_member(work, member);
    set_interval(work, parameters, i);
}

typedef enum { SOLVED, UNFINISHED, STUCK } Outcome;

/* Moves the multipliers towards those that leave the members no residual, until one side changes
 * its state on the way. It is STUCK where the members contradict each other. */
static Outcome step_multipliers(Work *work, const Parameters *parameters)
{
    WorkingSet *set = &work->set;
    real step[MOST_MEMBERS] ALIGNED, length = 1;
    int first = set->count, blocking = -1, has_dependent = 0;
    if (set->count == 0) return SOLVED;
    PACK(step, PACK_START(set->count - 1)) = ZEROS;
    for (int m = set->count - 1; m >= 0; m--) {
        step[m] = side_sign(set->members[m].side) * set->members[m].residual;
        if (step[m] != 0) first = m;
    }
    solve_members(set, step, first);
    for (int m = 0; m < set->count; m++) {
        const real direction = side_sign(set->members[m].side) * step[m];
        const real room = larger(room_to_move(work, &set->members[m], direction), 0);
        if (room < length * ABS(direction)) {
            length = room / ABS(direction);
            blocking = m;
        }
        has_dependent |= is_dependent(set, m);
    }
    if (blocking < 0 && has_dependent) return STUCK;
    for (int m = 0; m < set->count; m++) {
        Member *member = &set->members[m];
        real *mu = &work->multiplier[member->side][member->row];
        *mu = larger(*mu + side_sign(member->side) * length * step[m], 0);
        member->pending += length * step[m];
        member->residual *= 1 - length;
    }
    if (blocking < 0) return SOLVED;
    change_state(work, parameters, blocking,
        side_sign(set->members[blocking].side) * step[blocking]);
    return UNFINISHED;
}

/* Row i has left its interval: a side is newly violated, or a capped one has room again. */
static void admit_row(Work *work, const Parameters *parameters, int i)
{
    const int crossed = work->mean[i] > work->set.ends[UPPER][i] ? UPPER : LOWER;
    Member member = {.row = i, .side = is_capped(work, i, !crossed) ? !crossed : crossed};
    work->state[i][member.side] = penalty_of(i) > 0 ? ACTIVE : VIOLATED;
    member.residual = side_residual(work, parameters, i, member.side);
    append_member(work, member);
    set_interval(work, parameters, i);
}

/* One iteration's worth of changes. The rows' means are up to date before it and after it. */
static Outcome change_sides(Work *work, const Parameters *parameters)
{
    WorkingSet *set = &work->set;
    for (Member *member = set->members; member < set->members + set->count; member++) {
        member->residual = side_residual(work, parameters, member->row, member->side);
    }
    for (int change = 0; change < CHANGES_IN_ITERATION; change++) {
        const Outcome outcome = step_multipliers(work, parameters);
        if (outcome == STUCK) return STUCK;
        if (outcome == UNFINISHED) continue;
        move_means(work, 0, set->count);
        const int i = worst_row(work);
        if (i < 0) return SOLVED;
        if (set->count == MOST_MEMBERS) return STUCK;
        admit_row(work, parameters, i);
    }
    move_means(work, 0, set->count);
    return UNFINISHED;
}

/* Makes a member of the row's guessed side, unless it is capped or depends on the others. */
static void adopt_row(Work *work, int i)
{
    unsigned char *state = work->state[i];
    const int side = state[LOWER] != INACTIVE
        && (state[UPPER] == INACTIVE || work->multiplier[LOWER][i] > work->multiplier[UPPER][i]);
    real *mu = &work->multiplier[side][i];
    state[!side] = INACTIVE;
    work->multiplier[!side][i] = work->weight[i] = state[APEX] = 0;
    if (penalty_of(i) == 0) state[side] = VIOLATED;
    if (is_capped(work, i, side)) {
        *mu = penalty_of(i);
        return;
    }
    *mu = state[side] == ACTIVE ? smaller(*mu, penalty_of(i)) : larger(*mu, penalty_of(i));
    append_member(work, (Member){.row = i, .side = side});
    if (!is_dependent(&work->set, work->set.count - 1)) return;
    work->set.count--;
    state[side] = INACTIVE;
    *mu = 0;
}

/* Whether the guess is one that this method can start from. New matrices need new columns, and many
 * of those take longer than the primal-dual method. */
static int suits_dual_method(const Work *work, const Parameters *parameters)
{
    int members = 0, new_columns = 0;
    for (int i = 0; work->start != COLD && work->start != FACTORED && i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (work->state[i][side] == INACTIVE) continue;
            if (has_back_off(work, parameters, i, side)) return 0;
            members += !is_capped(work, i, side);
            new_columns += !work->set.slot_of[i];
        }
    }
    return members <= MOST_MEMBERS && !(MODEL_CHANGES && new_columns > 2 * NZ);
}

/* From the unconstrained mean and the guess. */
static void start_dual_method(Work *work, const Parameters *parameters)
{
    if (work->start != FACTORED) {
        tidy_guess(work, parameters);
        work->set.count = 0;
        for (int i = 0; i < ROWS; i++) {
            if (work->state[i][UPPER] != INACTIVE
                || work->state[i][LOWER] != INACTIVE) adopt_row(work, i);
        }
        work->start = FACTORED;
    }
    use_free_spread(work);
    for (int i = 0; i < ROWS; i++) {
        const real net = work->multiplier[UPPER][i] - work->multiplier[LOWER][i];
        if (net != 0) add_packs(work->mean, net, response(work, i), ROWS);
        set_interval(work, parameters, i);
    }
    if (!work->has_spread) return;
    for (int k = 0; k < N; k++) work->weighted[k] = work->free[k];
}

static int violates_back_off(const Work *work, const Parameters *parameters)
{
    int found = 0;
    for (int i = 0; work->has_spread && i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            found |= has_back_off(work, parameters, i, side) && REACH(work)[i] > 0
                && violation(work, parameters, i, side) > 0;
        }
    }
    return found;
}

/* Starts from the unconstrained mean. Returns OPTIMAL or NOT_CONVERGED, and leaves its guess. */
static int run_dual_method(Work *work, const Parameters *parameters, int limit, Result *result)
{
    int refinements = 0;
    limit = SMALLER(limit, result->iterations + MOST_DUAL_ITERATIONS);
    start_dual_method(work, parameters);
    for (;;) {
        const Outcome outcome = change_sides(work, parameters);
        result->iterations++;
        if (outcome == STUCK) work->start = GUESSED;
        if (outcome == UNFINISHED && result->iterations < limit) continue;
        sweep_gradient(work, parameters, result->mean, OF_COST | OF_ROWS, MEAN_GAINS(work),
            work->step);
        step_mean(work, parameters, MEAN_GAINS(work), 1, result->mean);
        if (prove_optimal(work, parameters, result->mean) == PROVED) return OPTIMAL;
        if (outcome != SOLVED || result->iterations >= limit || refinements++ == MOST_REFINEMENTS
            || violates_back_off(work, parameters)) {
            return NOT_CONVERGED;
        }
    }
}
#else
#define suits_dual_method(work, parameters) 0
#define run_dual_method(work, parameters, limit, result) NOT_CONVERGED
#endif

#endif
