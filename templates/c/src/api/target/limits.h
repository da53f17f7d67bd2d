/* Keeps the steady-state target within the limits. That moves the target, from which R is measured, and
 * shifts a tracked reference that no steady state meets. The reasons are in polyocp's docs/tracking.md. */
#ifndef POLYOCP_TARGET_LIMITS_H
#define POLYOCP_TARGET_LIMITS_H

#include <math.h>
#include <string.h>

#include "../algebra/nearest.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "hierarchy.h"
#include "references.h"
#include "steady_state.h"

#if LIMITS_TARGET
/* From this share of the target's own distance from the reference on, the shift is whole. */
#define WHOLE_SHIFT ((real)0.9)
/* A reference that is missed by less than this share of its size is met. */
#define MET ((real)(SINGLE_PRECISION ? 1e-5 : 1e-9))

/* One step's target without limits. */
typedef struct {
    real causes[CAUSES], target[STEADY];
    real room[FACES + 1][2], back_off[FACES + 1][2]; /* on each face's upper and lower side */
} Unlimited;

/* How far the outputs of a steady state fall short of the aims. Returns the weighted distance. */
static real find_shortfall(const Solver *solver, const real *aims, const real state[STEADY], real shortfall[TRACKED])
{
    real square = 0;
    for (int i = 0; i < TRACKED; i++) shortfall[i] = aims[i] - inner(STEADY_STATE(solver, outputs)[i], state, STEADY);
    for (int i = 0; i < TRACKED; i++) {
        const real part = inner(STEADY_STATE(solver, tracked_root)[i], shortfall, TRACKED);
        square += part * part;
    }
    return ROOT(square);
}

#if FACES
enum { INPUT_LIMIT, HARD_LIMIT, SOFT_LIMIT, BACKED_OFF }; /* in the order in which they are met */

static void face_normal(const Parameters *parameters, int face, real normal[STEADY])
{
    memset(normal, 0, sizeof(real) * STEADY);
    for (int a = 0; a < NZ; a++) normal[STEADY_INDEX(a)] += NORMAL(parameters, face_rows[0][face])[a];
}

/* Returns the first kind of limit that the target breaks, or one past the last. */
static int measure_faces(const Parameters *parameters, int k, Unlimited *unlimited)
{
    int broken = BACKED_OFF + 1;
    for (int face = 0; face < FACES; face++) {
        const int i = face_rows[k][face];
        real normal[STEADY], *room = unlimited->room[face];
        face_normal(parameters, face, normal);
        const real value = inner(normal, unlimited->target, STEADY);
        room[UPPER] = parameters->upper[i] - value;
        room[LOWER] = value - parameters->lower[i];
        for (int side = UPPER; side <= LOWER; side++) {
            const real back_off = unlimited->back_off[face][side] = GAMMA(parameters, i, side) * face_deviation[face];
            const int kind = room[side] < 0 ? face_kind[face] : BACKED_OFF;
            if (room[side] < back_off && kind < broken) broken = kind;
        }
    }
    return broken;
}

/* A row on a steady state, as one on the free directions. What those move by rounding, they do not. */
static void add_row(const Solver *solver, Level *level, const real row[STEADY], real factor, real aim)
{
    real size = 0, *projected = level->rows[level->size];
    for (int b = 0; b < STEADY; b++) size += magnitude(row[b]) / steady_scale[b];
    for (int j = 0; j < FREE; j++) {
        const real entry = inner(row, STEADY_STATE(solver, free)[j], STEADY);
        projected[j] = magnitude(entry) > SINGULAR * size ? factor * entry : 0;
    }
    level->aims[level->size++] = aim;
}

static void meet_limits(const Solver *solver, const Unlimited *unlimited, int kind, Hierarchy *levels, Level *level)
{
    for (int face = 0; face < FACES; face++) {
        real normal[STEADY];
        face_normal(&solver->parameters, face, normal);
        for (int side = UPPER; side <= LOWER; side++) {
            const real back_off = kind == BACKED_OFF ? unlimited->back_off[face][side] : 0;
            const real room = unlimited->room[face][side] - back_off, scale = face_scale[face];
            if ((face_kind[face] != kind && !(back_off > 0)) || !isfinite(room)) continue;
            add_row(solver, level, normal, side == UPPER ? scale : -scale, scale * room);
        }
    }
    level->is_one_sided = 1;
    meet_level(levels, level);
    level->is_one_sided = 0;
}

/* From the target without limits to that within those up to the kind `last`. */
OWN_FRAME static void find_move(const Solver *solver, const Unlimited *unlimited, int last, real move[STEADY])
{
    Hierarchy levels;
    Level level;
    real shortfall[TRACKED], to_plain[STEADY];
    start_hierarchy(&levels);
    level.size = 0;
    for (int kind = INPUT_LIMIT; kind <= last && kind < BACKED_OFF; kind++) meet_limits(solver, unlimited, kind, &levels, &level);

    find_shortfall(solver, unlimited->causes + AIMED_AT, unlimited->target, shortfall);
    for (int i = 0; i < TRACKED; i++) {
        const real *weights = STEADY_STATE(solver, tracked_root)[i];
        real row[STEADY] = {0};
        for (int c = 0; c < TRACKED; c++) add_multiple(row, weights[c], STEADY_STATE(solver, outputs)[c], STEADY);
        add_row(solver, &level, row, 1, inner(weights, shortfall, TRACKED));
    }
    meet_level(&levels, &level);

    if (last == BACKED_OFF && levels.free.count) {
        meet_limits(solver, unlimited, BACKED_OFF, &levels, &level);
        for (int b = 0; b < STEADY; b++) to_plain[b] = unlimited->causes[PLAIN_AT + b] - unlimited->target[b];
        for (int b = 0; b < STEADY; b++) {
            const real *row = STEADY_STATE(solver, other_root)[b];
            add_row(solver, &level, row, 1, inner(row, to_plain, STEADY));
        }
        meet_level(&levels, &level);
        for (int b = 0; b < STEADY; b++) {
            real row[STEADY] = {0};
            row[b] = steady_scale[b];
            add_row(solver, &level, row, 1, row[b] * to_plain[b]);
        }
        meet_level(&levels, &level);
    }
    memset(move, 0, sizeof(real) * STEADY);
    for (int j = 0; j < FREE; j++) add_multiple(move, levels.point[j], STEADY_STATE(solver, free)[j], STEADY);
}
#endif

/* Towards the outputs of the nearest steady state within the hard limits, which `move` leads to. While
 * the plant is nearer to the reference than that, the shift is less, so that it never drives it away. */
static int find_shift(const Solver *solver, const Unlimited *unlimited, const real move[STEADY], real shift[TRACKED])
{
    real state[STEADY], shortfall[TRACKED], aims_now[TRACKED];
    const real *aims = unlimited->causes + AIMED_AT, none[STEADY] = {0};
    const real size = find_shortfall(solver, aims, none, shortfall) + STEADY_STATE(solver, typical)[0];
    for (int b = 0; b < STEADY; b++) state[b] = unlimited->target[b] + move[b];
    const real then = find_shortfall(solver, aims, state, shortfall);
    if (!(then > MET * size)) return 0;
    for (int i = 0; i < TRACKED; i++) {
        int is_weighed = 0;
        for (int c = 0; c < TRACKED; c++) is_weighed |= STEADY_STATE(solver, tracked_root)[c][i] != 0;
        shift[i] = !is_weighed ? 0 : SELF_REGULATING ? -shortfall[i] : inner(STEADY_STATE(solver, outputs)[i], move, STEADY);
        aims_now[i] = reference_from(solver, 0, TRACKED_AT + i, STEADY_STATE(solver, output_origin)[i]);
    }
    memcpy(state, solver->parameters.x0, sizeof(real) * UNCERTAIN);
    const real share = find_shortfall(solver, aims_now, state, shortfall) / (WHOLE_SHIFT * then);
    for (int i = 0; share < 1 && i < TRACKED; i++) shift[i] *= share * share;
    return 1;
}

/* Returns whether step k needs one. */
static int find_correction(const Solver *solver, int k, TargetCorrection *correction)
{
    Unlimited unlimited;
    real to_reachable[STEADY] = {0};
    int is_moved = 0, is_barred = 0;
    find_target(solver, &solver->parameters, k, solver->parameters.x0, unlimited.causes, unlimited.target);
    memset(correction, 0, sizeof *correction);
#if FACES
    const int broken = measure_faces(&solver->parameters, k, &unlimited);
    if ((is_moved = broken <= BACKED_OFF)) find_move(solver, &unlimited, BACKED_OFF, correction->move);
    if ((is_barred = broken <= HARD_LIMIT) && SOFT_FACES) find_move(solver, &unlimited, HARD_LIMIT, to_reachable);
    else if (is_barred) memcpy(to_reachable, correction->move, sizeof to_reachable);
#endif
    return ((is_barred || MAY_MISS) && find_shift(solver, &unlimited, to_reachable, correction->shift)) | is_moved;
}
#endif

#if LIMITS_TARGET || NONLINEAR_TARGET
/* The last step whose target may differ from that of the step before it, or 0. */
static int last_distinct_step(const Solver *solver)
{
    const Parameters *parameters = &solver->parameters;
    for (int k = N; k > 0; k--) {
        int same = has_the_last_references(solver, k)
            && (k == N || !memcmp(parameters->offset[k], parameters->offset[k - 1], sizeof parameters->offset[k]));
#if FACES
        for (int face = 0; same && face < FACES; face++) {
            const int i = face_rows[k][face], before = face_rows[k - 1][face];
            same = parameters->upper[i] == parameters->upper[before] && parameters->lower[i] == parameters->lower[before]
                && (face_deviation[face] == 0 || (GAMMA(parameters, i, UPPER) == GAMMA(parameters, before, UPPER)
                    && GAMMA(parameters, i, LOWER) == GAMMA(parameters, before, LOWER)));
        }
#endif
        if (!same) return k;
    }
    return 0;
}
#endif

#endif
