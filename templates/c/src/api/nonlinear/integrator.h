/* One sample of a nonlinear plant and its Jacobian, with error control. Substeps are a power of two
 * shorter than the sample, so nearby states share them and the result is smooth in the state. */
#ifndef POLYOCP_NONLINEAR_INTEGRATOR_H
#define POLYOCP_NONLINEAR_INTEGRATOR_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "explicit.h"
#include "implicit.h"
#include "model.h"
#include "tangents.h"

#if NONLINEAR
/* What the estimate of the error is held to, as a share of a state's typical value. */
#define BELOW_NOISE 0 /* each state has its own useful_error */
#define ROUGH ((real)2e-3)
#define AT_A_JUMP ((real)1e-2) /* of f, where nothing finer can be had and errors do not add up */
#define FOR_FILTER ((real)1e-5)
#define FOR_OPTIMUM ((real)(SINGLE_PRECISION ? 1e-5 : 1e-7))
#define FOR_PLANT ((real)(SINGLE_PRECISION ? 1e-5 : 1e-9))

/* It goes from one sample to the next, as their substeps are alike. */
typedef struct {
    real error;
    int halvings; /* of the sample, for its first substep */
} Integration;

#if IS_CONTINUOUS
#define FINEST_HALVINGS 30
#define JUMP_HALVINGS 24 /* only a jump needs more */
#define TICKS (1ul << FINEST_HALVINGS)
#define MOST_SUBSTEPS 4096
#define MOST_OF_THE_PLANT 65536

static Allowance allowance_for(real error)
{
    Allowance allowed;
    for (int a = 0; a < STATES; a++) allowed.states[a] = error > 0 ? error : useful_error[a];
    allowed.remote = error > 0 ? error : FOR_FILTER;
    allowed.tangents = error > 0 && error < (real)1e-4 ? 100 * error : (real)0.03;
    return allowed;
}

typedef enum { INTEGRATED, LEFT_DOMAIN, TOO_MANY_SUBSTEPS } Outcome;

static Outcome control_substeps(real point[ARGUMENTS], real (*tangents)[TANGENT], real error, int *first_halvings)
{
    const Allowance asked = allowance_for(error), at_a_jump = allowance_for(AT_A_JUMP);
    unsigned long done = 0;
    int halvings = *first_halvings;
    for (long left = error == FOR_PLANT ? MOST_OF_THE_PLANT : MOST_SUBSTEPS; left > 0; left--) {
        const unsigned long ticks = TICKS >> halvings;
        const Allowance *allowed = halvings > JUMP_HALVINGS ? &at_a_jump : &asked;
#if IS_IMPLICIT
        const real later = (real)(TICKS - done - ticks) / TICKS;
        real excess = implicit_substep(point, (real)ticks / TICKS, later, tangents, allowed);
#else
        real excess = explicit_substep(point, (real)ticks / TICKS, tangents, allowed);
#endif
        if (excess <= 1) {
            const int may_double = halvings > 0 && excess < (real)1 / 16; /* errors are of fourth order */
            if (done == 0) *first_halvings = halvings - may_double;
            if ((done += ticks) == TICKS) return INTEGRATED;
            if (may_double && done % (2 * ticks) == 0) halvings--;
        } else {
            halvings += !IS_IMPLICIT && !(excess < 16) ? 2 : 1;
            if (halvings > FINEST_HALVINGS) return LEFT_DOMAIN;
        }
    }
    return TOO_MANY_SUBSTEPS;
}
#endif

static void start_tangents(real (*tangents)[TANGENT])
{
    if (tangents) memset(tangents, 0, sizeof(Tangents));
    for (int a = 0; tangents && a < STATES; a++) tangents[a][a] = 1;
}

/* Replaces the state in `point`, which is (x, u, w), by the plant's next one, and finds its tangents
 * unless they are null. The state is NaN if it leaves the domain of f, or cannot be integrated. */
static void integrate_plant(real point[ARGUMENTS], real (*tangents)[TANGENT], Integration *integration)
{
#if IS_CONTINUOUS
    real start[STATES];
    memcpy(start, point, sizeof start);
    Outcome outcome;
    for (real error = integration->error;; error = error > 0 && error < (real)1e-4 ? 100 * error : AT_A_JUMP) {
        start_tangents(tangents);
        outcome = control_substeps(point, tangents, error, &integration->halvings);
        if (outcome != TOO_MANY_SUBSTEPS || error == AT_A_JUMP) break;
        memcpy(point, start, sizeof start);
        integration->halvings = 0;
    }
    for (int a = 0; outcome != INTEGRATED && a < STATES; a++) point[a] = (real)NAN;
#else
    Slopes found;
    (void)integration;
    if (tangents) {
        Tangents identity;
        start_tangents(identity);
        find_slopes(point, found);
        chain(found, identity, tangents);
    } else {
        model_values(point, found);
    }
    memcpy(point, found, sizeof(real) * STATES);
#endif
}

/* The same for the controller's model, which has the spec's substeps if it gives any. */
static void integrate(real point[ARGUMENTS], real (*tangents)[TANGENT], Integration *integration)
{
#if FIXED_SUBSTEPS
    (void)integration;
    start_tangents(tangents);
    for (int step = 0; step < FIXED_SUBSTEPS; step++) explicit_substep(point, (real)1 / FIXED_SUBSTEPS, tangents, 0);
#else
    integrate_plant(point, tangents, integration);
#endif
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
static int linearise_sample(const real z[NZ], const real w[GIVEN], Integration *integration, Linearisation *found)
{
    real point[ARGUMENTS];
    Tangents next;
    unscale_point(z, w, point);
    integrate(point, next, integration);
    for (int a = 0; a < STATES; a++) {
        found->next[a] = scaled(point[a], a);
        for (int b = 0; b < NZ; b++) {
            const real entry = b < STATES ? next[a][b] : b < NX ? 0 : next[a][STATES + b - NX];
            found->dynamics[a][b] = entry * per_unit[a] * unit[b];
        }
        for (int j = 0; j < NW + UNKNOWN; j++) found->gain[a][j] = next[a][STATES + NU + j] * per_unit[a];
    }
    return all_finite(point, STATES) && all_finite((const real *)next, STATES * TANGENT);
}

/* For the filter, whose errors add up from sample to sample. */
static inline int linearise_at(const real z[NZ], const real w[GIVEN], Linearisation *found)
{
    Integration integration = {FOR_FILTER, 0};
    return linearise_sample(z, w, &integration, found);
}
#endif

#endif
