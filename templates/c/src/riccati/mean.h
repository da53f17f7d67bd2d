/* Sweeps over the mean trajectory. Costs are halved here, so that gradients carry no factor 2. */

typedef real Trajectory[N + 1][NZ];

/* u = scale feedforward + K x, in place in z. */
INLINE void apply_feedback(const Feedback *feedback, real scale, real z[NZ])
{
    UNROLL for (int j = 0; j < NU; j++) {
        real sum = scale * feedback->feedforward[j];
        UNROLL for (int a = 0; a < NX; a++) sum += feedback->gain[j][a] * z[a];
        z[NX + j] = sum;
    }
}

INLINE void advance_mean(const Parameters *parameters, int k, real z[NZ])
{
    real next[NX];
    apply_dynamics(k, z, next);
    UNROLL for (int a = 0; a < NX; a++) z[a] = next[a] + parameters->offset[k][a];
}

static void roll_out(const Feedback *policy, const Parameters *parameters, const real *x0,
    Trajectory mean)
{
    real z[NZ];
    copy(z, x0, NX);
    for (int k = 0; k < N; k++) {
        apply_feedback(&policy[k], 1, z);
        UNROLL for (int a = 0; a < NZ; a++) mean[k][a] = z[a];
        advance_mean(parameters, k, z);
    }
    copy(mean[N], z, NX);
    clear(mean[N] + NX, NU);
}

static void measure_means(Work *work, Trajectory mean)
{
    for (int i = 0; i < ROWS; i++) work->rows[i].mean = dot(normal(i), mean[row_step[i]], NZ);
}

/* Moves the trajectory by `length` times the Newton step. The states come from the dynamics, not
 * from increments, so every iterate obeys them. */
static void step_mean(Work *work, const Parameters *parameters, real length, Trajectory mean)
{
    real z[NZ];
    copy(z, mean[0], NX);
    for (int k = 0; k < N; k++) {
        real change[NZ];
        UNROLL for (int a = 0; a < NX; a++) change[a] = z[a] - mean[k][a];
        apply_feedback(&work->weighted[k], length, change);
        UNROLL for (int j = NX; j < NZ; j++) z[j] = mean[k][j] + change[j];
        UNROLL for (int a = 0; a < NZ; a++) mean[k][a] = z[a];
        advance_mean(parameters, k, z);
    }
    copy(mean[N], z, NX);
    measure_means(work, mean);
}

INLINE void cost_residual(const Parameters *parameters, int k, const real *z, real *residual)
{
    real error[NZ];
    UNROLL for (int a = 0; a < NZ; a++) error[a] = z[a] - parameters->reference[k][a];
    apply_cost_root(k, error, residual);
}

/* Not halved. */
static real mean_cost(const Parameters *parameters, const real *mean)
{
    real cost = 0;
    for (int k = 0; k <= N; k++) {
        real residual[NZ];
        cost_residual(parameters, k, mean + k * NZ, residual);
        cost += dot(residual, residual, NZ);
    }
    return cost;
}

/* One step back of the adjoint. `gradient` is this step's; `step` gets the input that minimises.
 * Returns the squared length of that step in the Hessian's metric. */
INLINE real pull_back(const Feedback *policy, int k, real gradient[NZ], real costate[NX],
    real step[NU])
{
    real later[NZ], decoupled[NU], decrement = 0;
    if (k == N) {
        copy(costate, gradient, NX);
        return 0;
    }
    apply_dynamics_transposed(k, costate, later);
    UNROLL for (int a = 0; a < NZ; a++) gradient[a] += later[a];
    close_row(&policy[k], gradient, costate);
    decouple_inputs(&policy[k], gradient + NX, decoupled);
    UNROLL for (int j = 0; j < NU; j++) {
        decrement += policy[k].inverse[j][j] * decoupled[j] * decoupled[j];
        decoupled[j] *= -policy[k].inverse[j][j];
        step[j] = decoupled[j];
        UNROLL for (int l = 0; l < j; l++) step[j] += policy[k].inverse[j][l] * decoupled[l];
    }
    return decrement;
}

enum { OF_COST = 1, OF_ROWS = 2 };

/* The Newton decrement, under `policy`, of the chosen terms of the Lagrangian. If `stepped` is
 * given, its feedforward terms get the Newton step. */
static real sweep_gradient(const Work *work, const Parameters *parameters, Trajectory mean,
    int terms, const Feedback *policy, Feedback *stepped)
{
    real costate[NX] = {0}, decrement = 0;
    for (int k = N; k >= 0; k--) {
        real gradient[NZ] = {0}, step[NU] = {0};
        if (terms & OF_COST) {
            real residual[NZ];
            cost_residual(parameters, k, mean[k], residual);
            apply_cost_root_transposed(k, residual, gradient);
        }
        for (int i = first_row[k]; (terms & OF_ROWS) && i < first_row[k + 1]; i++) {
            const real net = work->rows[i].multiplier[UPPER] - work->rows[i].multiplier[LOWER];
            if (!(terms & OF_COST) && is_soft(i)) continue; /* no part of an infeasibility proof */
            UNROLL for (int a = 0; a < NZ; a++) gradient[a] += net * normal(i)[a];
        }
        decrement += pull_back(policy, k, gradient, costate, step);
        if (stepped && k < N) copy(stepped[k].feedforward, step, NU);
    }
    return decrement;
}
