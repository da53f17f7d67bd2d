/* S, the dual Hessian of the links' deviations, as a band.
 *
 * An input reaches a later deviation only as far as both the closed loop and the spread remember
 * it, so the product fades fast. Each link's response is followed back until it has faded, or
 * until the band is full. What is left is positive semidefinite.
 *
 * Offers: lay_out_band, link_lines, link_pivot, measure_band
 */
#ifndef RICCATI_NEWTON_BAND_H
#define RICCATI_NEWTON_BAND_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/newton/links.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/gains.h"

/* The scratch space, which holds the front and then a pivot and two lines for each link. A line has
 * a pack-aligned part for z, and then one for the deviations from the pack with the link's own up
 * to its `end`. */
typedef struct {
    real *front, *lines;
    int lanes, width; /* the links, padded; and the most deviations in a line, or -1 */
} Band;

#define LINE(band) (NZ_PADDED + (band).width)
#define FRONT_LINES (NX + NZ)

INLINE Band lay_out_band(Work *work)
{
    const int lanes = PADDED(work->link_count), front = FRONT_LINES * lanes;
    const int fits = ((int)LENGTH(work->scratch) - LANES - front) / (2 * work->link_count)
        - NZ_PADDED - PIVOT_LENGTH / 2;
    const Band band = {align(work->scratch), align(work->scratch) + front, lanes,
        fits < 0 ? -1 : work->has_spread ? SMALLER(lanes, PACK_START(fits)) : 0};
    return band;
}

INLINE real *link_lines(Band band, int l)
{
    return band.lines + l * (PIVOT_LENGTH + 2 * LINE(band)) + PIVOT_LENGTH;
}

INLINE Pivot *link_pivot(Band band, int l) { return (Pivot *)(link_lines(band, l) - PIVOT_LENGTH); }

/* Link l's line of S, indexed by link. */
#define DEVIATIONS(band, l) (link_lines(band, l) + LINE(band) + NZ_PADDED - PACK_START(l))

/* While S is summed, the front has each link as a function of the visited step's state, whitened
 * state and decoupled inputs. */
#define OF_STATE(band) (band).front
#define OF_DIRECTION(band) ((band).front + NX * (band).lanes)
#define OF_INPUT(band) ((band).front + 2 * NX * (band).lanes)
#define CHUNK (TILE_PACKS * LANES)
#define CHUNK_UP_TO(lane, end) (CHUNK > LANES ? SMALLER(CHUNK, (end) - (lane)) : LANES)

/* Takes `count` responses, from `lane` on, back from step k + 1 to step k. */
INLINE void retreat_responses(const Work *work, Band band, int k, int lane, int count)
{
    const Feedback *feedback = &work->weighted[k];
    real z[NZ][CHUNK] ALIGNED, direction[NX][CHUNK] ALIGNED;
    multiply(*z, CHUNK, by_rows(*DYNAMICS_BY_COLUMN(work->model, k), NX_STORED),
        OF_STATE(band) + lane, band.lanes, NZ, NX, count, STORE);
    multiply(*z, CHUNK, by_columns(*feedback->gain, NX), z[NX], CHUNK, NX, NU, count, ADD);
    multiply(*direction, CHUNK, by_rows(*work->carry[k], NX_STORED), OF_DIRECTION(band) + lane,
        band.lanes, NX, NX, count, STORE);
    for (int at = 0; at < count; at += LANES, lane += LANES) {
        UNROLL for (int a = 0; a < NX; a++) {
            PACK(OF_STATE(band), a * band.lanes + lane) = PACK(z[a], at);
            PACK(OF_DIRECTION(band), a * band.lanes + lane) = PACK(direction[a], at);
        }
        UNROLL for (int j = 0; j < NU; j++) {
            Pack sum = PACK(z[NX + j], at);
            UNROLL for (int l = j + 1; l < NU; l++) {
                sum += feedback->inverse[l][j] * PACK(z[NX + l], at);
            }
            PACK(OF_INPUT(band), j * band.lanes + lane) = sum;
        }
    }
}

INLINE void start_response(const Work *work, Band band, int k, int l)
{
    const int i = work->links[l].row;
    const Feedback *feedback = &work->weighted[SMALLER(k, N - 1)];
    real closed[NX], input[NU];
    close_row(feedback, normal(work, i), closed);
    decouple_inputs(feedback, normal(work, i) + NX, input);
    UNROLL for (int a = 0; a < NX; a++) {
        OF_STATE(band)[a * band.lanes + l] = closed[a];
        OF_DIRECTION(band)[a * band.lanes + l] = work->direction[i][a];
    }
    UNROLL for (int j = 0; j < NU; j++) OF_INPUT(band)[j * band.lanes + l] = input[j];
}

/* Adds what step k's inputs contribute to the lines of a pack of links, from `first` on. */
INLINE void accumulate_lines(const Work *work, Band band, int k, int first, int end)
{
    const int start = PACK_START(first), count = SMALLER(LANES, work->link_count - start);
    real inputs[NU][LANES] ALIGNED;
    UNROLL for (int j = 0; j < NU; j++) {
        PACK(inputs[j], 0) = work->weighted[k].inverse[j][j]
            * PACK(OF_INPUT(band), j * band.lanes + start);
    }
    for (int lane = start; lane < end; lane += CHUNK) {
        const int width = CHUNK_UP_TO(lane, end);
        real shared[LANES][CHUNK] ALIGNED, aligned[LANES][CHUNK] ALIGNED;
        multiply(*shared, CHUNK, by_columns(*inputs, LANES), OF_INPUT(band) + lane, band.lanes,
            LANES, NU, width, STORE);
        multiply(*aligned, CHUNK, by_columns(OF_DIRECTION(band) + start, band.lanes),
            OF_DIRECTION(band) + lane, band.lanes, LANES, NX, width, STORE);
        EACH_LANE for (int r = 0; r < LANES; r++) {
            for (int at = 0; at < width && r < count; at += LANES) {
                PACK(link_lines(band, start + r), LINE(band) + NZ_PADDED + lane - start + at)
                    += PACK(shared[r], at) * PACK(aligned[r], at);
            }
        }
    }
}

/* Whether all earlier steps could add only the share `faded` to this pack of links' entries of
 * S. */
INLINE int has_faded(const Work *work, Band band, int start, real faded)
{
    Pack state = ZEROS, direction = ZEROS;
    UNROLL for (int a = 0; a < NX; a++) {
        const Pack reached = STATE_REACH(work)[a] * PACK(OF_STATE(band), a * band.lanes + start);
        state += reached * reached;
        direction += PACK(OF_DIRECTION(band), a * band.lanes + start)
            * PACK(OF_DIRECTION(band), a * band.lanes + start);
    }
    const Pack remaining = state * direction;
    for (int l = start; l < start + LANES && l < work->link_count; l++) {
        if (LANE(remaining, l - start) > faded * DEVIATIONS(band, l)[l]) return 0;
    }
    return 1;
}

/* How much of the Newton system may be left out. */
typedef struct {
    real faded; /* the share of a link's own entry of S */
    int narrow; /* whether the band also ends after NARROW_STEPS, if it has NARROW_LINKS by then */
    int exact; /* whether a band that lacks space gives way to the stagewise solver */
} Accuracy;

#define NARROW_STEPS 8
#define NARROW_LINKS 48

INLINE int may_retire(const Work *work, Band band, Accuracy accuracy, int k, int first, int start)
{
    if (start < first) return 0;
    const int old = row_step[work->links[start].row] - k >= NARROW_STEPS;
    return (accuracy.narrow && old && start - first >= NARROW_LINKS)
        || has_faded(work, band, start, accuracy.faded);
}

/* Sums S under the spread's gains, and gives each link the `end` of its line. Returns 0 if the
 * space runs out, unless it `may_cut` the band. */
OUT_OF_LINE int measure_band(Work *work, Accuracy accuracy, int may_cut)
{
    const Band band = lay_out_band(work);
    if (band.width <= 0) return 0;
    int first = work->link_count, end = band.lanes;
    clear(band.front, FRONT_LINES * band.lanes);
    for (int k = row_step[work->links[first - 1].row]; k >= 0 && end > 0; k--) {
        for (int lane = PACK_START(first); k < N && first < work->link_count && lane < end;
            lane += CHUNK) {
            retreat_responses(work, band, k, lane, CHUNK_UP_TO(lane, end));
        }
        while (first > 0 && work->links[first - 1].row >= first_row[k]) {
            start_response(work, band, k, --first);
            if (first % LANES == LANES - 1 || first == work->link_count - 1) {
                const int start = PACK_START(first);
                if (end > start + band.width && !may_cut) return 0;
                end = SMALLER(end, start + band.width);
                for (int l = start; l <= first; l++) {
                    work->links[l].end = end;
                    for (int lane = start; lane < end; lane += LANES) {
                        PACK(DEVIATIONS(band, l), lane) = ZEROS;
                    }
                }
            }
        }
        for (int start = PACK_START(first); k < N && start < end; start += LANES) {
            accumulate_lines(work, band, k, start, end);
        }
        while (may_retire(work, band, accuracy, k, first, end - LANES)) end -= LANES;
    }
    return 1;
}

#endif
