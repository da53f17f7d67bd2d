/* The setters for the weights. The cost's root has two blocks: one for the plant's states, and one
 * for the hidden states and the inputs, which R shares with the weight on the rates. */
#ifndef POLYOCP_SETTERS_WEIGHTS_H
#define POLYOCP_SETTERS_WEIGHTS_H

#include <string.h>

#include "../algebra/semidefinite.h"
#include "../algebra/triangle.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../filter/horizon.h"
#include "../tables.h"
#include "../target/references.h"
#include "arguments.h"

#if COST_CHANGES
#define HIDDEN (NX - STATES)
#define BLOCK (STATES > HIDDEN + NU ? STATES : HIDDEN + NU)

enum { ON_STATES, ON_INPUTS }; /* the values of `of_inputs` */

/* A factor of the weight on `size` entries of z from `first` on, scaled. */
static int has_scaled_factor(const real *weight, int first, int size, real *factor)
{
    int is_diagonal = 1;
    if (!all_finite(weight, size * size)) return 0;
    memset(factor, 0, sizeof(real) * size * size);
    for (int a = 0; a < size; a++) {
        for (int b = 0; b < size; b++) {
            is_diagonal &= a == b ? weight[a * size + b] >= 0 : weight[a * size + b] == 0;
        }
    }
    for (int a = 0; is_diagonal && a < size; a++) factor[a * size + a] = ROOT(weight[a * size + a]);
    if (!is_diagonal && !has_factor(weight, factor, size)) return 0;
    for (int a = 0; a < size; a++) {
        for (int c = 0; c < size; c++) {
            const real entry = factor[a * size + c] *= unit[first + a] / ROOT(COST_UNIT);
            if (!(entry < ABSURD && entry > -ABSURD)) return 0;
        }
    }
    return 1;
}

/* Step k's block of the root, lower triangular, from that factor and the rates' own. */
static void find_block(const real *factor, int k, int of_inputs, real block[BLOCK][BLOCK])
{
    const int rates = of_inputs ? HIDDEN : 0, own = of_inputs ? NU : STATES, last = rates + own - 1;
    real columns[BLOCK][BLOCK] = {{0}};
    for (int a = 0; a <= last; a++) {
        for (int c = 0; c < rates; c++) columns[a][c] = AT(rate_root, k)[c][a];
        for (int c = 0; a >= rates && c < own; c++) {
            columns[a][rates + c] = factor[(a - rates) * own + c];
        }
    }
    memset(block, 0, sizeof columns);
    triangularise(columns[last], last + 1, -BLOCK, last + 1, &block[last][last], -1, -BLOCK);
}

/* For `steps` steps from `start` on. */
static Status take_weights(Solver *solver, const real *weights, int count, int start, int steps,
    int of_inputs)
{
    Settings *settings = &solver->settings;
    const int size = of_inputs ? NU : STATES, first = of_inputs ? STATES : 0;
    const int width = of_inputs ? HIDDEN + NU : STATES;
    real factor[BLOCK * BLOCK], block[BLOCK][BLOCK];
    if (!weights || (count != 1 && count != steps)) return REFUSED;
    for (int k = 0; k < count; k++) {
        if (!has_scaled_factor(weights + k * size * size, of_inputs ? NX : 0, size, factor)) {
            return REFUSED;
        }
    }
    for (int k = 0; k < steps; k++) {
        if (count > 1) {
            has_scaled_factor(weights + k * size * size, of_inputs ? NX : 0, size, factor);
        }
        if (k == 0 || count > 1 || COUNT(rate_root) > 1) find_block(factor, k, of_inputs, block);
        for (int a = 0; a < width; a++) {
            for (int b = 0; b <= a; b++) {
#if HAS_TARGETS
                settings->plain_root[start + k][first + a][first + b] = block[a][b];
#else
                settings->parameters.cost_root[start + k][first + a][first + b] = block[a][b];
                settings->parameters.cost_by_column[start + k][first + b][first + a] = block[a][b];
#endif
            }
        }
    }
#if HAS_TARGETS
    solver->changed |= CHANGED_TARGETS;
    if (HAS_FILTER && !of_inputs) fold_references(settings);
#endif
#if HAS_FILTER
    if (!of_inputs) change_error(solver); /* the estimate's error has a cost under Q */
#endif
    solver->changed |= CHANGED_MODEL;
    return OK;
}

static void start_weights(Solver *solver)
{
    take_weights(solver, (const real *)spec_Q, COUNT(spec_Q), 0, N, ON_STATES);
    take_weights(solver, (const real *)spec_R, COUNT(spec_R), 0, N, ON_INPUTS);
    take_weights(solver, (const real *)spec_QN, 1, N, 1, ON_STATES);
}
#endif

#if Q_IS_SETTABLE
Status API(set_Q)(Solver *solver, const real *Q, int count)
{
    if (take_weights(solver, Q, count, 0, N, ON_STATES) != OK) return REFUSED;
    if (!QN_IS_Q || solver->settings.own_QN) return OK;
    return take_weights(solver, for_stage(Q, count, N - 1, STATES * STATES), 1, N, 1, ON_STATES);
}
#endif

#if R_IS_SETTABLE
Status API(set_R)(Solver *solver, const real *R, int count)
{
    return take_weights(solver, R, count, 0, N, ON_INPUTS);
}
#endif

#if QN_IS_SETTABLE
Status API(set_QN)(Solver *solver, const real *QN)
{
    if (take_weights(solver, QN, 1, N, 1, ON_STATES) != OK) return REFUSED;
    solver->settings.own_QN = 1;
    return OK;
}
#endif

#endif
