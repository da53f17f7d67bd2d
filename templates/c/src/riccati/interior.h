/* The safe method: an interior point that raises the price of violating a hard row until either
 * none is violated, or the multipliers prove that one must be. */

#define FIRST_PRICE 100 /* times what mends the worst violation by itself */
#define PRICE_RISE 100
#define MOST_RISES 12
#define MOST_SETTLING 6 /* steps at one price */
#define DROWNING REAL(1e6) /* a squared residual of the forces, in costs, that hides their sum */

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
            const real price
                = is_soft(i) ? AT(row_penalty, i) : FIRST_PRICE * distance / row_reach[i];
            centre_side(work, parameters, i, side, FIRST_PRICE * distance * distance, price);
        }
    }
    yardstick.free = distance + SQRT(mean_cost(parameters, *mean) + work->free_spread_cost);
    weigh_interior_rows(work, parameters);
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
    weigh_interior_rows(work, parameters);
}

static int run_interior(Work *work, const Parameters *parameters, int limit, Result *result)
{
    const Yardstick yardstick = start_interior(work, parameters, result->mean);
    real closeness = tolerance_of(parameters) / 16, product;
    real unsettled = 1; /* what is left of the residual from the last change of prices */
    int rises = 0, settling = 0, status = NOT_CONVERGED;
    Proof proof = UNPROVED;
    while (result->iterations < limit) {
        Aim aim = predict(work, parameters, result->mean, &product);
        const real cost = quadratic_cost(work, parameters, result->mean);
        Bill bill = bill_violations(work, parameters);
        const real links = (real)work->link_count;

        /* High prices mean a strong barrier, which drives the policy far along any side that has
         * no opposite. Otherwise, while prices are too low, a sharper answer only costs digits. */
        const int adrift = SQRT(cost) > 100 * yardstick.free && 100 * links * product > cost;
        if (!adrift) aim.centre = larger(aim.centre, bill.per_side / 50);
        /* Nor is there a use in going far beyond the tolerance: the central path is feasible. */
        const real enough = closeness * (cost + slack_cost(work, parameters)) / (4 * links);
        if (aim.centre < enough) closeness /= 2;
        aim.centre = smaller(larger(aim.centre, enough), product);
        if (proof == ALL_BUT_STATIONARY || settling) { /* a step's rounding shrinks with the step */
            aim.centre = product;
            aim.correction = 0;
        }

        const real length = correct(work, parameters, result->mean, aim, &product);
        if (length == 0) break;
        result->iterations++;
        proof = prove_optimal(work, parameters, result->mean);
        if (proof == PROVED) return OPTIMAL;

        const real least = least_feasible_root_cost(work, parameters, result->mean);
        const real far = OUT_OF_REACH * yardstick.free, idle = 100 * yardstick.idle;
        const int conclusive = least > far + smaller(OUT_OF_REACH * SQRT(cost), idle);
        if (conclusive || least > LAST_RESORT * yardstick.free + idle) {
            result->blamed_row = blame_row(work, parameters);
            status = INFEASIBLE;
        }
        if (conclusive) break;

        const int settled = settling;
        settling = 0;
        bill = bill_violations(work, parameters);
        unsettled *= 1 - length;
        if (adrift || unsettled >= REAL(0.1)) continue;
        if (!bill.at_full_price) {
            status = NOT_CONVERGED; /* the prices suffice, so a dear optimum is in sight */
        } else if (bill.per_side > 0) {
            /* Higher prices prove no more while rounding hides that the forces cancel. */
            if (settled < MOST_SETTLING && imbalance(work, parameters, result->mean) > DROWNING * cost) {
                settling = settled + 1;
                continue;
            }
            if (++rises > MOST_RISES) break;
            raise_prices(work, parameters, product);
            unsettled = 1;
        }
    }
    return status;
}
