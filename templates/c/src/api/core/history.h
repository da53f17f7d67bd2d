/* What is remembered from one sample to the next: the estimate, and the inputs that were applied. */
#ifndef POLYOCP_CORE_HISTORY_H
#define POLYOCP_CORE_HISTORY_H

#include <string.h>

#include "../tables.h"
#include "common.h"

typedef API(history) History;
#if PLANT_CHANGES
typedef API(transition_) Transition;
#endif

/* Where the estimate's error comes from. */
enum {
    STEADY_ERROR,
    GIVEN_ERROR, /* by x0 or x0_cov, and not yet corrected */
    RUNNING_ERROR,
    EXCESS_ERROR, /* running, and `error` is only what it has beyond the steady one */
    SETTLED_ERROR /* steady, for matrices that the caller has set */
};

/* What the first step's estimate starts from. */
enum { FROM_SPEC, FROM_REST, FROM_ESTIMATE };

/* What a new u_prev means for the inputs before it, which a dead time still holds. */
enum { HELD_EVER_SINCE, REPLACES_THE_LAST, FOLLOWS_THE_LAST };

#if HISTORY_IS_OWN
#define HISTORY(solver) (&(solver)->settings.history)
#define HAS_HISTORY(solver) 1
#else
#define HISTORY(solver) ((solver)->history)
#define HAS_HISTORY(solver) ((solver)->history != 0)
#endif

static void forget_all(History *history)
{
    memset(history, 0, sizeof *history);
    memcpy(history->u_prev, spec_u_prev, sizeof history->u_prev);
    memcpy(history->estimate, spec_x0, sizeof history->estimate);
    history->age = -1;
}

Status API(keep_history)(Solver *solver, History *history)
{
    if (!history) return REFUSED;
#if HISTORY_IS_OWN
    (void)solver;
#else
    forget_all(solver->history = history);
#endif
    return OK;
}

/* An input's earlier values lie side by side, the newest first. */
static void store_input(Solver *solver, const real *u, int meaning)
{
    real *x0 = solver->settings.parameters.x0;
    for (int a = NX - 1; a >= UNCERTAIN; a--) {
        const int age = hidden_age[a - STATES];
        if (age == 1 || (age && meaning == HELD_EVER_SINCE)) x0[a] = scaled(u[alike[a] - NX], a);
        else if (age && meaning == FOLLOWS_THE_LAST) x0[a] = x0[a - 1];
    }
#if RATE_LIMITS
    memcpy(solver->settings.u_prev, u, sizeof solver->settings.u_prev);
#endif
    if (HAS_HISTORY(solver)) memcpy(HISTORY(solver)->u_prev, u, sizeof(real) * NU);
}

#endif
