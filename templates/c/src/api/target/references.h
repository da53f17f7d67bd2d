/* With a weight on the outputs, or a cost about the steady-state target, the engine's reference at
 * each step follows from all of that step's references: x_ref, u_ref, y_ref and w_mean. */
#ifndef POLYOCP_TARGET_REFERENCES_H
#define POLYOCP_TARGET_REFERENCES_H

#include <string.h>

#include "../core/common.h"
#include "../tables.h"

/* At rest an input equals its earlier values, so a steady state has only these entries of z. */
#define STEADY (UNCERTAIN + NU)
#define STEADY_INDEX(a) ((a) < UNCERTAIN ? (a) : UNCERTAIN + alike[a] - NX)
#define STEADY_ENTRY(b) ((b) < UNCERTAIN ? (b) : NX + (b) - UNCERTAIN)
#define TRACKED (TRACKS_OUTPUTS ? NY : STATES)

/* What the limits change at one step; see limits.h. */
typedef struct {
    real move[STEADY]; /* of the target, scaled */
    real shift[TRACKED]; /* of the tracked reference, not scaled */
} TargetCorrection;

#if HAS_TARGETS
enum {
    X_REF_AT = 0,
    U_REF_AT = STATES,
    Y_REF_AT = STATES + NU,
    REFERENCES = COUNT(first_references),
    W_MEAN_AT = REFERENCES - NW,
    TRACKED_AT = TRACKS_OUTPUTS ? Y_REF_AT : X_REF_AT
};

/* Step N has the last of those that there are only N of. */
static void keep_references(Solver *solver, const real *values, int count, int first, int size)
{
    for (int k = 0; k <= N; k++) {
        const real *given = values + (k < count ? k : count - 1) * size;
        real *kept = solver->settings.references[k] + first;
        for (int a = 0; a < size; a++) kept[a] = given[a] - first_references[first + a];
    }
    solver->changed |= CHANGED_TARGETS;
}

/* Step k's reference number `at`, measured from `zero`. */
static inline real reference_from(const Solver *solver, int k, int at, real zero)
{
    return first_references[at] - zero + solver->settings.references[k][at];
}

/* x_ref and u_ref as a steady state, scaled. */
static inline void plain_reference(const Solver *solver, int k, real plain[STEADY])
{
    for (int b = 0; b < STEADY; b++) {
        const int a = STEADY_ENTRY(b), at = b < STATES ? X_REF_AT + b : U_REF_AT + b - UNCERTAIN;
        const int is_hidden = b >= STATES && b < UNCERTAIN;
        plain[b] = (is_hidden ? -origin[a] : reference_from(solver, k, at, origin[a])) * per_unit[a];
    }
}

static inline int has_the_last_references(const Solver *solver, int k)
{
    return !memcmp(solver->settings.references[k], solver->settings.references[k - 1], sizeof first_references);
}
#endif

#endif
