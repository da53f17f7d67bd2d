/* The forward sweep: rolls the policy out on a factor of the state covariance, for each row's
 * standard deviation and the spread's cost. The covariance is the sum over c of
 * weights[c] factor[c] factor[c]', with factor unit lower triangular. */

#define SPREAD_ROWS LARGER(NX + NOISE_RANK, X0_COLUMNS)

typedef struct {
    real factor[NX][NX_PADDED] ALIGNED, weights[NX], roots[NX];
} Covariance;

/* out[c] = map (x, K x) for x = factor[c]. `map` is given by its columns, `stride` apart. */
INLINE void map_factor(const Covariance *covariance, const Feedback *feedback, const real *map,
    int stride, real *restrict out)
{
    for (int lane = 0; lane < stride; lane += LANES) {
        Pack closed[NX];
        UNROLL for (int a = 0; a < NX; a++) {
            closed[a] = CONST_PACK(map + a * stride, lane);
            UNROLL for (int j = 0; j < NU; j++) {
                closed[a] += feedback->gain[j][a] * CONST_PACK(map + (NX + j) * stride, lane);
            }
        }
        UNROLL for (int c = 0; c < NX; c++) {
            Pack sum = closed[c];
            UNROLL for (int a = 0; a < c; a++) sum += covariance->factor[c][a] * closed[a];
            PACK(out + c * stride, lane) = sum;
        }
    }
}

/* Replaces the covariance by that of the weighted rows of `matrix`, whose first NX stem from the
 * old factor. `carry` gets the share of each old whitened direction in each new one. */
INLINE void compress(Covariance *covariance, real matrix[SPREAD_ROWS][NX_PADDED],
    const real *weights, int count, real carry[NX][NX])
{
    real old_roots[NX];
    copy(old_roots, covariance->roots, NX);
    UNROLL for (int j = NX - 1; j >= 0; j--) {
        real share[NX];
        UNROLL for (int c = 0; c < NX; c++) share[c] = old_roots[c] * matrix[c][j];
        const real length
            = eliminate_column(*matrix, NX_PADDED, weights, count, j, covariance->factor[j]);
        const real root = SQRT(length), inverse = length > NEGLIGIBLE ? root * (1 / length) : 0;
        covariance->weights[j] = length;
        covariance->roots[j] = root;
        UNROLL for (int c = 0; c < NX; c++) carry[c][j] = share[c] * inverse;
    }
}

INLINE void measure_row(const Covariance *covariance, const Feedback *feedback, int i, Row *row)
{
    real closed[NX], deviation[NX];
    close_row(feedback, normal(i), closed);
    UNROLL for (int c = 0; c < NX; c++) {
        real sum = closed[c];
        UNROLL for (int a = 0; a < c; a++) sum += covariance->factor[c][a] * closed[a];
        deviation[c] = covariance->roots[c] * sum;
    }
    const real variance = dot(deviation, deviation, NX);
    row->sigma = SQRT(variance);
    const real inverse = variance > NEGLIGIBLE ? 1 / row->sigma : 0;
    UNROLL for (int c = 0; c < NX; c++) row->direction[c] = deviation[c] * inverse;
}

/* Returns the spread's cost. */
static real sweep_spread(Work *work, const Parameters *parameters, const Feedback *policy)
{
    real matrix[SPREAD_ROWS][NX_PADDED] ALIGNED = {{0}}, weights[SPREAD_ROWS];
    Covariance covariance = {{{0}}, {0}, {0}};
    Pack cost = SPLAT(0);

    UNROLL for (int c = 0; c < SPREAD_ROWS; c++) weights[c] = 1;
    UNROLL for (int c = 0; c < X0_COLUMNS; c++) copy(matrix[c], parameters->x0_spread[c], NX);
    compress(&covariance, matrix, weights, X0_COLUMNS, work->carry[0]);

    for (int k = 0;; k++) {
        /* Nothing at k = N has an input's part, so any finite gain serves there. */
        const Feedback *feedback = &policy[k < N ? k : N - 1];
        real residuals[NX][NZ_PADDED] ALIGNED;
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            measure_row(&covariance, feedback, i, &work->rows[i]);
        }
        map_factor(&covariance, feedback, *AT_OR_FINAL(cost_by_column, k), NZ_PADDED, *residuals);
        UNROLL for (int c = 0; c < NX; c++) {
            for (int lane = 0; lane < NZ_PADDED; lane += LANES) {
                cost += covariance.weights[c] * PACK(residuals[c], lane) * PACK(residuals[c], lane);
            }
        }
        if (k == N) return SUM_LANES(cost);

        map_factor(&covariance, feedback, *AT(dynamics_by_column, k), NX_PADDED, *matrix);
        UNROLL for (int c = 0; c < NX; c++) weights[c] = covariance.weights[c];
        UNROLL for (int c = 0; c < NOISE_RANK; c++) copy_packs(matrix[NX + c], AT(noise, k)[c], NX);
        compress(&covariance, matrix, weights, NX + NOISE_RANK, work->carry[k]);
    }
}

/* Brings the gains, the deviations and the spread's cost up to date with the rows' weights. */
static void evaluate_weights(Work *work, const Parameters *parameters)
{
    const real least = sweep_gains(work, parameters, work->weighted);
    real reached = work->spread_cost = sweep_spread(work, parameters, work->weighted);
    for (int i = 0; i < ROWS; i++) {
        reached += work->rows[i].weight * work->rows[i].sigma * work->rows[i].sigma;
    }
    /* The rollout misses the recursion's promise by as much as rounding spoilt the gains. */
    work->spread_error = ABS(reached - least);
}
