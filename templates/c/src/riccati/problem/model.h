/* Where the matrices, and all that is worked out from them, are read: in constant tables, or where
 * the spec lets them change, in the parameters and the workspace.
 *
 * Offers: use_model, normal, noise_column
 */
#ifndef RICCATI_PROBLEM_MODEL_H
#define RICCATI_PROBLEM_MODEL_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/problem/data.h"
#include "riccati/problem/types.h"

#define MODEL_CHANGES (DYNAMICS_CHANGE || COST_CHANGES)

#if DYNAMICS_CHANGE
#define DYNAMICS(model, k) (model)->dynamics[k]
#define DYNAMICS_BY_COLUMN(model, k) (model)->dynamics_by_column[k]
#else
#define DYNAMICS(model, k) AT(dynamics, k)
#define DYNAMICS_BY_COLUMN(model, k) AT(dynamics_by_column, k)
#endif

#if COST_CHANGES
#define COST_ROOT(model, k) (model)->cost_root[k]
#define COST_BY_COLUMN(model, k) (model)->cost_by_column[k]
#else
#define COST_ROOT(model, k) AT_OR_FINAL(cost_root, k)
#define COST_BY_COLUMN(model, k) AT_OR_FINAL(cost_by_column, k)
#endif

#if MODEL_CHANGES
#define MODEL(work) (work)->model
#define REACH(work) (work)->reach
#define STIFFNESS(work) (work)->stiffness
#define ADVANCE(work) (work)->advance
#define STATE_REACH(work) (work)->reach_of_states

INLINE void use_model(Work *work, const Parameters *parameters) { work->model = parameters; }
#else
#define MODEL(work) ((void)(work), (const Parameters *)0)
#define REACH(work) ((void)(work), row_reach)
#define STIFFNESS(work) ((void)(work), row_stiffness)
#define ADVANCE(work) ((void)(work), row_advance)
#define STATE_REACH(work) ((void)(work), state_reach)

INLINE void use_model(Work *work, const Parameters *parameters) { (void)work, (void)parameters; }
#endif

#if HAS_HOLDS
#define IS_HELD(k) held_steps[k]
#else
#define IS_HELD(k) ((void)(k), 0)
#endif

/* The mean has unconstrained gains of its own if a control horizon holds its input at some steps,
 * or if its cost has a nonlinear plant's curvature. The spread has neither. */
#if HAS_CURVATURE
#define IS_CURVED(work) (work)->is_curved
#else
#define IS_CURVED(work) 0
#endif
#define HAS_MEAN_GAINS(work) (HAS_HOLDS || IS_CURVED(work))
#if HAS_HOLDS || HAS_CURVATURE
#define MEAN_GAINS(work) (HAS_MEAN_GAINS(work) ? (work)->blocked : (work)->free)
#else
#define MEAN_GAINS(work) (work)->free
#endif

INLINE const real *normal(const Work *work, int i)
{
#if ROWS_CHANGE
    return work->model->normals[normal_index[i]];
#else
    return (void)work, AT(normals, normal_index[i]);
#endif
}

/* A column of the spread that enters after step k. */
INLINE const real *noise_column(const Parameters *parameters, int k, int c)
{
#if HAS_RUN_TIME_NOISE
    return parameters->noise[k][c];
#else
    return (void)parameters, AT(noise, k)[c];
#endif
}

#endif
