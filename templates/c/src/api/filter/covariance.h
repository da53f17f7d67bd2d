/* The Kalman filter's covariances, as factors. The reasons are in polyocp's docs/sensors.md. */
#ifndef POLYOCP_FILTER_COVARIANCE_H
#define POLYOCP_FILTER_COVARIANCE_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/history.h"
#include "../tables.h"

#define COLUMNS (UNCERTAIN + NOISE_COLUMNS + SENSOR_COLUMNS)
/* What is left of a row is rounding if it is this small beside the terms that it was summed from. */
#define SPENT ((real)(SINGLE_PRECISION ? 2e-6 : 1e-10))
/* An error this large, in typical values, says that nothing is known. It grows no further. */
#define LOST ((real)(SINGLE_PRECISION ? 1e3 : 1e6))
/* A covariance this near to the steady one is taken for it. */
#define SETTLED ((real)(SINGLE_PRECISION ? 1e-4 : 1e-8))

typedef real Error[UNCERTAIN][UNCERTAIN];

/* Both have the readings first, and then the states. */
typedef struct {
    real rows[READINGS + UNCERTAIN][COLUMNS]; /* their errors, on uncorrelated columns */
    real moves[READINGS][READINGS + UNCERTAIN]; /* how each moves with a unit of each innovation */
} Correction;

/* In four sums, which a compiler vectorises. Without a filter, short code matters more. */
static inline real long_inner(const real *a, const real *b, int count)
{
    const int whole = count / 4 * 4;
    real sums[4] = {0};
    if (!HAS_FILTER || count < 8) return inner(a, b, count);
    for (int c = 0; c < whole; c += 4) {
        for (int lane = 0; lane < 4; lane++) sums[lane] += a[c + lane] * b[c + lane];
    }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]) + inner(a + whole, b + whole, count - whole);
}

/* The error of a combination of the states. Most have few weights that are not zero. */
static inline void combine_rows(const real *weights, Error error, real combined[UNCERTAIN])
{
    real sum[UNCERTAIN] = {0};
    for (int a = 0; a < UNCERTAIN; a++) {
        if (weights[a] == 0) continue;
        for (int c = 0; c < UNCERTAIN; c++) sum[c] += weights[a] * error[a][c];
    }
    memcpy(combined, sum, sizeof sum);
}

static real row_length(const real row[COLUMNS]) { return ROOT(long_inner(row, row, COLUMNS)); }

/* Starts a correction from the error as it is. */
static void take_error(Correction *correction, Error error)
{
    memset(correction, 0, sizeof *correction);
    for (int a = 0; a < UNCERTAIN; a++) memcpy(correction->rows[READINGS + a], error[a], sizeof error[a]);
}

/* A step of the plant: its matrices where they change, and else its number. */
#if PLANT_CHANGES
typedef const Transition *Step;
#define DYNAMICS_OF(step) (step)->dynamics
#define NOISE_OF(step) (step)->noise
#define LAST_MOVE(history) (&(history)->transition)
#define KEEPS_RUNNING(solver) (HAS_FILTER && (NONLINEAR || (solver)->settings.own_plant))
#else
typedef int Step;
#define DYNAMICS_OF(step) AT(filter_dynamics, step)
#define NOISE_OF(step) AT(filter_noise, step)
#define LAST_MOVE(history) 0
#define KEEPS_RUNNING(solver) 0
#endif

/* Starts a correction from the error after that step. */
static void predict_error(Correction *correction, Error error, Step step)
{
    memset(correction, 0, sizeof *correction);
    for (int a = 0; a < UNCERTAIN; a++) {
        real *row = correction->rows[READINGS + a];
        combine_rows(DYNAMICS_OF(step)[a], error, row);
        for (int c = 0; c < NOISE_COLUMNS; c++) row[UNCERTAIN + c] = NOISE_OF(step)[a][c];
    }
}

/* Takes row i's direction out of the later rows, and writes each row's part in it, `stride` apart. */
static void take_out(Correction *correction, int i, real length, real *parts, int stride)
{
    real *direction = correction->rows[i];
    for (int c = 0; c < COLUMNS; c++) direction[c] /= length;
    *parts = length;
    for (int j = i + 1; j < READINGS + UNCERTAIN; j++) {
        real *row = correction->rows[j];
        const real part = parts[(j - i) * stride] = long_inner(row, direction, COLUMNS);
        for (int c = 0; c < COLUMNS; c++) row[c] -= part * direction[c];
    }
}

/* By Gram-Schmidt. The readings' rows come with the sensors' own noise. A null `missing` means that
 * none is. */
static void condition_on_readings(Correction *correction, const Parameters *parameters,
    const char *missing, Error error)
{
    real(*states)[COLUMNS] = correction->rows + READINGS;
    real size[UNCERTAIN], terms[READINGS];
    for (int a = 0; a < UNCERTAIN; a++) size[a] = row_length(states[a]);
    for (int i = 0; i < READINGS; i++) {
        real *row = correction->rows[i];
        terms[i] = row_length(row);
        for (int a = 0; a < UNCERTAIN; a++) {
            const real entry = SENSORS(parameters)[i][a];
            for (int c = 0; entry != 0 && c < COLUMNS; c++) row[c] += entry * states[a][c];
            terms[i] += (entry < 0 ? -entry : entry) * size[a];
        }
    }
    for (int i = 0; i < READINGS; i++) {
        const real length = missing && missing[i] ? 0 : row_length(correction->rows[i]);
        if (length > SPENT * terms[i]) take_out(correction, i, length, &correction->moves[i][i], 1);
    }
    for (int a = 0; a < UNCERTAIN; a++) {
        if (row_length(states[a]) <= SPENT * size[a]) memset(states[a], 0, sizeof states[a]);
    }
    memset(error, 0, sizeof(Error));
    for (int a = 0; a < UNCERTAIN; a++) {
        const real length = row_length(states[a]);
        if (length > SPENT * size[a]) take_out(correction, READINGS + a, length, (real *)error + a * (UNCERTAIN + 1), UNCERTAIN);
    }
}

/* With the readings that follow step k. */
static void correct_error(Correction *correction, const Parameters *parameters, int k,
    const char *missing, Error error)
{
    for (int i = 0; i < READINGS; i++) {
        real *row = correction->rows[i] + COLUMNS - SENSOR_COLUMNS;
        for (int c = 0; c < SENSOR_COLUMNS; c++) row[c] = AT(sensor_noise, k)[i][c];
    }
    condition_on_readings(correction, parameters, missing, error);
}

static int is_lost(Error error)
{
    int lost = 0;
    for (int a = 0; a < UNCERTAIN; a++) lost |= long_inner(error[a], error[a], UNCERTAIN) > LOST * LOST;
    return lost;
}

static int is_steady(Error error)
{
    for (int a = 0; a < UNCERTAIN; a++) {
        for (int b = 0; b <= a; b++) {
            const real gap = inner(error[a], error[b], UNCERTAIN) - inner(steady_error[a], steady_error[b], UNCERTAIN);
            const real allowed = SETTLED * steady_size[a] * steady_size[b];
            if (!(gap <= allowed && -gap <= allowed)) return 0;
        }
    }
    return 1;
}

#endif
