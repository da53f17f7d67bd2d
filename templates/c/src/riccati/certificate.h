/* The proofs behind OPTIMAL and INFEASIBLE. They read the iterate alone, not how it was found,
 * and every comparison fails on NaN. */

static real quadratic_cost(const Work *work, const Parameters *parameters, Trajectory mean)
{
    return mean_cost(parameters, *mean) + work->spread_cost;
}

/* The price of the soft rows' slacks. Not halved. */
static real slack_cost(const Work *work, const Parameters *parameters)
{
    real cost = 0;
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; is_soft(i) && side <= LOWER; side++) {
            cost += 2 * AT(row_penalty, i) * larger(0, violation(work, parameters, i, side));
        }
    }
    return cost;
}

/* How far the mean is from balancing the cost against the multipliers: its Newton decrement. */
static real imbalance(const Work *work, const Parameters *parameters, Trajectory mean)
{
    return sweep_gradient(work, parameters, mean, OF_COST | OF_ROWS, work->free, 0);
}

typedef enum { UNPROVED, ALL_BUT_STATIONARY, PROVED } Proof;

/* Whether the policy meets the rows, at a cost that a dual bound confirms. The gap is summed from
 * terms that are each at least zero, so that large multipliers cannot hide in a cancellation. */
static Proof prove_optimal(const Work *work, const Parameters *parameters, Trajectory mean)
{
    const real tolerance = tolerance_of(parameters);
    real gap = work->spread_error / 2, overdrawn = 0;
    for (int i = 0; i < ROWS; i++) {
        const Row *row = &work->rows[i];
        for (int side = UPPER; side <= LOWER; side++) {
            if (!has_side(parameters, i, side)) continue;
            const real excess = violation(work, parameters, i, side);
            if (is_soft(i) && excess > 0) {
                const real unpaid = AT(row_penalty, i) - row->multiplier[side];
                if (row_reach[i] > 0) gap += ABS(unpaid) * excess;
            } else if (excess <= tolerance * side_scale(parameters, i, side)) {
                gap += row->multiplier[side] * ABS(excess);
            } else {
                return UNPROVED;
            }
        }
        const real spare = spare_force(work, parameters, i);
        if (spare > 0) gap += spare * row->sigma;
        else overdrawn -= spare * row_reach[i];
    }
    gap += overdrawn * overdrawn / 2;
    const real cost = quadratic_cost(work, parameters, mean) + slack_cost(work, parameters);
    if (!(2 * gap <= tolerance * cost && cost < REAL(INFINITY))) return UNPROVED;
    gap += imbalance(work, parameters, mean) / 2;
    return 2 * gap <= tolerance * cost ? PROVED : ALL_BUT_STATIONARY;
}

/* Farkas's lemma, in floating point. The multipliers sum the hard rows to one linear inequality.
 * If the iterate misses it, and inputs hardly move it, every feasible policy is far off.
 * Returns a lower bound on the root of such a policy's cost, or zero. */
static real least_feasible_root_cost(const Work *work, const Parameters *parameters,
    Trajectory mean)
{
    real missed = 0, allowed = 0, spread = 0, share = 1, soft_force = 0;
    for (int i = 0; i < ROWS; i++) {
        const Row *row = &work->rows[i];
        const real force = row->weight * row->sigma;
        if (row_reach[i] == 0) continue;
        if (is_soft(i)) {
            soft_force += force * row_reach[i];
            continue;
        }
        for (int side = UPPER; side <= LOWER; side++) {
            if (!has_side(parameters, i, side)) continue;
            const real mu = row->multiplier[side];
            missed += mu * (side_sign(side) * row->mean - side_bound(parameters, i, side));
            allowed += mu * tolerance_of(parameters) * side_scale(parameters, i, side);
        }
        const real most = parameters->gamma[i] * (row->multiplier[UPPER] + row->multiplier[LOWER]);
        if (share * force > most) share = most / force;
        spread += force * row->sigma;
    }
    missed += share * spread - allowed;
    if (!(missed > 0)) return 0;
    const real slope = SQRT(sweep_gradient(work, parameters, mean, OF_ROWS, work->free, 0))
        + share * (SQRT(work->spread_cost + work->spread_error) + soft_force);
    const real distance = missed / slope - SQRT(quadratic_cost(work, parameters, mean));
    return missed < REAL(INFINITY) && distance > 0 ? distance : 0;
}

/* The hard row with the largest part in that proof. Limits on the inputs alone are what the plant
 * has to work with, so they are named last. */
static int blame_row(const Work *work, const Parameters *parameters)
{
    int blamed = 0;
    real most = -1, worst = 0; /* the largest violation, in root cost */
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER && !is_soft(i) && row_reach[i] > 0; side++) {
            worst = larger(worst, violation(work, parameters, i, side) / row_reach[i]);
        }
    }
    for (int i = 0; i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (is_soft(i) || !has_side(parameters, i, side)) continue;
            const real scale = side_scale(parameters, i, side);
            const real excess = violation(work, parameters, i, side);
            const int on_inputs = dot(normal(i), normal(i), NX) == 0;
            const real size = on_inputs ? scale / 64 : scale + larger(excess, 0);
            /* A side with room has a multiplier only from the barrier. */
            const int tight = excess > -(scale + worst * row_reach[i]) / 20;
            const real part = tight ? work->rows[i].multiplier[side] * size : 0;
            if (part > most) {
                most = part;
                blamed = i;
            }
        }
    }
    return blamed;
}
