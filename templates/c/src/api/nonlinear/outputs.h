/* Nonlinear outputs along a plan. Each step has its own linearisation, and from it its own rows, prices
 * and cost. At the plan that they are made at, these have the values of the nonlinear problem. */
#ifndef POLYOCP_NONLINEAR_OUTPUTS_H
#define POLYOCP_NONLINEAR_OUTPUTS_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/outputs.h"
#include "../tables.h"
#include "../target/folding.h"
#include "sensing.h"

#if NONLINEAR_OUTPUTS
/* Of a plan whose steps lie `stride` apart. Step N has the last input, for the outputs that do not read it. */
static void point_of_step(const real *plan, int stride, int k, real z[NZ])
{
    memcpy(z, plan + k * stride, sizeof(real) * NX);
    memcpy(z + NX, plan + (k < N ? k : N - 1) * stride + NX, sizeof(real) * NU);
}

/* What row i's outputs have at the origin, beyond what the spec's typical slopes give them. */
static inline real row_move(const Parameters *parameters, int i)
{
    const real *at_origin = parameters->output_map[row_stage[i]].at_origin;
    real move = 0;
    for (int o = 0; o < NY; o++) move += normal_outputs[row_normal[i]][o] * (at_origin[o] - spec_output_origin[o]);
    return move;
}

/* Each row is the spec's, and what its step's linearisation adds to that. */
static void linearise_rows(Solver *solver)
{
    Parameters *parameters = &solver->parameters;
    for (int r = 0; r < NONLINEAR_ROWS; r++) {
        const int i = nonlinear_row[r], n = row_normal[i];
        const real move = row_move(parameters, i);
        memcpy(parameters->normals[n], normals[n], sizeof normals[n]);
        for (int o = 0; o < NY; o++) {
            const real share = normal_outputs[n][o], *slopes = parameters->output_map[row_stage[i]].slopes[o];
            for (int a = 0; share != 0 && a < NZ; a++) parameters->normals[n][a] += share * (slopes[a] - spec_outputs[o][a]) * unit[a];
        }
        parameters->lower[i] = solver->settings.parameters.lower[i] - move;
        parameters->upper[i] = solver->settings.parameters.upper[i] - move;
    }
}

/* What the prices and the tail costs charge for the outputs' offsets. */
static real cost_of_offsets(const Solver *solver)
{
    const Parameters *parameters = &solver->parameters;
    real cost = 0;
    (void)parameters;
#if qy_IS_SETTABLE
    for (int k = 0; k < N + !FEED_THROUGH; k++) {
        const OutputMap *map = &parameters->output_map[k];
        for (int o = 0; o < NY; o++) {
            cost += solver->settings.qy[k][o] * (map->at_origin[o] - inner(map->slopes[o], origin, NZ)) / COST_UNIT;
        }
    }
#endif
#if TAIL_ROWS
    for (int t = 0; t < TAIL_ROWS; t++) cost += tail_weight[t] * row_move(parameters, tail_row[t]);
#endif
    return cost;
}

/* Linearises the outputs and their rows. Returns whether the plan is in the outputs' domain. */
static int map_outputs(Solver *solver, const real *plan, int stride)
{
    Parameters *parameters = &solver->parameters;
    for (int k = 0; k <= N; k++) {
        OutputMap *map = &parameters->output_map[k];
        real z[NZ];
        point_of_step(plan, stride, k, z);
        if (!linearise_outputs_at(z, parameters->x0, parameters->w_mean[k], map)) return 0;
        for (int o = 0; k == N && o < NY; o++) { /* there is no U(N) */
            for (int a = NX; a < NZ; a++) map->at_origin[o] += map->slopes[o][a] * unit[a] * z[a], map->slopes[o][a] = 0;
        }
    }
    linearise_rows(solver);
    return 1;
}

/* The same, with the prices and the cost too. */
OWN_FRAME static int linearise_outputs(Solver *solver, real plan[N + 1][NZ])
{
    Parameters *parameters = &solver->parameters;
    if (!map_outputs(solver, (const real *)plan, NZ)) return 0;
    price_outputs(solver);
    parameters->offset_cost = cost_of_offsets(solver);
#if FOLDS_EACH_LINEARISATION
    real missed = 0;
    for (int k = 0; k <= N; k++) fold_or_repeat(solver, parameters, k, 0, 0, &missed);
#endif
    return 1;
}

/* The most by which the linearised outputs miss the true ones along a plan, beside their typical size
 * or their range over it. Not finite outside the domain. */
static real output_miss(const Solver *solver, real plan[N + 1][NZ])
{
    const Parameters *parameters = &solver->parameters;
    real least[NY], most[NY], missed[NY] = {0}, miss = 0;
    for (int k = 0; k <= N; k++) {
        real z[NZ], point[ARGUMENTS], y[NY];
        point_of_step((const real *)plan, NZ, k, z);
        unscale_point(z, parameters->w_mean[k], point);
        output_values(point, y);
        if (!all_finite(y, NY)) return (real)NAN;
        for (int o = 0; o < NY; o++) {
            const OutputMap *map = &parameters->output_map[k];
            real gap = y[o] - map->at_origin[o], terms = magnitude(y[o]), of_inputs = 0;
            for (int a = 0; a < NZ; a++) {
                gap -= map->slopes[o][a] * unit[a] * z[a];
                terms += magnitude(map->slopes[o][a] * unscaled(z[a], a));
                if (a >= NX) of_inputs += magnitude(spec_outputs[o][a]);
            }
            if (k == N && of_inputs > 0) continue;
            gap = magnitude(gap) - 8 * ROUNDOFF * terms;
            if (gap > missed[o]) missed[o] = gap;
            if (k == 0 || y[o] < least[o]) least[o] = y[o];
            if (k == 0 || y[o] > most[o]) most[o] = y[o];
        }
    }
    for (int o = 0; o < NY; o++) {
        const real size = most[o] - least[o] > output_size[o] ? most[o] - least[o] : output_size[o];
        if (output_size[o] > 0 && missed[o] > miss * size) miss = missed[o] / size;
    }
    return miss;
}
#else
#define map_outputs(solver, plan, stride) 1
#define linearise_outputs(solver, plan) 1
#define output_miss(solver, plan) 0
#endif

#endif
