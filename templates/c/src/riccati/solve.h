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
    }
    if (work->stale & CHANGED_TARGETS) {
        const real origin[NX] = {0};
        for (int k = 0; k < N; k++) clear(work->free[k].feedforward, NU);
        roll_out(work->free, parameters, origin, result->mean);
        sweep_gradient(work, parameters, result->mean, OF_COST, work->free, work->free);
    }
    if ((work->stale & (CHANGED_SPREAD | CHANGED_BOUNDS)) && work->start == WARM) {
        work->start = GUESSED;
    }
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

/* The next solve's guess: the sides whose dual outweighs their slack. */
static void adopt_interior_point(Work *work, const Parameters *parameters)
{
    for (int i = 0; i < ROWS; i++) {
        unsigned char *state = work->state[i];
        state[APEX] = 0;
        for (int side = UPPER; side <= LOWER; side++) {
            const Side *point = &work->sides[i][side];
            int held[PAIRS];
            state[side] = SLACK;
            if (!is_working(parameters, i, side)) continue;
            for (int p = 0; p < PAIRS; p++) {
                held[p] = point->dual[p] * row_reach[i] * row_reach[i] > point->slack[p];
            }
            if (held[OUTER]) state[side] = is_soft(i) && !held[ELASTIC] ? YIELDING : TIGHT;
            if (held[OUTER] && held[INNER]) state[APEX] = 1;
        }
    }
}

static int solve_constrained(Work *work, const Parameters *parameters, Result *result)
{
    const int deadline = parameters->max_iterations;
    const int limit = deadline > 0 ? deadline : DEFAULT_ITERATIONS;
    int status = run_active_set(work, parameters, limit, result);
    if (status == OPTIMAL || result->iterations >= limit) return status;
    status = run_interior(work, parameters, limit, result);
    work->start = status == OPTIMAL ? GUESSED : COLD;
    if (status == OPTIMAL) adopt_interior_point(work, parameters);
    if (status != INFEASIBLE) result->blamed_row = -1;
    return status;
}

static int solve(Work *work, const Parameters *parameters, Result *result)
{
    if (work->stale) refresh(work, parameters, result);
    roll_out(work->free, parameters, parameters->x0, result->mean);
    measure_means(work, result->mean);
    int status = judge_free_policy(work, parameters, result);
    const int representable = is_representable(work, result->mean);
    work->constrained = status == NOT_CONVERGED && representable;
    if (work->constrained) {
        status = solve_constrained(work, parameters, result);
        for (int i = 0; i < ROWS; i++) result->sigma[i] = work->rows[i].sigma;
        return status;
    }
    work->start = COLD;
    for (int i = 0; HAS_SOFT_ROWS && i < ROWS; i++) work->rows[i].sigma = work->rows[i].free_sigma;
    return representable || status == INFEASIBLE ? status : NOT_CONVERGED;
}
