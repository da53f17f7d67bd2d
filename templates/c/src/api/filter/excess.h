/* An error above the steady one, kept as a factor L of the excess: P = steady P + L L'.
 *
 * Missing readings only ever add to the steady error. The steady part of each step is known in
 * advance, so a step costs O(readings n^2), where the whole factor takes O(n^3). The reasons are in
 * polyocp's docs/sensors.md. */
#ifndef POLYOCP_FILTER_EXCESS_H
#define POLYOCP_FILTER_EXCESS_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "covariance.h"

#if FOLLOWS_EXCESS
/* The share of a variance that rounding may spoil, when the steady one is taken from it. */
#define CANCELLATION ((real)(SINGLE_PRECISION ? 2e-6 : 1e-13))

/* Whether this variance of state a is below that share of the steady one before a correction. */
static int is_below(real variance, real share, int a)
{
    return variance <= share * steady_size[a] * steady_size[a];
}

static int has_faded(Error excess)
{
    int faded = 1;
    for (int a = 0; a < UNCERTAIN; a++) {
        faded &= is_below(long_inner(excess[a], excess[a], UNCERTAIN), SETTLED, a);
    }
    return faded;
}

/* Replaces a factor of the error by one of its excess, if it is above the steady one. That is so if
 * the difference has a Cholesky factor, once what rounding may have taken from it is put back. */
static int keep_only_excess(Error error)
{
    Error excess = {{0}};
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int b = 0; b <= a; b++) {
            const real whole = long_inner(error[a], error[b], UNCERTAIN);
            real rest = whole - long_inner(steady_error[a], steady_error[b], UNCERTAIN)
                - long_inner(excess[a], excess[b], UNCERTAIN);
            if (b < a) {
                excess[a][b] = rest / excess[b][b];
                continue;
            }
            const real rounding = CANCELLATION * (whole + SETTLED * steady_size[a] * steady_size[a]);
            rest += rounding;
            if (!(rest > 0 && is_below(rounding, SETTLED, a))) return 0;
            excess[a][a] = ROOT(rest);
        }
    }
    memcpy(error, excess, sizeof excess);
    return 1;
}

/* One sample, in which some readings may be missing. For the excess, the steady filter's innovations
 * take the place of the noise: what the readings do not explain of them is added to it. */
static void correct_excess(Correction *correction, const Parameters *parameters, const char *missing,
    Error excess)
{
    if (is_lost(excess)) take_error(correction, excess);
    else predict_error(correction, excess, 0);
    for (int a = 0; a < UNCERTAIN; a++) {
        real *entering = correction->rows[READINGS + a] + UNCERTAIN;
        for (int c = 0; c < COLUMNS - UNCERTAIN; c++) entering[c] = c < READINGS ? steady_moves[c][READINGS + a] : 0;
    }
    for (int i = 0; i < READINGS; i++) {
        for (int c = 0; c < READINGS; c++) { /* less the part that comes through the states */
            correction->rows[i][UNCERTAIN + c] = steady_moves[c][i]
                - inner(SENSORS(parameters)[i], steady_moves[c] + READINGS, UNCERTAIN);
        }
    }
    condition_on_readings(correction, parameters, missing, excess);
}

/* One step of the plan, in which no reading is missing. It writes how each innovation moves the
 * estimate, and returns whether any excess is left.
 *
 * A Householder reflection turns reading i's row of the excess into steady innovation i. The steady
 * innovations are triangular, so no later reflection undoes that. */
static int advance_excess(const Parameters *parameters, Error excess, real moves[READINGS][NX])
{
    real rows[READINGS + UNCERTAIN][UNCERTAIN], (*states)[UNCERTAIN] = rows + READINGS;
    int is_left = 0;
    for (int a = 0; a < UNCERTAIN; a++) combine_rows(filter_dynamics[0][a], excess, states[a]);
    for (int i = 0; i < READINGS; i++) combine_rows(SENSORS(parameters)[i], states, rows[i]);
    for (int i = 0; i < READINGS; i++) {
        real own[UNCERTAIN];
        memcpy(own, rows[i], sizeof own);
        const real *steady = steady_moves[i];
        const real length = ROOT(steady[i] * steady[i] + long_inner(own, own, UNCERTAIN));
        const real per_length = 1 / length, per_sum = 1 / (steady[i] + length);
        for (int j = i + 1; j < READINGS + UNCERTAIN; j++) {
            const real move = (steady[i] * steady[j] + long_inner(own, rows[j], UNCERTAIN)) * per_length;
            const real part = (steady[j] + move) * per_sum;
            for (int c = 0; c < UNCERTAIN; c++) rows[j][c] -= part * own[c];
            if (j >= READINGS) moves[i][j - READINGS] = move;
        }
    }
    for (int a = 0; a < UNCERTAIN; a++) {
        /* Long before it is subnormal, which is slow. */
        const int is_spent = is_below(long_inner(states[a], states[a], UNCERTAIN), SETTLED * SETTLED, a);
        if (is_spent) memset(excess[a], 0, sizeof excess[a]);
        else memcpy(excess[a], states[a], sizeof excess[a]);
        is_left |= !is_spent;
    }
    return is_left;
}
#endif

#endif
