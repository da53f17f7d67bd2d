/* A symmetric matrix X becomes L X L', in place, for a sparse L. The states of a dead time only
 * hand their values on, so their block of X is moved rather than multiplied.
 *
 * Offers: start_congruence, finish_congruence
 */
#ifndef RICCATI_ALGEBRA_CONGRUENCE_H
#define RICCATI_ALGEBRA_CONGRUENCE_H

#include <string.h>

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/tiles.h"

#if TILED
/* L's rows come in runs of whole tiles, which lie between the `cuts`. The runs are general and
 * shifts in turn. Row r of a shift has nothing but a 1, in column r + offset. */
typedef struct {
    const short *cuts;
    int runs, offset;
} Runs;

#define EACH_GENERAL_RUN(runs, n) for (int n = 0; n < (runs).runs; n += 2)
#define EACH_SHIFT_BEFORE(n, end) for (int n = 1; n < (end); n += 2)

/* half = X L', in the general runs' lanes. X has this size. */
INLINE void start_congruence(Square half, Sparse left, Runs runs, Square matrix, int size)
{
    EACH_GENERAL_RUN(runs, n) {
        const Block block = {runs.cuts[n], runs.cuts[n + 1], 0, size};
        multiply_sparse(*half, NZ_PADDED, left, *matrix, NZ_PADDED, 0, block, MIRRORED);
    }
}

/* X = L half: all of it if the layout is SYMMETRIC, and else its lower tiles. */
INLINE void finish_congruence(Square matrix, Sparse left, Runs runs, Square half, int layout)
{
    const short *cuts = runs.cuts;
    EACH_SHIFT_BEFORE(n, runs.runs) {
        real *to = *matrix + cuts[n] * NZ_PADDED;
        const size_t bytes = (size_t)(cuts[n + 1] - cuts[n]) * sizeof *matrix;
        memmove(to, to + runs.offset * (NZ_PADDED + 1), bytes);
    }
    EACH_GENERAL_RUN(runs, n) {
        const Block below = {cuts[n], cuts[runs.runs], cuts[n], cuts[n + 1]};
        multiply_sparse(*matrix, NZ_PADDED, left, *half, NZ_PADDED, 0, below, layout);
        EACH_SHIFT_BEFORE(m, n) {
            const Block above = {cuts[m], cuts[m + 1], cuts[n], cuts[n + 1]};
            multiply_sparse(*matrix, NZ_PADDED, left, *half, NZ_PADDED, 0, above,
                layout == SYMMETRIC ? DIRECT | MIRRORED : MIRRORED);
        }
    }
}
#endif

#endif
