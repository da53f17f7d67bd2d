/* The steady-state target without limits. It is at rest, and leaves what no input can change as it is.
 * Among such points the tracked cost is least, then the other cost, and last the distance from x_ref
 * and u_ref. The compiler works out the map to it, unless a matrix that it depends on may change. */
#ifndef POLYOCP_TARGET_STEADY_STATE_H
#define POLYOCP_TARGET_STEADY_STATE_H

#include <string.h>

#include "../algebra/nearest.h"
#include "../algebra/semidefinite.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/outputs.h"
#include "../core/weights.h"
#include "../tables.h"
#include "references.h"

#if HAS_FILTER || HAS_STEADY_STATE
/* [A - I, B] of step 0 on a steady state, scaled. */
static inline void find_balance(const Parameters *parameters, real balance[UNCERTAIN][STEADY])
{
    memset(balance, 0, sizeof(real) * UNCERTAIN * STEADY);
#if DYNAMICS_CHANGE
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int b = 0; b < NZ; b++) balance[a][STEADY_INDEX(b)] += parameters->dynamics[0][a][b];
    }
#else
    (void)parameters;
    for (int e = 0; e < MOVES; e++) balance[move_row[e]][STEADY_INDEX(move_column[e])] += move_factor[e];
#endif
    for (int a = 0; a < UNCERTAIN; a++) balance[a][a] -= 1;
}
#endif

#if HAS_STEADY_STATE
/* What the target follows from. The tracked reference is measured from its value at the origin. */
enum {
    PRESENT_AT = 0,
    OFFSET_AT = UNCERTAIN,
    PLAIN_AT = 2 * UNCERTAIN,
    AIMED_AT = PLAIN_AT + STEADY,
    CAUSES = AIMED_AT + TRACKED
};

#if COST_CHANGES
#define STEADY_STATE(solver, field) (solver)->steady.field
#else
#define STEADY_STATE(solver, field) ((void)(solver), steady_##field)
#endif

/* Step k's offset has what its own matrices make of the origin. The target needs what step 0's do.
 * A nonlinear plant's offsets are already those. */
static real steady_offset(const Parameters *parameters, int k, int a)
{
    real offset = parameters->offset[k][a];
#if DYNAMICS_CHANGE
    for (int b = 0; HAS_ORIGIN && !NONLINEAR && k > 0 && b < NZ; b++) {
        offset += (parameters->dynamics[0][a][b] - parameters->dynamics[k][a][b]) * origin[b] * per_unit[b];
    }
#else
    offset += AT(origin_offset, k)[a];
#endif
    return offset;
}

/* Step k's target. A null `present` leaves out the part that the state has in it. */
static void find_target(const Solver *solver, const Parameters *parameters, int k, const real *present,
    real causes[CAUSES], real target[STEADY])
{
    for (int a = 0; a < UNCERTAIN; a++) {
        causes[PRESENT_AT + a] = present ? present[a] : 0;
        causes[OFFSET_AT + a] = steady_offset(parameters, k < N ? k : N - 1, a);
    }
    plain_reference(solver, k, causes + PLAIN_AT);
    for (int i = 0; i < TRACKED; i++) {
        causes[AIMED_AT + i] = reference_from(solver, k, TRACKED_AT + i, STEADY_STATE(solver, output_origin)[i]);
    }
    memset(target, 0, sizeof(real) * STEADY);
    for (int c = 0; c < CAUSES; c++) add_multiple(target, causes[c], STEADY_STATE(solver, rest)[c], STEADY);
}

#if COST_CHANGES
#define WIDEST (STEADY > TRACKED ? STEADY : TRACKED)

/* A root, by rows, of a weight's mean over the horizon. The sum will do, as only its shape counts. */
static void find_mean_root(const Settings *settings, int weight, int size, real *root, int stride)
{
    real sum[WIDEST * WIDEST] = {0}, factor[WIDEST * WIDEST] = {0};
    for (int k = 0; k < N; k++) {
        const real *own = weight_factor(settings, weight, k);
        for (int i = 0; i < size * size; i++) sum[i] += inner(own + i / size * size, own + i % size * size, size);
    }
    has_factor(sum, factor, size);
    for (int i = 0; i < size * size; i++) root[i % size * stride + i / size] = factor[i];
}

OWN_FRAME static void describe_costs(Solver *solver, const Parameters *parameters)
{
    const Settings *settings = &solver->settings;
    real(*other)[STEADY] = solver->steady.other_root;
    memset(&solver->steady, 0, sizeof solver->steady);
    find_mean_root(settings, TRACKS_OUTPUTS ? OF_OUTPUTS : OF_STATES, TRACKED, *solver->steady.tracked_root, TRACKED);
    if (TRACKS_OUTPUTS) find_mean_root(settings, OF_STATES, STATES, *other, STEADY);
    find_mean_root(settings, OF_INPUTS, NU, &other[UNCERTAIN][UNCERTAIN], STEADY);
    for (int i = 0; i < STEADY * STEADY; i++) other[i / STEADY][i % STEADY] *= unit[STEADY_ENTRY(i % STEADY)];
    for (int i = 0; i < TRACKED; i++) {
        for (int a = 0; a < NZ; a++) {
            const real entry = TRACKS_OUTPUTS ? output_entry(parameters, 0, i, a) : (real)(i == a);
            solver->steady.outputs[i][STEADY_INDEX(a)] += entry * unit[a];
        }
        solver->steady.output_origin[i] = TRACKS_OUTPUTS ? output_at_origin(parameters, 0, i) : origin[i];
    }
}

/* One level of the target: rows * target = aims * causes. Ranks are decided in the compiler's units of a
 * steady state, as it decides them; `rows` are turned to those, and `aims` are used up. */
static void meet(Solver *solver, Vectors *free, Vectors rows, real *aims)
{
    real room[STEADY * WIDEST];
    for (int i = 0; i < rows.count * STEADY; i++) rows.at[i] /= steady_scale[i % STEADY];
    move_to_nearest(free, rows, (Vectors){*solver->steady.rest, CAUSES, STEADY}, aims, room);
    memset(aims, 0, sizeof(real) * CAUSES * WIDEST);
}

/* The directions that are left at rest, once the conserved quantities are held at their present values. */
static void come_to_rest(Solver *solver, const Parameters *parameters, Vectors *free, real *aims)
{
    real rows[UNCERTAIN][STEADY], columns[STEADY][UNCERTAIN], sums[UNCERTAIN * UNCERTAIN], room[UNCERTAIN * STEADY];
    find_balance(parameters, rows);
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int b = 0; b < STEADY; b++) columns[b][a] = (rows[a][b] *= steady_scale[a]) / steady_scale[b];
        aims[(OFFSET_AT + a) * UNCERTAIN + a] = -steady_scale[a];
    }
    meet(solver, free, (Vectors){*rows, UNCERTAIN, STEADY}, aims);

    Vectors conserved = all_directions(sums, UNCERTAIN);
    move_to_nearest(&conserved, (Vectors){*columns, STEADY, UNCERTAIN}, NO_VECTORS, 0, room);
    memset(rows, 0, sizeof rows);
    for (int i = 0; i < conserved.count; i++) {
        for (int a = 0; a < UNCERTAIN; a++) {
            const real part = vector(conserved, i)[a];
            rows[i][a] = magnitude(part) > SINGULAR ? part * steady_scale[a] : 0;
            aims[(PRESENT_AT + a) * conserved.count + i] = rows[i][a];
        }
    }
    meet(solver, free, (Vectors){*rows, conserved.count, STEADY}, aims);
}

OWN_FRAME static void design_steady_state(Solver *solver, const Parameters *parameters)
{
    real directions[STEADY * STEADY], rows[WIDEST][STEADY] = {{0}}, aims[CAUSES * WIDEST] = {0};
    Vectors free = all_directions(directions, STEADY);
    describe_costs(solver, parameters);
    come_to_rest(solver, parameters, &free, aims);
    for (int i = 0; i < free.count * STEADY && i < FREE * STEADY; i++) {
        solver->steady.free[i / STEADY][i % STEADY] = directions[i] / steady_scale[i % STEADY];
    }

    for (int i = 0; i < TRACKED; i++) {
        for (int c = 0; c < TRACKED; c++) {
            const real entry = aims[(AIMED_AT + c) * TRACKED + i] = solver->steady.tracked_root[i][c];
            add_multiple(rows[i], entry, solver->steady.outputs[c], STEADY);
        }
    }
    meet(solver, &free, (Vectors){*rows, TRACKED, STEADY}, aims);
    solver->steady.typical[0] = ROOT(inner((real *)rows, (real *)rows, TRACKED * STEADY));
    for (int is_last = 0; is_last <= 1; is_last++) {
        for (int i = 0; i < STEADY; i++) {
            for (int b = 0; b < STEADY; b++) {
                rows[i][b] = is_last ? (i == b) * steady_scale[b] : solver->steady.other_root[i][b];
                aims[(PLAIN_AT + b) * STEADY + i] = rows[i][b];
            }
        }
        meet(solver, &free, (Vectors){*rows, STEADY, STEADY}, aims);
    }
    for (int i = 0; i < CAUSES * STEADY; i++) solver->steady.rest[i / STEADY][i % STEADY] /= steady_scale[i % STEADY];
}
#endif
#endif

#endif
