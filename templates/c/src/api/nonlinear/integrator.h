/* One sample of a nonlinear plant by the classical Runge-Kutta method, and its exact Jacobian. */
#ifndef POLYOCP_NONLINEAR_INTEGRATOR_H
#define POLYOCP_NONLINEAR_INTEGRATOR_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "model.h"

#if NONLINEAR
/* For each state: its derivatives by (x, u, w), and then its value. */
#define VALUE ARGUMENTS
#define TANGENT ((ARGUMENTS + 4) / 4 * 4)
typedef real Tangents[STATES][TANGENT];

static const real stage_weight[4] = {(real)1 / 6, (real)1 / 3, (real)1 / 3, (real)1 / 6};
static const real stage_reach[4] = {(real)0.5, (real)0.5, 1, 0}; /* of the next stage */

/* Replaces the state in `point`, which is (x, u, w), by the next. */
static void integrate(real point[ARGUMENTS])
{
    real start[STATES], slope[STATES];
    if (!IS_CONTINUOUS) {
        model_values(point, slope);
        memcpy(point, slope, sizeof slope);
    }
    for (int step = 0; IS_CONTINUOUS && step < SUBSTEPS; step++) {
        real sum[STATES] = {0};
        memcpy(start, point, sizeof start);
        for (int stage = 0; stage < 4; stage++) {
            model_values(point, slope);
            for (int a = 0; a < STATES; a++) {
                sum[a] += stage_weight[stage] * slope[a];
                point[a] = start[a] + SUBSTEP
                    * (stage < 3 ? stage_reach[stage] * slope[a] : sum[a]);
            }
        }
    }
}

/* The chain rule gives 0 / 0 where a root's argument rests at zero, as in sqrt(fmax(x, 0)). */
static real slope_by_differences(const real point[ARGUMENTS], int a, int b)
{
    const real size = point[b] > 0 ? point[b] : -point[b];
    const real h = (real)(SINGLE_PRECISION ? 1e-3 : 1e-7) * (size > 0 ? size : 1);
    real moved[ARGUMENTS], above[STATES], below[STATES];
    memcpy(moved, point, sizeof moved);
    moved[b] = point[b] + h;
    model_values(moved, above);
    moved[b] = point[b] - h;
    model_values(moved, below);
    return (above[a] - below[a]) / (2 * h);
}

/* f at these states and at the inputs and disturbances in `point`, by the chain rule. */
static void apply_model(Tangents states, real point[ARGUMENTS], Tangents out)
{
    real found[STATES + SLOPES];
    for (int a = 0; a < STATES; a++) point[a] = states[a][VALUE];
    model_slopes(point, found);
    memset(out, 0, sizeof(Tangents));
    for (int e = 0; e < SLOPES; e++) {
        const int a = slope_row[e], b = slope_column[e];
        const real slope = isnan(found[STATES + e])
            ? slope_by_differences(point, a, b) : found[STATES + e];
        if (b >= STATES) out[a][b] += slope;
        for (int c = 0; b < STATES && c < TANGENT; c++) out[a][c] += slope * states[b][c];
    }
    for (int a = 0; a < STATES; a++) out[a][VALUE] = found[a];
}

/* Uses `point` up. */
static void integrate_tangents(real point[ARGUMENTS], Tangents next)
{
    Tangents states = {{0}}, slope;
    for (int a = 0; a < STATES; a++) states[a][a] = 1, states[a][VALUE] = point[a];
    if (!IS_CONTINUOUS) apply_model(states, point, next);
    for (int step = 0; IS_CONTINUOUS && step < SUBSTEPS; step++) {
        Tangents sum = {{0}};
        memcpy(next, states, sizeof states);
        for (int stage = 0; stage < 4; stage++) {
            apply_model(states, point, slope);
            for (int a = 0; a < STATES; a++) {
                for (int c = 0; c < TANGENT; c++) {
                    sum[a][c] += stage_weight[stage] * slope[a][c];
                    states[a][c] = next[a][c]
                        + SUBSTEP * (stage < 3 ? stage_reach[stage] * slope[a][c] : sum[a][c]);
                }
            }
        }
    }
    if (IS_CONTINUOUS) memcpy(next, states, sizeof states);
}

static void unscale_point(const real z[NZ], const real w[GIVEN], real point[ARGUMENTS])
{
    for (int a = 0; a < STATES; a++) point[a] = unscaled(z[a], a);
    for (int j = 0; j < NU; j++) point[STATES + j] = unscaled(z[NX + j], NX + j);
    memcpy(point + STATES + NU, w, sizeof(real) * GIVEN);
}

/* One step about a point, scaled: the next state is next + dynamics (z - the point) + gain (W - w). */
typedef struct {
    real next[STATES], dynamics[STATES][NZ], gain[STATES][NW + UNKNOWN];
} Linearisation;

/* Returns whether the point is in the model's domain. */
static int linearise_at(const real z[NZ], const real w[GIVEN], Linearisation *found)
{
    real point[ARGUMENTS];
    Tangents next;
    int finite = 1;
    unscale_point(z, w, point);
    integrate_tangents(point, next);
    for (int a = 0; a < STATES; a++) {
        found->next[a] = scaled(next[a][VALUE], a);
        for (int b = 0; b < NZ; b++) {
            const real entry = b < STATES ? next[a][b] : b < NX ? 0 : next[a][STATES + b - NX];
            found->dynamics[a][b] = entry * per_unit[a] * unit[b];
        }
        for (int j = 0; j < NW + UNKNOWN; j++) found->gain[a][j] = next[a][STATES + NU + j] * per_unit[a];
        finite &= all_finite(next[a], VALUE + 1);
    }
    return finite;
}
#endif

#endif
