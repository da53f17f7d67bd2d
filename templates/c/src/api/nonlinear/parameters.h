/* The first hidden states of a nonlinear plant: its unknown parameters, each in deviations from its
 * law's mean, and then the disturbance states of offset_free. No input moves them, so a plan has the
 * values that it starts from. */
#ifndef POLYOCP_NONLINEAR_PARAMETERS_H
#define POLYOCP_NONLINEAR_PARAMETERS_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/history.h"
#include "../core/matrices.h"
#include "../tables.h"
#include "integrator.h"

#if NONLINEAR
#if UNKNOWN
/* The size of a scaled 1 in unknown parameter j's state. */
static real unknown_unit(int j) { return unknown_deviation[j] * unit[STATES + j]; }

static real unknown_value(const real *state, int j)
{
    const real value = spec_parameters[j] + unknown_unit(j) * state[STATES + j];
    return value < unknown_range[j][0] ? unknown_range[j][0] : value > unknown_range[j][1] ? unknown_range[j][1] : value;
}
#endif

/* Writes the unknown parameters of this state into what f and h read after x and u. */
static inline void take_unknown(const real *state, real given[GIVEN])
{
    (void)state, (void)given;
#if UNKNOWN
    for (int j = 0; j < UNKNOWN; j++) given[NW + j] = unknown_value(state, j);
#endif
}

/* Before a solve, from the state that it starts from. */
static inline void plan_with_estimates(Parameters *parameters)
{
    for (int k = 0; UNKNOWN && k < COUNT(parameters->w_mean); k++) take_unknown(parameters->x0, parameters->w_mean[k]);
}

/* What offset_free's disturbance states add to state a in a step, scaled. */
static inline real disturbance_push(const real *state, int a)
{
    real push = 0;
    for (int b = STATES + UNKNOWN; b < UNCERTAIN; b++) push += AT(spec_dynamics, 0)[a][b] * state[b];
    return push;
}

/* Gives f's linearisation at z its columns for the hidden states, whose values are those of `state`.
 * Then the next state is offset + dynamics z, for any z. */
static inline void complete_linearisation(Linearisation *step, const real z[NZ], const real *state,
    real offset[STATES])
{
    real point[NZ];
    memcpy(point, z, sizeof point);
    for (int b = STATES; b < UNCERTAIN; b++) point[b] = state[b];
    for (int a = 0; a < STATES; a++) {
#if UNKNOWN
        for (int j = 0; j < UNKNOWN; j++) step->dynamics[a][STATES + j] = step->gain[a][NW + j] * unknown_unit(j);
#endif
        for (int b = STATES + UNKNOWN; b < UNCERTAIN; b++) step->dynamics[a][b] = AT(spec_dynamics, 0)[a][b];
        if (OFFSET_FREE) step->next[a] += disturbance_push(state, a);
        offset[a] = step->next[a] - inner(step->dynamics[a], point, NZ);
    }
}

/* Gives the engine step k's linearisation at z. */
static inline void keep_linearisation(Parameters *parameters, int k, const real z[NZ], Linearisation *step)
{
    complete_linearisation(step, z, parameters->x0, parameters->offset[k]);
    for (int a = 0; a < STATES; a++) {
        memcpy(parameters->w_gain[k][a], step->gain[a], sizeof parameters->w_gain[k][a]);
        for (int b = 0; b < NZ; b++) set_dynamics(parameters, k, a, b, step->dynamics[a][b]);
    }
}
#endif

#endif
