/* A substep of the classical Runge-Kutta method. Zonneveld's fifth stage estimates its error. */
#ifndef POLYOCP_NONLINEAR_EXPLICIT_H
#define POLYOCP_NONLINEAR_EXPLICIT_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../tables.h"
#include "model.h"
#include "tangents.h"

#if NONLINEAR && IS_CONTINUOUS
static const real stage_weight[4] = {(real)1 / 6, (real)1 / 3, (real)1 / 3, (real)1 / 6};
static const real stage_reach[4] = {0, (real)0.5, (real)0.5, 1}; /* along the stage before */

/* About the square of the substep in time constants, by how the two middle stages differ. */
static real squared_length(Slopes stages[4])
{
    real first = 0, second = 0;
    for (int a = 0; a < STATES; a++) {
        const real before = (stages[1][a] - stages[0][a]) * per_unit[a], after = (stages[2][a] - stages[1][a]) * per_unit[a];
        first += before * before, second += after * after;
    }
    return second < first ? 4 * second / first : 4;
}

/* Zonneveld's estimate vanishes for a substep of one time constant, so the error that a linear plant
 * would have is added. `at` has the inputs, and is used up. */
static real explicit_excess(const real start[STATES], real at[ARGUMENTS], Slopes stages[4], const real *move,
    real share, const Allowance *allowed)
{
    const real h = share * SAMPLE_TIME, if_linear = h * squared_length(stages) / 30;
    real fifth[STATES], error[STATES];
    for (int a = 0; a < STATES; a++) {
        at[a] = start[a] + h / 32 * (5 * stages[0][a] + 7 * stages[1][a] + 13 * stages[2][a] - stages[3][a]);
    }
    model_values(at, fifth);
    for (int a = 0; a < STATES; a++) {
        error[a] = h / 3 * (2 * stages[0][a] - 6 * (stages[1][a] + stages[2][a] + stages[3][a]) + 16 * fifth[a]);
        error[a] = magnitude(error[a]) + if_linear * magnitude(stages[2][a] - stages[1][a]);
    }
    return state_excess(allowed, share, start, move, error);
}

/* The error is the last term of their Taylor series, which the stages give for nothing. */
static void carry_explicitly(Slopes stages[4], real h, Tangents tangents, Tangents next, Tangents error)
{
    Tangents at, slope[4];
    chain(stages[0], tangents, slope[0]);
    for (int stage = 1; stage < 4; stage++) {
        for (int a = 0; a < STATES; a++) {
            for (int c = 0; c < TANGENT; c++) at[a][c] = tangents[a][c] + h * stage_reach[stage] * slope[stage - 1][a][c];
        }
        chain(stages[stage], at, slope[stage]);
    }
    for (int a = 0; a < STATES; a++) {
        for (int c = 0; c < TANGENT; c++) {
            const real ends = slope[0][a][c] + slope[3][a][c];
            next[a][c] = tangents[a][c] + h / 6 * (ends + 2 * (slope[1][a][c] + slope[2][a][c]));
            error[a][c] = h / 6 * (ends - 2 * slope[2][a][c]);
        }
    }
}

/* Moves the state in `point` on by a share of the sample, and its tangents unless they are null.
 * Returns the error as a multiple of what is allowed, and moves nothing if that is above one. With
 * a null allowance, any error will do. */
static real explicit_substep(real point[ARGUMENTS], real share, real (*tangents)[TANGENT], const Allowance *allowed)
{
    const real h = share * SAMPLE_TIME;
    real at[ARGUMENTS], move[STATES] = {0}, excess = 0;
    Slopes stages[4];
    memcpy(at, point, sizeof at);
    for (int stage = 0; stage < 4; stage++) {
        for (int a = 0; stage > 0 && a < STATES; a++) at[a] = point[a] + h * stage_reach[stage] * stages[stage - 1][a];
        if (tangents) find_slopes(at, stages[stage]);
        else model_values(at, stages[stage]);
        add_multiple(move, h * stage_weight[stage], stages[stage], STATES);
    }
    if (allowed) excess = explicit_excess(point, at, stages, move, share, allowed);
    if (tangents && excess <= 1) {
        Tangents next, error;
        carry_explicitly(stages, h, tangents, next, error);
        if (allowed) excess = worse(tangent_excess(allowed, tangents, error) / allowed_share(share), excess);
        if (excess <= 1) memcpy(tangents, next, sizeof next);
    }
    if (excess <= 1) add_multiple(point, 1, move, STATES);
    return excess;
}
#endif

#endif
