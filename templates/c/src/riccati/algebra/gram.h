/* The sum of some lines' outer products, such as a cost's Hessian or a noise's covariance. Most of
 * it is zero where there are dead times, so it lists the tiles that are not.
 *
 * Offers: update_gram, add_gram, trace_of_product
 */
#ifndef RICCATI_ALGEBRA_GRAM_H
#define RICCATI_ALGEBRA_GRAM_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/algebra/tiles.h"

#if TILED
#define TILES_ACROSS (NZ_PADDED / LANES)

typedef struct {
    const real *lines;
    int line_count, count;
    short rows[TILES_ACROSS * (TILES_ACROSS + 1) / 2], lanes[TILES_ACROSS * (TILES_ACROSS + 1) / 2];
    real diagonal[NZ];
    Square matrix ALIGNED; /* valid in the listed lower tiles, and their mirror images */
} Gram;

INLINE int agree(const real *a, const real *b, int count)
{
    int differ = 0;
    if (a == b) return 1;
    for (int n = 0; n < count; n++) differ |= a[n] != b[n];
    return !differ;
}

/* For `count` lines of this size, which lie `stride` apart. Most steps repeat the last one's. */
OUT_OF_LINE void update_gram(Gram *gram, const real *lines, int stride, int size, int count)
{
    const real *end = lines + count * stride;
    OuterSum sum;
    int used = 0;
    if (gram->lines && count == gram->line_count && agree(lines, gram->lines, count * stride)) {
        return;
    }
    gram->lines = lines;
    gram->line_count = count;
    for (const real *line = lines; line < end; line += stride) {
        for (int a = used; a < size; a++) used = line[a] != 0 ? a + 1 : used;
    }
    start_sum(&sum, gram->matrix, used);
    for (int a = 0; a < PADDED(used); a++) clear(gram->matrix[a], PADDED(used));
    for (const real *line = lines; used && line < end; line += stride) {
        if (dot(line, line, used) != 0) add_outer_product(&sum, 1, line);
    }
    finish_sum(&sum);
    for (int a = 0; a < NZ; a++) gram->diagonal[a] = a < used ? gram->matrix[a][a] : 0;
    gram->count = 0;
    for (int row = 0; row < used; row += LANES) {
        for (int lane = 0; lane <= row; lane += LANES) {
            Pack squares = ZEROS;
            EACH_LANE for (int r = 0; r < LANES; r++) {
                squares += PACK(gram->matrix[row + r], lane) * PACK(gram->matrix[row + r], lane);
            }
            gram->rows[gram->count] = (short)row;
            gram->lanes[gram->count] = (short)lane;
            gram->count += SUM_LANES(squares) != 0;
        }
    }
}

OUT_OF_LINE void add_gram(Square to, const Gram *gram)
{
    for (int n = 0; n < gram->count; n++) {
        const int row = gram->rows[n], lane = gram->lanes[n];
        EACH_LANE for (int r = 0; r < LANES; r++) {
            PACK(to[row + r], lane) += CONST_PACK(gram->matrix[row + r], lane);
            if (lane < row) PACK(to[lane + r], row) += CONST_PACK(gram->matrix[lane + r], row);
        }
    }
}

/* With a symmetric matrix. */
OUT_OF_LINE real trace_of_product(const Gram *gram, Square other)
{
    Pack total = ZEROS;
    for (int n = 0; n < gram->count; n++) {
        const int row = gram->rows[n], lane = gram->lanes[n];
        Pack sum = ZEROS;
        EACH_LANE for (int r = 0; r < LANES; r++) {
            sum += CONST_PACK(gram->matrix[row + r], lane) * PACK(other[row + r], lane);
        }
        total += (real)(lane < row ? 2 : 1) * sum;
    }
    return SUM_LANES(total);
}
#endif

#endif
