/* Folds a step's weights and references into the engine's one cost |root (z - reference)|^2. The root is
 * the compiler's unless a matrix that it depends on may change. */
#ifndef POLYOCP_TARGET_COST_H
#define POLYOCP_TARGET_COST_H

#include <string.h>

#include "../algebra/nearest.h"
#include "../algebra/triangle.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/outputs.h"
#include "../core/weights.h"
#include "../tables.h"
#include "references.h"
#include "steady_state.h"

#if COST_CHANGES
#define OF_WEIGHTS (STATES + 2 * NU + NY * TRACKS_OUTPUTS)
#define RESIDUALS (TERMINAL_ROWS > OF_WEIGHTS ? TERMINAL_ROWS : OF_WEIGHTS)

/* The cost is the sum of (row z - aim)^2 over these. Column 0 has the aims, and the others the rows. */
typedef struct {
    real columns[1 + NZ][RESIDUALS];
    int count;
} Residuals;

/* What a step's costs are measured from, scaled. The outputs are not, and start at the origin's. */
typedef struct {
    real states[STEADY], outputs[NY], others[STEADY];
    int follows_state; /* whether `others` is the target, which moves with the disturbance states */
} Aims;

static void find_aims(const Solver *solver, const Parameters *parameters, int k,
    const TargetCorrection *correction, Aims *aims)
{
    memset(aims, 0, sizeof *aims);
    (void)solver, (void)parameters, (void)k, (void)correction;
#if HAS_TARGETS
    plain_reference(solver, k, aims->states);
    memcpy(aims->others, aims->states, sizeof aims->others);
    for (int i = 0; TRACKS_OUTPUTS && i < NY; i++) {
        aims->outputs[i] = reference_from(solver, k, Y_REF_AT + i, output_at_origin(parameters, k, i));
    }
#endif
#if HAS_STEADY_STATE
    aims->follows_state = OFFSET_FREE || k == N;
#if NONLINEAR_TARGET
    const real *shift = solver->target.shift[k];
    memcpy(aims->others, solver->target.state[k], sizeof aims->others);
#else
    const real *shift = correction ? correction->shift : 0;
    real causes[CAUSES];
    if (aims->follows_state) find_target(solver, parameters, k, 0, causes, aims->others);
    for (int b = 0; correction && b < STEADY; b++) aims->others[b] += correction->move[b];
#endif
    for (int i = 0; shift && i < TRACKED; i++) {
        if (TRACKS_OUTPUTS) aims->outputs[i] += shift[i];
        else aims->states[i] += shift[i] * per_unit[i];
    }
#endif
}

static void add_residual(Residuals *residuals, const real row[NZ], real aim)
{
    if (inner(row, row, NZ) == 0) return;
    residuals->columns[0][residuals->count] = aim;
    for (int a = 0; a < NZ; a++) residuals->columns[1 + a][residuals->count] = row[a];
    residuals->count++;
}

/* A residual of what is not tracked. It uses `row` up. */
static void add_other(const Solver *solver, Residuals *residuals, real row[NZ], const Aims *aims)
{
    real on_steady[STEADY] = {0};
    for (int a = 0; a < NZ; a++) on_steady[STEADY_INDEX(a)] += row[a];
#if HAS_STEADY_STATE
    const real rounding = SINGULAR / 100 * ROOT(inner(row, row, NZ));
    for (int a = 0; aims->follows_state && a < UNCERTAIN; a++) {
        row[a] -= inner(on_steady, solver->steady.rest[PRESENT_AT + a], STEADY);
        if (magnitude(row[a]) <= rounding) row[a] = 0;
    }
#endif
    (void)solver;
    add_residual(residuals, row, inner(on_steady, aims->others, STEADY));
}

/* The residual of column c of a weight's factor at step k. */
static void add_column(const Solver *solver, const Parameters *parameters, Residuals *residuals,
    int k, int weight, int c, const Aims *aims)
{
    const real *factor = weight_factor(&solver->settings, weight, k);
    const int size = weight_size(weight), first = weight == OF_STATES ? 0 : NX;
    real row[NZ] = {0}, aim = 0;
    for (int i = 0; i < size; i++) {
        const real entry = factor[i * size + c] / ROOT(COST_UNIT);
        if (entry == 0) continue;
        if (weight == OF_OUTPUTS) {
            for (int a = 0; a < NZ; a++) row[a] += entry * output_entry(parameters, k, i, a) * unit[a];
            aim += entry * aims->outputs[i];
        } else {
            row[first + i] = entry * unit[first + i];
            if (weight == OF_RATES) row[last_input[i]] -= row[NX + i];
            if (weight == OF_STATES) aim += row[i] * aims->states[i];
        }
    }
    if (weight == OF_INPUTS || (weight == OF_STATES && TRACKS_OUTPUTS)) add_other(solver, residuals, row, aims);
    else add_residual(residuals, row, aim);
}

static void list_residuals(const Solver *solver, const Parameters *parameters, int k, const Aims *aims,
    Residuals *residuals)
{
    residuals->count = 0;
#if TERMINAL_ROWS
    for (int i = 0; k == N && i < TERMINAL_ROWS; i++) {
        real row[NZ];
        memcpy(row, terminal_root[i], sizeof row);
        add_other(solver, residuals, row, aims);
    }
    if (k == N) return;
#endif
    for (int weight = 0; weight < WEIGHTS; weight++) {
        /* There is no U(N), and with feed-through no Y(N). */
        const int has_final = weight == OF_STATES || (weight == OF_OUTPUTS && !FEED_THROUGH);
        for (int c = 0; (k < N || has_final) && c < weight_size(weight); c++) {
            add_column(solver, parameters, residuals, k, weight, c, aims);
        }
    }
}

/* The least z that meets each line's aim, which is its first entry. It uses the lines up. Substitution
 * would divide by a pivot that may be tiny, as that of a state which an output barely sees. */
static void find_reference(real lines[NZ][1 + NZ], real reference[NZ])
{
    memset(reference, 0, sizeof(real) * NZ);
    for (int a = NZ - 1; a >= 0; a--) {
        const real *row = lines[a] + 1, square = inner(row, row, NZ);
        if (square == 0) continue;
        add_multiple(reference, lines[a][0] / square, row, NZ);
        for (int b = 0; b < a; b++) {
            const real before = inner(lines[b] + 1, lines[b] + 1, NZ);
            if (before == 0) continue;
            add_multiple(lines[b], -inner(lines[b] + 1, row, NZ) / square, lines[a], 1 + NZ);
            if (inner(lines[b] + 1, lines[b] + 1, NZ) < ROUNDOFF * ROUNDOFF * 1000 * before) memset(lines[b], 0, sizeof lines[b]);
        }
    }
}

/* Returns the cost that no z avoids. */
OWN_FRAME static real fold_step(const Solver *solver, Parameters *parameters, int k,
    const TargetCorrection *correction)
{
    Aims aims;
    Residuals residuals;
    real root[1 + NZ][1 + NZ] = {{0}};
    find_aims(solver, parameters, k, correction, &aims);
    list_residuals(solver, parameters, k, &aims, &residuals);
    triangularise(residuals.columns[NZ], NZ + HAS_TARGETS, -RESIDUALS, residuals.count, &root[NZ][NZ], -1, -(1 + NZ));
    for (int a = 0; a < NZ; a++) {
        const real *line = root[1 + a] + 1;
        for (int b = 0; b <= a; b++) parameters->cost_root[k][a][b] = parameters->cost_by_column[k][b][a] = line[b];
    }
    if (HAS_TARGETS) find_reference(root + 1, parameters->reference[k]);
    return root[0][0] * root[0][0];
}

static int has_the_last_cost(const Solver *solver, const Parameters *parameters, int k)
{
    int same = !HAS_STEADY_STATE || !memcmp(parameters->offset[k], parameters->offset[k - 1], sizeof parameters->offset[k]);
    for (int weight = 0; same && weight < WEIGHTS; weight++) {
        const size_t bytes = sizeof(real) * weight_size(weight) * weight_size(weight);
        same = !memcmp(weight_factor(&solver->settings, weight, k), weight_factor(&solver->settings, weight, k - 1), bytes);
    }
    return same;
}

static void repeat_root(Parameters *parameters, int k)
{
    memcpy(parameters->cost_root[k], parameters->cost_root[k - 1], sizeof parameters->cost_root[k]);
    memcpy(parameters->cost_by_column[k], parameters->cost_by_column[k - 1], sizeof parameters->cost_by_column[k]);
}

#elif HAS_TARGETS
/* A row of the compiler's maps takes the references, then a correction if there may be one, and a 1. */
#define MAPPED COUNT(to_reference[0][0])

static real mapped(const real row[MAPPED], const real references[REFERENCES], const TargetCorrection *correction)
{
    real sum = row[MAPPED - 1] + inner(row, references, REFERENCES);
    (void)correction;
#if LIMITS_TARGET
    if (correction) sum += inner(row + REFERENCES, correction->move, STEADY);
    if (correction) sum += inner(row + REFERENCES + STEADY, correction->shift, TRACKED);
#endif
    return sum;
}

static real fold_step(const Solver *solver, Parameters *parameters, int k, const TargetCorrection *correction)
{
    const real *references = solver->settings.references[k];
    real missed = 0;
    for (int a = 0; a < NZ; a++) parameters->reference[k][a] = mapped(AT_OR_FINAL(to_reference, k)[a], references, correction);
    for (int i = 0; i < COUNT(to_missed[0]); i++) {
        const real part = mapped(AT_OR_FINAL(to_missed, k)[i], references, correction);
        missed += part * part;
    }
    return missed;
}

static int has_the_last_cost(const Solver *solver, const Parameters *parameters, int k)
{
    (void)solver, (void)parameters, (void)k;
    return COUNT(to_reference) == 2 && COUNT(to_missed) == 2;
}

static void repeat_root(Parameters *parameters, int k) { (void)parameters, (void)k; }
#endif

#endif
