/* The links' Newton system without any approximation, in time linear in N but of the order n^5.
 * Eliminating a step's links from its front is a Kalman filter's update, and the back substitution
 * is its smoother. A lean build keeps the pivots of one SEGMENT of steps, and filters again for the
 * rest.
 *
 * Offers: factorise_stagewise, solve_stagewise
 */
#ifndef RICCATI_NEWTON_STAGEWISE_H
#define RICCATI_NEWTON_STAGEWISE_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/newton/front.h"
#include "riccati/newton/links.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/mean.h"

#if HAS_STAGEWISE
/* Where a sweep stands: at step k, whose first link is `first`. The pivot rows are stored behind
 * the front, in the order of elimination. */
typedef struct {
    int k, first;
    real *stored;
} Cursor;

#define WITH_COUNT(stage, count, ...) \
    (!SMALL_FRONT             ? stage(work, policy, count, __VA_ARGS__) \
        : count == STAGE_ROWS ? stage(work, policy, STAGE_ROWS, __VA_ARGS__) \
        : count == 0          ? stage(work, policy, 0, __VA_ARGS__) \
                              : stage(work, policy, 1, __VA_ARGS__))

INLINE Cursor start_cursor(Work *work)
{
    const Cursor cursor = {0, 0, align(work->scratch) + FRONT * FRONT};
    return cursor;
}

INLINE int links_ahead(const Work *work, const Cursor *cursor)
{
    int end = cursor->first;
    while (end < work->link_count && work->links[end].row < first_row[cursor->k + 1]) end++;
    return end - cursor->first;
}

/* Transposes a square of packs that lie FRONT apart. The squares may be the same. */
INLINE void swap_transposed(real *first, real *second)
{
    Pack a[LANES], b[LANES];
    EACH_LANE for (int r = 0; r < LANES; r++) a[r] = PACK(first, r * FRONT);
    EACH_LANE for (int r = 0; r < LANES; r++) b[r] = PACK(second, r * FRONT);
    transpose(a);
    transpose(b);
    EACH_LANE for (int r = 0; r < LANES; r++) PACK(first, r * FRONT) = b[r];
    EACH_LANE for (int r = 0; r < LANES; r++) PACK(second, r * FRONT) = a[r];
}

/* front = map front map', from the carried states' block. */
INLINE void map_front(const Stage *stage, int size, real (*front)[FRONT])
{
    UNROLL_FRONT for (int lane = 0; lane < CARRIED; lane += LANES) {
        map_forward(stage, *front + lane, FRONT);
    }
    UNROLL_FRONT for (int r = 0; r < size; r += LANES) {
        UNROLL_FRONT for (int c = 0; c < CARRIED; c += LANES) {
            if (c <= r) swap_transposed(front[r] + c, front[c] + r);
        }
    }
    UNROLL_FRONT for (int lane = 0; lane < size; lane += LANES) {
        map_forward(stage, *front + lane, FRONT);
    }
}

/* What is stored of the link at entry `at` of the front: its pivot, and its springs' lines. */
#define STORED_LENGTH(at) (PIVOT_LENGTH + 2 * PADDED(at))

STAGE_KERNEL void factorise_stage(Work *work, const Feedback *policy, int count, Cursor *cursor)
{
    real (*restrict front)[FRONT] = (real (*)[FRONT])align(work->scratch);
    const int k = cursor->k, size = CARRIED + 2 * count;
    Stage stage;
#if LEAN
    InputNoise *input_noise = (InputNoise *)align(cursor->stored); /* free until the pivots */
#else
    InputNoise input_noise[1];
#endif
    read_stage(work, policy, k, cursor->first, count, &stage);
    if (k < N) read_input_noise(work, k, &stage, input_noise);
    map_front(&stage, size, front);
    if (k < N) add_input_noise(&stage, input_noise, size, front);

    for (int l = count - 1, at = size - 2; l >= 0; l--, at -= 2) {
        const Pivot pivot = pivot_link(&stage.links[l], front[at][at], front[at + 1][at],
            front[at + 1][at + 1]);
        real *restrict first = cursor->stored + PIVOT_LENGTH, *restrict second = first + PADDED(at);
        *(Pivot *)cursor->stored = pivot;
        for (int lane = 0; lane < at; lane += LANES) {
            const Pack edge = PACK(first, lane) = lanes_below(PACK(front[at], lane), at - lane);
            PACK(second, lane) = lanes_below(PACK(front[at + 1], lane), at - lane)
                - pivot.series[EDGE] * pivot.shared * edge;
        }
        UNROLL_FRONT for (int r = 0; r < at; r++) {
            eliminate(front[r], pivot.series[EDGE] * first[r], first,
                pivot.series[RADIAL] * second[r], second, 0, at);
        }
        cursor->stored += STORED_LENGTH(at);
    }
}

/* Factorises on from the cursor, up to step `end`. */
static Cursor factorise_steps(Work *work, const Feedback *policy, Cursor cursor, int end)
{
    if (cursor.k == 0) clear(align(work->scratch), FRONT * FRONT);
    for (; cursor.k < end && cursor.first < work->link_count; cursor.k++) {
        const int count = links_ahead(work, &cursor);
        if (LEAN && cursor.k % SEGMENT == 0) cursor.stored = start_cursor(work).stored;
        WITH_COUNT(factorise_stage, count, &cursor);
        cursor.first += count;
    }
    return cursor;
}

static void factorise_stagewise(Work *work, const Feedback *policy)
{
    factorise_steps(work, policy, start_cursor(work), N + 1);
}

STAGE_KERNEL void filter_stage(Work *work, const Feedback *policy, int count, Cursor *cursor,
    real moves[FRONT])
{
    const int size = CARRIED + 2 * count;
    real lanes[FRONT][LANES] ALIGNED;
    Stage stage;
    read_stage(work, policy, cursor->k, cursor->first, count, &stage);
    UNROLL_FRONT for (int j = 0; j < CARRIED; j++) PACK(lanes[j], 0) = SPLAT(moves[j]);
    map_forward(&stage, *lanes, LANES);
    UNROLL_FRONT for (int j = 0; j < size; j++) moves[j] = lanes[j][0];
    for (int l = count - 1, at = size - 2; l >= 0; l--, at -= 2) {
        Link *link = &stage.links[l];
        const real *first = cursor->stored + PIVOT_LENGTH, *second = first + PADDED(at);
        substitute_forward(work, link, (const Pivot *)cursor->stored,
            moves[at] + link->of_mean * work->push[link->row], moves[at + 1]);
        UNROLL_FRONT for (int j = 0; j < at; j++) {
            moves[j] = moves[j] - link->force[EDGE] * first[j] - link->force[RADIAL] * second[j];
        }
        cursor->stored += STORED_LENGTH(at);
    }
}

STAGE_KERNEL void smooth_stage(Work *work, const Feedback *policy, int count, Cursor *cursor,
    real forces[FRONT])
{
    Stage stage;
    read_stage(work, policy, cursor->k, cursor->first, count, &stage);
    for (int l = 0, at = CARRIED; l < count; l++, at += 2) {
        Link *link = &stage.links[l];
        const real *first = (cursor->stored -= STORED_LENGTH(at)) + PIVOT_LENGTH;
        substitute_back(work, link, (const Pivot *)cursor->stored, dot(first, forces, at),
            dot(first + PADDED(at), forces, at));
        forces[at] = link->force[EDGE];
        forces[at + 1] = link->force[RADIAL];
    }
    if (cursor->k < N) {
        real gradient[NZ], costate[NZ], step[NU];
        later_gradient(MODEL(work), cursor->k, forces + NX * NX, gradient);
        for (const Link *link = stage.links; link < stage.links + count; link++) {
            add_normal(work, gradient, link->of_mean * link->force[EDGE], link->row);
        }
        pull_back(policy, cursor->k, gradient, costate, step);
        UNROLL for (int j = 0; j < NU; j++) work->step[cursor->k][j] += step[j];
    }
    map_back(&stage, forces);
}

static void solve_stagewise(Work *work, const Feedback *policy)
{
    real vector[FRONT] = {0};
    Cursor cursor = start_cursor(work);
    find_moves(work, policy, work->push);
    for (; cursor.first < work->link_count; cursor.k++) {
        const int count = links_ahead(work, &cursor);
        if (LEAN && cursor.k % SEGMENT == 0) {
            cursor.stored = start_cursor(work).stored;
            factorise_steps(work, policy, cursor, cursor.k + SEGMENT);
        }
        WITH_COUNT(filter_stage, count, &cursor, vector);
        cursor.first += count;
    }
    clear(vector, CARRIED);
    while (cursor.k > 0) {
        int count = 0;
        if (LEAN && cursor.k % SEGMENT == 0 && cursor.first < work->link_count) {
            const Cursor start = start_cursor(work);
            cursor.stored = factorise_steps(work, policy, start, cursor.k).stored;
        }
        cursor.k--;
        while (cursor.first > 0 && work->links[cursor.first - 1].row >= first_row[cursor.k]) {
            cursor.first--;
            count++;
        }
        WITH_COUNT(smooth_stage, count, &cursor, vector);
    }
}
#endif

#endif
