/* The order of the attempts, and what is kept from one solve to the next. */

#define DEFAULT_ITERATIONS 200

/* Renews the unconstrained policy, and as much of the warm start as the changes touch. */
static void refresh(Work *work, const Parameters *parameters, Result *result)
{
    if (work->stale & CHANGED_SPREAD) {
        /* The rows' weights are the warm start; they wait in the links while the gains are free. */
        for (int i = 0; i < ROWS; i++) {
            work->links[i].force[0] = work->rows[i].weight;
            work->rows[i].weight = 0;
        }
        sweep_gains(work, parameters, work->free);
        work->free_spread_cost = sweep_spread(work, parameters, work->free);
        for (int i = 0; i < ROWS; i++) {
            work->rows[i].free_sigma = work->rows[i].sigma;
            work->rows[i].weight = work->links[i].force[0];
        }
        if (work->warm) evaluate_weights(work, parameters);
    }
    if (work->stale & CHANGED_TARGETS) {
        const real origin[NX] = {0};
        for (int k = 0; k < N; k++) clear(work->free[k].feedforward, NU);
        roll_out(work, parameters, origin, result->mean);
        sweep_gradient(work, parameters, result->mean, OF_COST, work->free, work->free);
    }
    for (int i = 0; (work->stale & CHANGED_BOUNDS) && i < ROWS; i++) {
        for (int side = UPPER; side <= LOWER; side++) {
            if (has_side(parameters, i, side)) continue;
            work->rows[i].multiplier[side] = 0;
            work->state[i][side] = SLACK;
        }
    }
    if (work->stale & (CHANGED_SPREAD | CHANGED_BOUNDS)) work->drift = 1;
    work->stale = 0;
}

/* Judges the unconstrained policy: OPTIMAL, INFEASIBLE, or NOT_CONVERGED if it needs mending. */
static int judge_free_policy(Work *work, const Parameters *parameters, Result *result)
{
    int status = OPTIMAL;
    real worst = 0;
    for (int i = 0; i < ROWS; i++) {
        const Row *row = &work->rows[i];
        const real margin = parameters->gamma[i] * row->free_sigma;
        const real above = row->mean + margin - parameters->upper[i];
        const real below = parameters->lower[i] - row->mean + margin;
        result->sigma[i] = row->free_sigma;
        if (above <= 0 && below <= 0) continue;
        if (row_reach[i] > 0) {
            status = NOT_CONVERGED;
        } else if (!is_soft(i)) {
            const real excess = larger(above, below) / side_scale(parameters, i, below > above);
            if (excess > larger(worst, tolerance_of(parameters))) {
                worst = excess;
                result->blamed_row = i;
            }
        }
    }
    return worst > 0 ? INFEASIBLE : status;
}

static int is_representable(const Work *work, Trajectory mean)
{
    real size[NZ] = {0}, total = SQRT(work->free_spread_cost);
    for (int k = 0; k <= N; k++) {
        UNROLL for (int a = 0; a < NZ; a++) size[a] += ABS(mean[k][a]);
    }
    UNROLL for (int a = 0; a < NZ; a++) total += size[a];
    return total < OVERFLOWING;
}

static void restart(Work *work, const Parameters *parameters, Result *result)
{
    work->warm = 0;
    forget_active_set(work);
    roll_out(work, parameters, parameters->x0, result->mean);
    measure_means(work, result->mean);
    evaluate_weights(work, parameters);
}

static int solve_constrained(Work *work, const Parameters *parameters, Result *result)
{
    const int limit = parameters->max_iterations > 0 ? parameters->max_iterations : DEFAULT_ITERATIONS;
    if (!work->warm) restart(work, parameters, result);
    int status = run_active_set(work, parameters, limit, result);
    if (status == OPTIMAL || result->iterations >= limit) {
        work->warm = status == OPTIMAL;
        return status;
    }
    restart(work, parameters, result);
    status = run_interior(work, parameters, limit, result);
    if (status == INFEASIBLE) result->blamed_row = blame_row(work, parameters);
    return status;
}

static int solve(Work *work, const Parameters *parameters, Result *result)
{
    if (work->stale) refresh(work, parameters, result);
    roll_out(work, parameters, parameters->x0, result->mean);
    measure_means(work, result->mean);
    int status = judge_free_policy(work, parameters, result);
    const int representable = is_representable(work, result->mean);
    work->constrained = status == NOT_CONVERGED && representable;
    if (work->constrained) {
        status = solve_constrained(work, parameters, result);
        for (int i = 0; i < ROWS; i++) result->sigma[i] = work->rows[i].sigma;
        return status;
    }
    work->warm = 0;
    for (int i = 0; PAIRS == 3 && i < ROWS; i++) work->rows[i].sigma = work->rows[i].free_sigma;
    return representable || status == INFEASIBLE ? status : NOT_CONVERGED;
}
