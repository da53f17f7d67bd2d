/* The setters for the disturbance's mean. */
#ifndef POLYOCP_SETTERS_FORECASTS_H
#define POLYOCP_SETTERS_FORECASTS_H

#include <math.h>
#include <string.h>

#include "../core/common.h"
#include "../tables.h"
#include "../target/references.h"
#include "arguments.h"

/* Entry a of c + E w at step k, scaled. */
static real offset_of(int k, int a, const real *w)
{
    real offset = AT(affine_term, k)[a];
    for (int j = 0; j < NW; j++) offset += AT(disturbance_gain, k)[a][j] * w[j];
    return offset;
}

Status API(set_w_mean)(Solver *solver, const real *w_mean, int count)
{
    if (!w_mean || (count != 1 && count != N)) return REFUSED;
    for (int k = 0; k < N; k++) {
        for (int a = 0; a < DRIVEN; a++) {
            if (!isfinite(offset_of(k, a, for_stage(w_mean, count, k, NW)))) return REFUSED;
        }
    }
    for (int k = 0; k < N; k++) {
        real *offset = solver->settings.parameters.offset[k];
        for (int a = 0; a < DRIVEN; a++) offset[a] = offset_of(k, a, for_stage(w_mean, count, k, NW));
#if PLANT_CHANGES
        memcpy(solver->settings.parameters.w_mean[k], for_stage(w_mean, count, k, NW),
            sizeof(real) * NW);
#endif
    }
#if NAMED_DISTURBANCES
    for (int k = 0; k < N; k++) memmove(solver->settings.w_mean[k], for_stage(w_mean, count, k, NW), sizeof(real) * NW);
#endif
#if HAS_TARGETS
    keep_references(solver, w_mean, count, W_MEAN_AT, NW);
#endif
    solver->changed |= CHANGED_TARGETS;
    return OK;
}

#if NAMED_DISTURBANCES
Status API(set_forecast)(Solver *solver, int disturbance, const real *forecast, int count)
{
    real(*w_mean)[NW] = solver->settings.w_mean, w[NW];
    if (disturbance < 0 || disturbance >= NAMED_DISTURBANCES) return REFUSED;
    if (!forecast || (count != 1 && count != N)) return REFUSED;
    for (int k = 0; k < N; k++) {
        memcpy(w, w_mean[k], sizeof w);
        w[disturbance] = *for_stage(forecast, count, k, 1);
        for (int a = 0; a < DRIVEN; a++) {
            if (!isfinite(offset_of(k, a, w))) return REFUSED;
        }
    }
    for (int k = 0; k < N; k++) w_mean[k][disturbance] = *for_stage(forecast, count, k, 1);
    return API(set_w_mean)(solver, (const real *)w_mean, N);
}
#endif

#endif
