/* Weighted Gram-Schmidt, which factorises M' W M = L' D L without forming it. So a weight of 1e12
 * costs six digits only. L is unit lower triangular, and the last column goes first.
 *
 * Offers: eliminate_panel
 */
#ifndef RICCATI_ALGEBRA_GRAM_SCHMIDT_H
#define RICCATI_ALGEBRA_GRAM_SCHMIDT_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/problem/data.h"

#define LATER_LINES (NX + HAS_HOLDS * NU) /* of the next step's cost to go */
#define MOST_ROWS LARGER(LATER_LINES + STAGE_ROWS + NZ, LARGER(NX + NOISE_RANK, X0_COLUMNS))

/* A negligible length is kept as zero, and so is its inverse. NaN stays NaN. */
INLINE real invert_length(real length, real *kept)
{
    *kept = length > NEGLIGIBLE ? length : length - length;
    return length > NEGLIGIBLE ? 1 / length : 0;
}

/* Takes the panel out of the columns before it. Its own overlaps make this the same as taking one
 * column out after the other, which keeps the rounding as small. */
INLINE void eliminate_from_rest(real *matrix, int stride, const real *weights, int count, int start,
    int width, Pack *panel, const Pack *overlaps, const real *inverses, real *factor)
{
    Pack scaled[MOST_ROWS];
    UNROLL for (int r = 0; r < count; r++) scaled[r] = weights[r] * panel[r];
    multiply(factor, stride, by_columns((real *)scaled, LANES), matrix, stride, width, count,
        start, STORE);
    for (int lane = 0; lane < start; lane += LANES) {
        EACH_LANE for (int j = LANES - 1; j >= 0; j--) {
            if (j >= width) continue;
            Pack share = PACK(factor, j * stride + lane);
            for (int later = j + 1; later < width; later++) {
                share -= LANE(overlaps[j], later) * PACK(factor, later * stride + lane);
            }
            PACK(factor, j * stride + lane) = share * inverses[j];
        }
    }
    multiply(matrix, stride, by_rows((real *)panel, LANES), factor, stride, count, width, start,
        SUBTRACT);
}

/* The same for a whole matrix of a few columns, number by number. Moving numbers between lanes
 * would take longer than the arithmetic. */
INLINE void eliminate_narrow(const real *matrix, const real *weights, int count, int width,
    Pack *restrict panel, real *factor, real *lengths)
{
    real columns[LANES][MOST_ROWS];
    UNROLL for (int r = 0; r < count; r++) {
        EACH_LANE for (int j = 0; j < LANES; j++) {
            columns[j][r] = j < width ? matrix[r * LANES + j] : 0;
        }
    }
    EACH_LANE for (int j = width - 1; j >= 0; j--) {
        real overlaps[LANES];
        EACH_LANE for (int c = 0; c <= j; c++) {
            real sums[2] = {-REAL(0), -REAL(0)};
            UNROLL for (int r = count - 1; r >= 0; r--) {
                sums[r % 2] += weights[r] * columns[j][r] * columns[c][r];
            }
            overlaps[c] = sums[0] + sums[1];
        }
        const real inverse = invert_length(overlaps[j], &lengths[j]);
        EACH_LANE for (int c = 0; c < LANES; c++) {
            const real share = factor[j * LANES + c] = c < j ? overlaps[c] * inverse : c == j;
            if (c >= j) continue;
            UNROLL for (int r = 0; r < count; r++) columns[c][r] -= share * columns[j][r];
        }
    }
    UNROLL for (int r = 0; r < count; r++) {
        EACH_LANE for (int j = 0; j < LANES; j++) LANE(panel[r], j) = columns[j][r];
    }
}

/* Takes `width` columns from `start` on, at most a pack, out of the `count` rows of `matrix`. They
 * become orthogonal in `panel`, and give their rows of L to `factor` and of D to `lengths`. */
KERNEL void eliminate_panel(real *matrix, int stride, const real *weights, int count, int start,
    int width, Pack *restrict panel, real *factor, real *lengths)
{
    Pack overlaps[LANES] = {ZEROS}, share = ZEROS;
    real inverses[LANES] = {0};
    if (NARROW) {
        eliminate_narrow(matrix, weights, count, width, panel, factor, lengths);
        return;
    }
    UNROLL for (int r = 0; r < count; r++) panel[r] = PACK(matrix, r * stride + start);
    EACH_LANE for (int j = LANES - 1; j >= 0; j--) {
        Pack sum = ZEROS, other = ZEROS; /* two sums in turn, so that neither waits */
        if (j >= width) continue;
        UNROLL for (int r = count - 1; r >= 0; r--) {
            Pack line = panel[r];
            if (j + 1 < width) panel[r] = line -= LANE(line, (j + 1) % LANES) * share;
            const Pack next = other + weights[r] * line * LANE(line, j);
            other = sum;
            sum = next;
        }
        overlaps[j] = sum + other;
        inverses[j] = invert_length(LANE(overlaps[j], j), &lengths[start + j]);
        share = lanes_below(overlaps[j], j) * inverses[j];
        PACK(factor, (start + j) * stride + start) = CHOOSE(LANE_NUMBERS == SPLAT((real)j),
            SPLAT(1), share);
    }
    if (start > 0) {
        eliminate_from_rest(matrix, stride, weights, count, start, width, panel, overlaps, inverses,
            factor + start * stride);
    }
}

#endif
