/* A plant that changes: where its matrices are, and what follows from them for the engine. */
#ifndef POLYOCP_CORE_MATRICES_H
#define POLYOCP_CORE_MATRICES_H

#include <string.h>

#include "../tables.h"
#include "history.h"

#if PLANT_CHANGES
#if DYNAMICS_CHANGE
#define DYNAMICS(parameters, k) (parameters)->dynamics[k]

static inline void set_dynamics(Parameters *parameters, int k, int a, int b, real entry)
{
    parameters->dynamics[k][a][b] = parameters->dynamics_by_column[k][b][a] = entry;
}
#else
#define DYNAMICS(parameters, k) AT(spec_dynamics, k)
#endif

#if NOISE_CHANGES
#define W_GAIN(parameters, k) (parameters)->w_gain[k]
#define W_COLUMNS COUNT(spec_w_root[0][0])

/* One row of a factor of E W's covariance, with its entries `stride` apart. */
static inline void find_noise(const real gain[NW], const real *root, real *row, int stride)
{
    real sums[W_COLUMNS] = {0};
    for (int j = 0; j < NW; j++) {
        for (int c = 0; c < W_COLUMNS; c++) sums[c] += gain[j] * root[j * W_COLUMNS + c];
    }
    for (int c = 0; c < W_COLUMNS; c++) row[c * stride] = sums[c];
}
#else
#define W_GAIN(parameters, k) AT(disturbance_gain, k)
#endif

static void start_plant(Parameters *parameters)
{
    for (int k = 0; k < N; k++) {
#if DYNAMICS_CHANGE
        for (int i = 0; i < NX * NZ; i++) {
            set_dynamics(parameters, k, i / NZ, i % NZ, AT(spec_dynamics, k)[i / NZ][i % NZ]);
        }
#endif
#if NOISE_CHANGES
        memcpy(parameters->w_gain[k], AT(disturbance_gain, k), sizeof parameters->w_gain[k]);
        memcpy(parameters->w_root[k], AT(spec_w_root, k), sizeof parameters->w_root[k]);
#endif
        memcpy(parameters->c[k], AT(spec_c, k), sizeof parameters->c[k]);
    }
}

#if !NONLINEAR
/* The origin is no equilibrium of the new matrices, so it adds to the offsets. */
static void find_offsets(Parameters *parameters)
{
    for (int k = 0; k < N; k++) {
        for (int a = 0; a < STATES; a++) {
            real offset = -origin[a] * per_unit[a];
            for (int b = 0; HAS_ORIGIN && b < NZ; b++) {
                offset += DYNAMICS(parameters, k)[a][b] * (origin[b] * per_unit[b]);
            }
            offset += parameters->c[k][a] * per_unit[a];
            for (int j = 0; j < NW; j++) {
                offset += W_GAIN(parameters, k)[a][j] * parameters->w_mean[k][j];
            }
            parameters->offset[k][a] = offset;
        }
    }
}
#endif

/* What the filter needs of step k. */
static void load_transition(const Parameters *parameters, int k, Transition *transition)
{
    for (int a = 0; a < UNCERTAIN; a++) {
        memcpy(transition->dynamics[a], DYNAMICS(parameters, k)[a], sizeof transition->dynamics[a]);
#if NOISE_CHANGES
        find_noise(a < STATES ? parameters->w_gain[k][a] : hidden_w_gain[a - STATES], *parameters->w_root[k],
            transition->noise[a], 1);
        for (int c = W_COLUMNS; c < NOISE_COLUMNS; c++) {
            transition->noise[a][c] = assumed_noise[a][c - W_COLUMNS];
        }
#else
        memcpy(transition->noise[a], AT(filter_noise, k)[a], sizeof transition->noise[a]);
#endif
    }
#if NONLINEAR
    memcpy(transition->w_mean, parameters->w_mean[k], sizeof transition->w_mean);
    memcpy(transition->w_root, parameters->w_root[k], sizeof transition->w_root);
#endif
    (void)parameters;
}
#endif

#endif
