/* The backward Riccati sweep, in square-root form.
 *
 * Offers: clear_feedback, extract_feedback, sweep_gains, close_row, decouple_inputs
 */
#ifndef RICCATI_SWEEPS_GAINS_H
#define RICCATI_SWEEPS_GAINS_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/gram_schmidt.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"

#define NO_WEIGHTS ((const real *)0)

/* Whose gains a sweep finds. Only the mean's input is ever held. */
typedef enum { FOR_MEAN, FOR_SPREAD } Purpose;

/* A held input has no gain, and no step can change it. */
INLINE void clear_feedback(Feedback *feedback)
{
    for (int j = 0; j < NU; j++) {
        clear(feedback->gain[j], NX);
        clear(feedback->inverse[j], NU);
    }
}

/* Reads the gain and the input Hessian's inverse off the inputs' rows of the triangular factor. */
INLINE void extract_feedback(real lines[NU][NZ_PADDED], const real *lengths, Feedback *feedback)
{
    UNROLL for (int j = 0; j < NU; j++) {
        const real *coupling = lines[j] + NX;
        UNROLL for (int a = 0; a < NX; a++) feedback->gain[j][a] = -lines[j][a];
        UNROLL for (int l = 0; l < j; l++) {
            add_scaled(feedback->gain[j], -coupling[l], feedback->gain[l], NX);
        }
        UNROLL for (int c = 0; c < j; c++) {
            real sum = coupling[c];
            UNROLL for (int l = c + 1; l < j; l++) sum += coupling[l] * feedback->inverse[l][c];
            feedback->inverse[j][c] = -sum;
        }
        feedback->inverse[j][j] = 1 / lengths[j];
    }
}

/* The cost to go of `count` columns of the spread that lie `stride` apart. */
INLINE real cost_to_go(real factor[NZ][NZ_PADDED], const real *lengths, const real *columns,
    int stride, int count)
{
    real cost = 0;
#if LARGE
    for (int first = 0; first < count; first += LANES) {
        Pack turned[NX], rooted[NX], sum = ZEROS;
        for (int lane = 0; lane < LANES; lane++) {
            for (int a = 0; a < NX; a++) {
                LANE(turned[a], lane) = first + lane < count
                    ? columns[(first + lane) * stride + a] : 0;
            }
        }
        multiply((real *)rooted, LANES, by_rows(*factor, NZ_PADDED), (real *)turned, LANES, NX, NX,
            LANES, LEFT_IS_LOWER);
        for (int a = 0; a < NX; a++) sum += lengths[a] * rooted[a] * rooted[a];
        cost += SUM_LANES(sum);
    }
#else
    UNROLL for (int c = 0; c < count; c++) {
        UNROLL for (int a = 0; a < NX; a++) {
            const real rooted = dot(factor[a], columns + c * stride, a + 1);
            cost += lengths[a] * rooted * rooted;
        }
    }
#endif
    return cost;
}

/* Appends step k's rows that end in the panel at `start`. Each is zero in the panels before. */
INLINE int append_rows(const Work *work, real (*matrix)[NZ_PADDED], real *line_weights, int count,
    const real *weights, int k, int start)
{
    /* No step has more. A compiler cannot know that, and would unroll past the matrix's end. */
    const int most = LATER_LINES + STAGE_ROWS + LARGER(NZ - start - LANES, 0);
#if STAGE_ROWS <= 2 && !LARGE /* a fixed count is faster than skipping a few rows */
    if (start != PACK_START(NZ - 1)) return count;
    UNROLL for (int r = 0; r < STAGE_ROWS; r++) {
        const int i = first_row[k] + r, present = i < first_row[k + 1];
        copy_packs(matrix[count], normal(work, present ? i : 0), NZ);
        line_weights[count++] = present && weights ? weights[i] : 0;
    }
#else
    for (int i = first_row[k]; weights && i < first_row[k + 1]; i++) {
        if (weights[i] > 0 && PACK_START(last_entry(i)) == start) {
            copy_packs(matrix[count], normal(work, i), start + LANES);
            line_weights[count++] = weights[i];
        }
    }
#endif
    return SMALLER(count, most);
}

/* Where the next step holds this one's input, its cost to go has lines for that input too. */
INLINE void append_held_input(const Work *work, real (*matrix)[NZ_PADDED], real *line_weights,
    real factor[NZ][NZ_PADDED], const real *lengths, int k)
{
    multiply(matrix[NX], NZ_PADDED, by_rows(factor[NX], NZ_PADDED), *DYNAMICS(work->model, k),
        NZ_STORED, NU, NX, NZ, STORE);
    for (int j = NX; j < NZ; j++) {
        for (int l = NX; l <= j; l++) matrix[j][l] += factor[j][l];
        line_weights[j] = lengths[j];
    }
    (void)work;
}

/* The optimal gains when each row adds its weight, if any, times (a'z)^2 to the cost. Given the
 * parameters as `spread`, it returns the spread's least cost, those terms included. */
static real sweep_gains(const Work *work, const real *weights, Feedback *policy, Purpose purpose,
    const Parameters *spread)
{
    real matrix[MOST_ROWS][NZ_PADDED] ALIGNED, line_weights[MOST_ROWS];
    real factor[NZ][NZ_PADDED] ALIGNED = {{0}}, lengths[NZ] = {0}, value = 0;

    for (int k = N; k >= 0; k--) {
        int count = NX; /* at k = N these lines have no weight */
        multiply(*matrix, NZ_PADDED, by_rows(*factor, NZ_PADDED),
            *DYNAMICS(work->model, SMALLER(k, N - 1)),
            NZ_STORED, NX, NX, NZ, LEFT_IS_LOWER);
        UNROLL for (int c = 0; c < NX; c++) line_weights[c] = lengths[c];
        if (purpose == FOR_MEAN && IS_HELD(k + 1)) {
            append_held_input(work, matrix, line_weights, factor, lengths, k);
            count = NZ;
        }
        UNROLL for (int start = PACK_START(NZ - 1); start >= 0; start -= LANES) {
            const int width = SMALLER(LANES, NZ - start);
            Pack panel[MOST_ROWS];
            count = append_rows(work, matrix, line_weights, count, weights, k, start);
            UNROLL for (int j = start; j < start + width; j++) {
                copy_packs(matrix[count], COST_ROOT(work->model, k)[j], start + LANES);
#if HAS_CURVATURE
                const int is_curved = purpose == FOR_MEAN && IS_CURVED(work);
                for (int a = 0; is_curved && a < SMALLER(start + LANES, NZ); a++) {
                    matrix[count][a] = j < NX || k == N ? 0 : work->curvature.root[k][LARGER(j - NX, 0)][a];
                }
#endif
                line_weights[count++] = 1;
            }
            eliminate_panel(*matrix, NZ_PADDED, line_weights, count, start, width, panel, *factor,
                lengths);
        }
        if (purpose == FOR_MEAN && IS_HELD(k)) clear_feedback(&policy[k]);
        else if (k < N) extract_feedback(factor + NX, lengths + NX, &policy[k]);
        if (spread && k > 0) {
            value += cost_to_go(factor, lengths, noise_column(spread, k - 1, 0), NX, NOISE_RANK);
        }
    }
    return spread ? value + cost_to_go(factor, lengths, *spread->x0_spread, NX, X0_COLUMNS) : 0;
}

/* closed = a_x + K' a_u: the row as a function of the state alone. */
INLINE void close_row(const Feedback *feedback, const real *a, real closed[NX])
{
    UNROLL for (int b = 0; b < NX; b++) closed[b] = a[b];
    UNROLL for (int j = 0; j < NU; j++) add_scaled(closed, a[NX + j], feedback->gain[j], NX);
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

#endif
