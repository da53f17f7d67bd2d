/* Brings the engine's cost up to date over the horizon. */
#ifndef POLYOCP_TARGET_FOLDING_H
#define POLYOCP_TARGET_FOLDING_H

#include <string.h>

#include "../core/common.h"
#include "../core/engines.h"
#include "../core/matrices.h"
#include "../core/outputs.h"
#include "../filter/horizon.h"
#include "../tables.h"
#include "cost.h"
#include "limits.h"
#include "references.h"
#include "steady_state.h"

#if HAS_TARGETS || COST_CHANGES
/* Folds step k, or repeats the step before it. `missed` is the cost that no z avoids at the last one. */
static void fold_or_repeat(const Solver *solver, Parameters *parameters, int k,
    const TargetCorrection *correction, int may_repeat, real *missed)
{
    may_repeat = may_repeat && k > 0 && k < N && has_the_last_cost(solver, parameters, k);
#if HAS_TARGETS
    may_repeat = may_repeat && has_the_last_references(solver, k);
    if (may_repeat) memcpy(parameters->reference[k], parameters->reference[k - 1], sizeof parameters->reference[k]);
#endif
    if (may_repeat) repeat_root(parameters, k);
    else *missed = fold_step(solver, parameters, k, correction);
#if HAS_TARGETS
    parameters->missed_cost = (k ? parameters->missed_cost : 0) + *missed;
#endif
}

/* In the settings, before they are adopted, and as if the target had no limits. */
static void fold_cost(Solver *solver)
{
    Parameters *parameters = &solver->settings.parameters;
    real missed = 0;
    if (FOLDS_EACH_LINEARISATION || NONLINEAR_TARGET) return; /* the solve does it */
    if (!(solver->changed & (CHANGED_COST | HAS_TARGETS * CHANGED_TARGETS))) return;
#if COST_CHANGES && HAS_STEADY_STATE && !NONLINEAR
    if (solver->changed & CHANGED_COST) design_steady_state(solver, parameters);
#if PLANT_CHANGES
    find_offsets(parameters);
#endif
#endif
    for (int k = 0; k <= N; k++) fold_or_repeat(solver, parameters, k, 0, 1, &missed);
#if COST_CHANGES && HAS_FILTER
    if (solver->changed & CHANGED_COST) change_error(solver); /* the error has a cost */
#endif
}
#endif

#if LIMITS_TARGET && !NONLINEAR
/* In the adopted parameters, for the state that the solve starts from. */
OWN_FRAME static void limit_target(Solver *solver)
{
    TargetCorrection correction;
    const int last = solver->last_distinct_step;
    int first = 0, is_corrected;
    real missed = 0;
    while (!(is_corrected = find_correction(solver, first, &correction)) && first < last) first++;
    if (!is_corrected && !solver->is_corrected) return;
    solver->is_corrected = is_corrected;
    for (int k = 0; k <= N; k++) {
        if (k > first && k <= last) is_corrected = find_correction(solver, k, &correction);
        fold_or_repeat(solver, &solver->parameters, k, k >= first && is_corrected ? &correction : 0, k > last, &missed);
    }
    tell_engines(solver, CHANGED_TARGETS);
}
#endif

#endif
