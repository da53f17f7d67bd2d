/* What every part of the API uses: its types, its results, and the way between the spec's units
 * and scaled ones. */
#ifndef POLYOCP_CORE_COMMON_H
#define POLYOCP_CORE_COMMON_H

#include "../tables.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The solver relies on infinities and NaNs: build it without -ffast-math or -Ofast."
#endif

typedef API(solver) Solver;
typedef API(settings_) Settings;
typedef API(status) Status;

#define OK API_CONSTANT(OK)
#define REFUSED API_CONSTANT(INVALID_INPUT)
#define NO_SOLUTION API_CONSTANT(NO_SOLUTION)
#define NO_ENGINE API_CONSTANT(ENGINE_NONE)
#define BY_RICCATI API_CONSTANT(ENGINE_RICCATI)
#define BY_CONIC API_CONSTANT(ENGINE_CVXPYGEN)

/* How far a nonlinear plant is iterated: until the plan is near the model, or to a fixed point. */
enum { UNTIL_TRUSTED, UNTIL_CONVERGED };

/* A reading this large, in typical values, is taken for a fault. */
#define ABSURD ((real)(SINGLE_PRECISION ? 1e15 : 1e100))

/* For functions with large arrays, which must not lie on the stack under a solve. */
#ifdef __GNUC__
#define OWN_FRAME __attribute__((noinline))
#else
#define OWN_FRAME
#endif

/* Between the spec's units and scaled ones, for the mean of z[a] and for a bound of row i. */
static real scaled(real value, int a) { return (value - origin[a]) * per_unit[a]; }

static real unscaled(real value, int a) { return origin[a] + unit[a] * value; }

static real scaled_bound(real bound, int i)
{
    return (bound - kind_origin[row_kind[i]]) / kind_unit[row_kind[i]];
}

/* Row i's coefficients on z, and what the sensors read of the state. They follow C, if that changes. */
#if C_IS_SETTABLE || NONLINEAR_OUTPUTS
#define OF_C(parameters, table) (parameters)->table
#else
#define OF_C(parameters, table) ((void)(parameters), table)
#endif
#define NORMAL(parameters, i) OF_C(parameters, normals)[row_normal[i]]
#define SENSORS(parameters) OF_C(parameters, sensors)
#define SENSOR_ORIGIN(parameters) OF_C(parameters, sensor_origin)

/* The part of the mean's cost that no z changes, and which no engine's cost has. Scaled. */
static inline real constant_part(const Parameters *parameters)
{
    real cost = 0;
    (void)parameters;
#if HAS_PRICES
    for (int k = 0; k <= N; k++) {
        for (int a = 0; a < NZ; a++) cost += parameters->price[k][a] * (origin[a] * per_unit[a]);
    }
#endif
#if HAS_TARGETS
    cost += parameters->missed_cost;
#endif
#if NONLINEAR_OUTPUTS
    cost += parameters->offset_cost;
#endif
    return cost;
}

static int row_count(int constraint) { return group_start[constraint + 1] - group_start[constraint]; }

static int row_of(int constraint, int index) { return group_rows[group_start[constraint] + index]; }

static real row_mean(const Solver *solver, int i)
{
    real mean = 0;
    for (int a = 0; a < NZ; a++) mean += NORMAL(&solver->parameters, i)[a] * solver->result.mean[row_stage[i]][a];
    return mean;
}

#endif
