/* From the cone program's solution to the stagewise form's terms. */
#ifndef CONIC_POLICY_H
#define CONIC_POLICY_H

#include "data.h"

/* A row's tolerance is relative to the size of its bound plus this. */
#define SMALLEST_BOUND 0.01

/* Column 0 is the mean. Step k has the columns before first_column[k + 1]. */
static void read_column(const real *x, int k, int column, real z[NZ])
{
    const int *place = z_place[columns_before[k] + column];
    for (int a = 0; a < NZ; a++) z[a] = place[a] < 0 ? 0 : x[place[a]];
}

static real row_value(int i, const real z[NZ])
{
    real sum = 0;
    for (int a = 0; a < NZ; a++) sum += normals[row_normal[i]][a] * z[a];
    return sum;
}

static void read_result(const real *x, const Parameters *parameters, Result *result)
{
    for (int k = 0; k <= N; k++) read_column(x, k, 0, result->mean[k]);
    for (int i = 0; i < ROWS; i++) {
        real variance = VARIANCE_FLOOR(parameters, i), z[NZ];
        for (int column = 1; column < first_column[row_step[i] + 1]; column++) {
            read_column(x, row_step[i], column, z);
            variance += row_value(i, z) * row_value(i, z);
        }
        result->sigma[i] = sqrt(variance);
    }
}

/* Whether the coefficients themselves meet the hard rows. The cone program holds each row in two
 * parts, whose errors add. */
static int meets_rows(const Parameters *parameters, const Result *result, real tolerance)
{
    for (int i = 0; i < ROWS; i++) {
        const real mean = row_value(i, result->mean[row_step[i]]);
        const real bound[2] = {parameters->upper[i], -parameters->lower[i]}, value[2] = {mean, -mean};
        for (int side = 0; row_is_hard[i] && side < 2; side++) {
            const real back_off = GAMMA(parameters, i, side) * result->sigma[i];
            const real allowed = tolerance * (fabs(bound[side]) + back_off + SMALLEST_BOUND);
            if (!(value[side] + back_off - bound[side] <= allowed)) return 0;
        }
    }
    return 1;
}

/* The hard row with the largest part in the proof y, or -1 if custom constraints carry it alone.
 * Limits on the inputs alone are what the plant has to work with, so they are named last. */
static int blame_row(const real *y)
{
    int blamed = -1;
    real largest = 0, most = 0;
    for (int i = 0; HAS_CUSTOM_TERMS && i < program.m; i++) largest = fmax(largest, fabs(y[i]));
    for (int i = 0; i < ROWS; i++) {
        int has_state = 0;
        for (int a = 0; a < NX; a++) has_state |= normals[row_normal[i]][a] != 0;
        for (int side = 0; row_is_hard[i] && side < 2; side++) {
            const real multiplier = side_place[i][side] < 0 ? 0 : y[side_place[i][side]];
            const real part = has_state ? multiplier : multiplier / 1024;
            if (part > most && multiplier > 1e-6 * largest) {
                most = part;
                blamed = i;
            }
        }
    }
    return blamed;
}

#endif
