/* Tail costs in the Riccati engine. Each is a soft upper side that must yield, for its price is then
 * linear in mean + gamma sigma. So its bound lies `tail_depth` below zero: deep enough for every such
 * side to yield, and no deeper than need be, as tolerances are relative to the whole cost. */
#ifndef POLYOCP_CORE_TAIL_COSTS_H
#define POLYOCP_CORE_TAIL_COSTS_H

#include "../tables.h"
#include "common.h"

#if TAIL_ROWS
#define FIRST_DEPTH 4
#define MOST_DEPTHS 12
/* The most that breaking ties may cost, as a share of the tail costs' size. */
#define TIE_SHARE ((real)1e-6)

/* Over the last result's tail costs: the least mean + gamma sigma, and the largest size of one. */
static void measure_tails(const Solver *solver, real *least, real *size)
{
    *least = *size = 0;
    for (int t = 0; t < TAIL_ROWS; t++) {
        const int i = tail_row[t];
        const real mean = row_mean(solver, i), distance = mean < 0 ? -mean : mean;
        const real back_off = GAMMA(&solver->parameters, i, UPPER) * solver->result.sigma[i];
        if (mean + back_off < *least) *least = mean + back_off;
        if (distance + back_off > *size) *size = distance + back_off;
    }
}

/* Puts their bounds at the present depth, and returns whether that moved them. */
static int place_tail_bounds(Solver *solver)
{
    if (!(solver->tail_depth > 0)) solver->tail_depth = FIRST_DEPTH;
    const int moved = solver->parameters.upper[tail_row[0]] != -solver->tail_depth;
    for (int t = 0; t < TAIL_ROWS; t++) solver->parameters.upper[tail_row[t]] = -solver->tail_depth;
    return moved;
}

/* Whether the depth suited the optimum just found. If not, it is changed for another attempt. */
static int suits_depth(Solver *solver, int may_shrink)
{
    real least, size;
    measure_tails(solver, &least, &size);
    const int too_shallow = least < (real)-0.99 * solver->tail_depth;
    const int too_deep = may_shrink && size > (real)1e-9 && solver->tail_depth > 16 * size;
    if (too_shallow || too_deep) solver->tail_depth = (too_shallow ? 8 : 4) * size;
    return !too_shallow && !too_deep;
}

/* Whether the weight that breaks ties is all that holds the inputs, as in an unbounded problem. */
static int leans_on_tie_break(const Solver *solver)
{
    real squares = 0, weights = 0;
    for (int k = 0; TIE_BREAK > 0 && k < N; k++) {
        for (int a = NX; a < NZ; a++) {
            const real missed = solver->result.mean[k][a] - solver->parameters.reference[k][a];
            squares += missed * missed;
        }
    }
    for (int t = 0; t < TAIL_ROWS; t++) weights += tail_weight[t];
    return TIE_BREAK * squares > TIE_SHARE * weights * (1 + solver->tail_depth);
}

/* What takes the engine's cost to that of the spec's bounds. */
static real tail_cost_shift(const Solver *solver)
{
    real shift = 0;
    for (int t = 0; t < TAIL_ROWS; t++) {
        const int i = tail_row[t];
        shift += tail_weight[t] * (solver->parameters.upper[i] - kind_bounds[row_kind[i]][1]);
    }
    return shift;
}
#endif

#endif
