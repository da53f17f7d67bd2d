/* The backward Riccati sweep, in square-root form, where a weight of 1e12 costs six digits only. */

#define MOST_ROWS LARGER(NX + STAGE_ROWS + NZ, LARGER(NX + NOISE_RANK, X0_COLUMNS))

/* One step of weighted Gram-Schmidt: takes column `pivot` out of the `count` rows of `matrix`.
 * Leaves a row of the unit triangular factor in `out` and returns that row's weight. */
INLINE real eliminate_column(real *restrict matrix, int stride, const real *weights, int count,
    int pivot, real *restrict out)
{
    real column[MOST_ROWS], scaled[MOST_ROWS], sums[2] = {0, 0};
    UNROLL for (int r = count - 1; r >= 0; r--) {
        column[r] = matrix[r * stride + pivot];
        scaled[r] = weights[r] * column[r];
        sums[r % 2] += scaled[r] * column[r];
    }
    const real length = sums[0] + sums[1], inverse = length > NEGLIGIBLE ? 1 / length : 0;
    for (int lane = 0; lane < pivot; lane += LANES) {
        Pack even = SPLAT(0), odd = SPLAT(0);
        UNROLL for (int r = count - 1; r > 0; r -= 2) {
            even += scaled[r] * PACK(matrix + r * stride, lane);
            odd += scaled[r - 1] * PACK(matrix + (r - 1) * stride, lane);
        }
        if (count % 2) even += scaled[0] * PACK(matrix, lane);
        const Pack share = PACK(out, lane) = (even + odd) * inverse;
        UNROLL for (int r = 0; r < count; r++) PACK(matrix + r * stride, lane) -= column[r] * share;
    }
    return length > NEGLIGIBLE ? length : length - length; /* NaN stays NaN */
}

/* Reads the gain and the input Hessian's inverse off the inputs' rows of the triangular factor. */
INLINE void extract_feedback(real factor[NZ][NZ_PADDED], const real *weights, Feedback *feedback)
{
    UNROLL for (int j = 0; j < NU; j++) {
        const real *coupling = factor[NX + j] + NX;
        UNROLL for (int a = 0; a < NX; a++) {
            real sum = factor[NX + j][a];
            UNROLL for (int l = 0; l < j; l++) sum += coupling[l] * feedback->gain[l][a];
            feedback->gain[j][a] = -sum;
        }
        UNROLL for (int c = 0; c < j; c++) {
            real sum = coupling[c];
            UNROLL for (int l = c + 1; l < j; l++) sum += coupling[l] * feedback->inverse[l][c];
            feedback->inverse[j][c] = -sum;
        }
        feedback->inverse[j][j] = 1 / weights[NX + j];
    }
}

/* The cost to go of one column of the spread. */
INLINE real cost_to_go(real factor[NZ][NZ_PADDED], const real *weights, const real *column)
{
    real cost = 0;
    UNROLL for (int c = 0; c < NX; c++) {
        real sum = column[c];
        UNROLL for (int a = 0; a < c; a++) sum += factor[c][a] * column[a];
        cost += weights[c] * sum * sum;
    }
    return cost;
}

/* The optimal gains when each row adds weight (a'z)^2 to the cost. Returns the spread's least
 * cost with those terms. */
static real sweep_gains(const Work *work, const Parameters *parameters, Feedback *policy)
{
    real matrix[MOST_ROWS][NZ_PADDED] ALIGNED, row_weights[MOST_ROWS];
    real factor[NZ][NZ_PADDED] ALIGNED = {{0}}, weights[NZ] = {0}, value = 0;

    for (int k = N; k >= 0; k--) {
        const int last = k < N ? k : N - 1; /* at k = N these rows have no weight */
        UNROLL for (int c = 0; c < NX; c++) {
            copy_packs(matrix[c], AT(dynamics, last)[c], NZ);
            UNROLL for (int a = 0; a < c; a++) {
                add_scaled(matrix[c], factor[c][a], AT(dynamics, last)[a], NZ);
            }
            row_weights[c] = weights[c];
        }
#if STAGE_ROWS <= 2 /* a fixed count is faster than skipping a few rows */
        int count = NX + STAGE_ROWS;
        UNROLL for (int r = 0; r < STAGE_ROWS; r++) {
            const int i = first_row[k] + r, present = i < first_row[k + 1];
            copy_packs(matrix[NX + r], normal(present ? i : 0), NZ);
            row_weights[NX + r] = present ? work->rows[i].weight : 0;
        }
#else
        int count = NX;
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            if (work->rows[i].weight > 0) {
                copy_packs(matrix[count], normal(i), NZ);
                row_weights[count++] = work->rows[i].weight;
            }
        }
#endif
        UNROLL for (int j = NZ - 1; j >= 0; j--) {
            copy_packs(matrix[count], AT_OR_FINAL(cost_root, k)[j], j + 1); /* zero until now */
            row_weights[count++] = 1;
            weights[j] = eliminate_column(*matrix, NZ_PADDED, row_weights, count, j, factor[j]);
        }
        if (k < N) extract_feedback(factor, weights, &policy[k]);
        if (k > 0) {
            UNROLL for (int c = 0; c < NOISE_RANK; c++) {
                value += cost_to_go(factor, weights, AT(noise, k - 1)[c]);
            }
        }
    }
    for (int c = 0; c < X0_COLUMNS; c++) {
        value += cost_to_go(factor, weights, parameters->x0_spread[c]);
    }
    return value;
}

/* closed = a_x + K' a_u: the row as a function of the state alone. */
INLINE void close_row(const Feedback *feedback, const real *a, real closed[NX])
{
    UNROLL for (int b = 0; b < NX; b++) {
        real sum = a[b];
        UNROLL for (int j = 0; j < NU; j++) sum += a[NX + j] * feedback->gain[j][b];
        closed[b] = sum;
    }
}

/* out = T' in, after which the input Hessian's inverse is diagonal. */
INLINE void decouple_inputs(const Feedback *feedback, const real in[NU], real out[NU])
{
    UNROLL for (int j = 0; j < NU; j++) {
        real sum = in[j];
        UNROLL for (int l = j + 1; l < NU; l++) sum += feedback->inverse[l][j] * in[l];
        out[j] = sum;
    }
}
