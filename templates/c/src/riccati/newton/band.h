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
#include "riccati/sweeps/covariance.h"
#include "riccati/sweeps/covariance_form.h"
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
 * state and decoupled inputs.
 *
 * The covariance form has no whitened state. There each pair of links keeps its covariance, as far
 * as the visited step's state explains it, and loses the part of each noise that it passes. The
 * responses to that noise take the place of the whitened state. The factor 1 / sigma is spread over
 * both responses, as its root. */
#define BY_COVARIANCES(work) (HAS_COVARIANCE_FORM && (work)->has_covariances)
#define COVARIANCES(band, l) (DEVIATIONS(band, l) - LINE(band))
#define DIRECTIONS(work) (BY_COVARIANCES(work) ? LARGER(NOISE_RANK, 1) : NX)
#define OF_STATE(band) (band).front
#define OF_DIRECTION(band) ((band).front + NX * (band).lanes)
#define OF_INPUT(band) ((band).front + 2 * NX * (band).lanes)
#define CHUNK (TILE_PACKS * LANES)
#define CHUNK_UP_TO(lane, end) (CHUNK > LANES ? SMALLER(CHUNK, (end) - (lane)) : LANES)

/* Takes `count` responses, from `lane` on, back from step k + 1 to step k. */
INLINE void retreat_responses(const Work *work, const Parameters *parameters, Band band, int k,
    int lane, int count)
{
    const Feedback *feedback = &work->weighted[k];
    real z[NZ_PADDED][CHUNK] ALIGNED, direction[NX][CHUNK] ALIGNED;
    map_columns_back(parameters, k, *z, CHUNK, OF_STATE(band) + lane, band.lanes, count);
    multiply(*z, CHUNK, by_columns(*feedback->gain, NX), z[NX], CHUNK, NX, NU, count, ADD);
    if (BY_COVARIANCES(work)) {
        multiply(*direction, CHUNK, by_rows(noise_column(parameters, k, 0), NX),
            OF_STATE(band) + lane, band.lanes, DIRECTIONS(work), NX, count, STORE);
    } else {
        multiply(*direction, CHUNK, by_rows(*work->carry[k], NX_STORED), OF_DIRECTION(band) + lane,
            band.lanes, NX, NX, count, STORE);
    }
    for (int at = 0; at < count; at += LANES, lane += LANES) {
        UNROLL for (int a = 0; a < NX; a++) {
            PACK(OF_STATE(band), a * band.lanes + lane) = PACK(z[a], at);
        }
        UNROLL for (int a = 0; a < DIRECTIONS(work); a++) {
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

INLINE real response_scale(const Work *work, int i)
{
    if (!BY_COVARIANCES(work)) return 1;
    return work->sigma[i] * work->sigma[i] > NEGLIGIBLE ? 1 / SQRT(work->sigma[i]) : 0;
}

INLINE void start_response(const Work *work, Band band, int k, int l)
{
    const int i = work->links[l].row;
    const Feedback *feedback = &work->weighted[SMALLER(k, N - 1)];
    const real scale = response_scale(work, i);
    real closed[NX], input[NU];
    close_row(feedback, normal(work, i), closed);
    decouple_inputs(feedback, normal(work, i) + NX, input);
    UNROLL for (int a = 0; a < NX; a++) {
        OF_STATE(band)[a * band.lanes + l] = scale * closed[a];
        if (!BY_COVARIANCES(work)) OF_DIRECTION(band)[a * band.lanes + l] = work->direction[i][a];
    }
    UNROLL for (int j = 0; j < NU; j++) OF_INPUT(band)[j * band.lanes + l] = scale * input[j];
}

/* Gives the links from `first` up to `older`, which begin at this step, their covariances. */
static void start_covariances(const Work *work, Band band, int first, int older, int end)
{
    for (int start = PACK_START(first); start < older; start += LANES) {
        const int from = LARGER(start, first), count = SMALLER(start + LANES, older) - from;
        real with_state[LANES][NX];
        for (int r = 0; r < count; r++) {
            const int i = work->links[from + r].row;
            const real scale = response_scale(work, i);
            for (int a = 0; a < NX; a++) with_state[r][a] = scale * work->direction[i][a];
        }
        multiply(COVARIANCES(band, from) + start, PIVOT_LENGTH + 2 * LINE(band),
            by_rows(*with_state, NX), OF_STATE(band) + start, band.lanes, count, NX, end - start,
            STORE);
    }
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
            OF_DIRECTION(band) + lane, band.lanes, LANES, DIRECTIONS(work), width, STORE);
        EACH_LANE for (int r = 0; r < LANES; r++) {
            for (int at = 0; at < width && r < count; at += LANES) {
                real *covariances = link_lines(band, start + r) + NZ_PADDED + lane - start + at;
                Pack explained = PACK(aligned[r], at);
                if (BY_COVARIANCES(work)) explained = PACK(covariances, 0) -= explained;
                PACK(covariances, LINE(band)) += PACK(shared[r], at) * explained;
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
        if (BY_COVARIANCES(work)) continue;
        direction += PACK(OF_DIRECTION(band), a * band.lanes + start)
            * PACK(OF_DIRECTION(band), a * band.lanes + start);
    }
    for (int l = start; l < start + LANES && l < work->link_count; l++) {
        const real explained = BY_COVARIANCES(work)
            ? COVARIANCES(band, l)[l] : LANE(direction, l - start);
        if (LANE(state, l - start) * explained > faded * DEVIATIONS(band, l)[l]) return 0;
    }
    return 1;
}

/* How much of the Newton system may be left out. */
typedef struct {
    real faded; /* the share of a link's own entry of S */
    int narrow; /* whether the band also ends after NARROW_STEPS, if it has NARROW_LINKS by then */
    int exact; /* whether a band that lacks space gives way to the stagewise solver */
} Accuracy;

/* Each step of a link's response costs n^2, so a large plant gains more by a narrow band. */
#define NARROW_STEPS (LARGE ? 3 : 8)
#define NARROW_LINKS (LARGE ? 20 : 48)

INLINE int may_retire(const Work *work, Band band, Accuracy accuracy, int k, int first, int start)
{
    if (start < first) return 0;
    const int old = row_step[work->links[start].row] - k >= NARROW_STEPS;
    return (accuracy.narrow && old && start - first >= NARROW_LINKS)
        || has_faded(work, band, start, accuracy.faded);
}

/* Sums S under the spread's gains, and gives each link the `end` of its line. Returns 0 if the
 * space runs out, unless it `may_cut` the band. */
OUT_OF_LINE int measure_band(Work *work, const Parameters *parameters, Accuracy accuracy,
    int may_cut)
{
    const Band band = lay_out_band(work);
    if (band.width <= 0) return 0;
    int first = work->link_count, end = band.lanes;
    clear(band.front, FRONT_LINES * band.lanes);
    for (int k = row_step[work->links[first - 1].row]; k >= 0 && end > 0; k--) {
        for (int lane = PACK_START(first); k < N && first < work->link_count && lane < end;
            lane += CHUNK) {
            retreat_responses(work, parameters, band, k, lane, CHUNK_UP_TO(lane, end));
        }
        const int older = first;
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
                        if (HAS_COVARIANCE_FORM) PACK(COVARIANCES(band, l), lane) = ZEROS;
                    }
                }
            }
        }
        if (BY_COVARIANCES(work) && first < older) start_covariances(work, band, first, older, end);
        for (int start = PACK_START(first); k < N && start < end; start += LANES) {
            accumulate_lines(work, band, k, start, end);
        }
        while (may_retire(work, band, accuracy, k, first, end - LANES)) end -= LANES;
    }
    return 1;
}

#endif
