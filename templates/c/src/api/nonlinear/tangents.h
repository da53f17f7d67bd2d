/* f's Jacobian at a point, and the chain rule by which an integrator carries derivatives along. */
#ifndef POLYOCP_NONLINEAR_TANGENTS_H
#define POLYOCP_NONLINEAR_TANGENTS_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "model.h"

#if NONLINEAR
/* For each state, its derivatives by the start of the sample: by x, u, w and the unknown parameters. */
#define TANGENT ((ARGUMENTS - KNOWN + 3) / 4 * 4)
typedef real Tangents[STATES][TANGENT];

/* f, and then the entries of its Jacobian that are not zero. */
typedef real Slopes[STATES + SLOPES];

/* What a substep may be wrong by. */
typedef struct {
    real states[STATES]; /* as a share of each one's typical value, and of how far it moves */
    real remote; /* as a share of its distance from the origin, for states far beyond their typical value */
    real tangents;
} Allowance;

/* The larger, or a NaN if either is one. */
static real worse(real a, real b) { return a > b || a != a ? a : b; }

/* The chain rule gives 0 / 0 where a root's argument rests at zero, as in sqrt(fmax(x, 0)). */
static real slope_by_differences(const real point[ARGUMENTS], int a, int b)
{
    const real h = (real)(SINGLE_PRECISION ? 1e-3 : 1e-7) * (point[b] != 0 ? magnitude(point[b]) : 1);
    real moved[ARGUMENTS], above[STATES], below[STATES];
    memcpy(moved, point, sizeof moved);
    moved[b] = point[b] + h;
    model_values(moved, above);
    moved[b] = point[b] - h;
    model_values(moved, below);
    return (above[a] - below[a]) / (2 * h);
}

static void find_slopes(const real point[ARGUMENTS], Slopes found)
{
    model_slopes(point, found);
    for (int e = 0; e < SLOPES; e++) {
        if (isnan(found[STATES + e])) found[STATES + e] = slope_by_differences(point, slope_row[e], slope_column[e]);
    }
}

/* The derivatives of f, from those of the states that it was taken at. */
static void chain(const Slopes slopes, Tangents states, Tangents out)
{
    memset(out, 0, sizeof(Tangents));
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#pragma GCC unroll 64
#endif
    for (int e = 0; e < SLOPES; e++) {
        const int a = slope_row[e], b = slope_column[e];
        if (b < STATES) add_multiple(out[a], slopes[STATES + e], states[b < STATES ? b : 0], TANGENT);
        else if (b < TANGENT) out[a][b < TANGENT ? b : 0] += slopes[STATES + e];
    }
}

/* A substep's part of a sample's error. Short ones get more, as no length is short enough for a jump in f. */
static inline real allowed_share(real share) { return share > (real)1 / 16 ? share : (real)1 / 16; }

/* An estimate of a substep's error, as a multiple of what is allowed. `share` is its part of the sample. */
static inline real state_excess(const Allowance *allowed, real share, const real *start, const real *move,
    const real *error)
{
    real excess = 0;
    for (int a = 0; a < STATES; a++) {
        const real size = allowed_share(share) * unit[a] + magnitude(move[a]);
        const real more = allowed->remote * allowed_share(share) * magnitude(start[a] - origin[a]) + ROUNDOFF * magnitude(start[a]);
        excess = worse(magnitude(error[a]) / (allowed->states[a] * size + more), excess);
    }
    return excess;
}

/* The same for the derivatives by the state. At rest, they alone show that a substep is too long. */
static inline real tangent_excess(const Allowance *allowed, Tangents tangents, Tangents error)
{
    real wrong = 0, size = 1;
    for (int a = 0; a < STATES; a++) {
        for (int b = 0; b < STATES; b++) {
            const real scale = per_unit[a] * unit[b], entry = magnitude(tangents[a][b]) * scale;
            wrong += error[a][b] * scale * error[a][b] * scale;
            size += entry * entry;
        }
    }
    return ROOT(wrong / size) / allowed->tangents;
}
#endif

#endif
