/* Nonlinear outputs at one point: their linearisation, and what the sensors then read. */
#ifndef POLYOCP_NONLINEAR_SENSING_H
#define POLYOCP_NONLINEAR_SENSING_H

#include <math.h>
#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/outputs.h"
#include "../tables.h"
#include "integrator.h"
#include "output_model.h"
#include "parameters.h"

#if NONLINEAR_OUTPUTS
/* At the states and inputs of z, and at the hidden states of `state`, which `given` must agree with.
 * An output outside its domain gets no slopes and a NaN. Returns whether there is none such. */
static int linearise_outputs_at(const real z[NZ], const real *state, const real given[GIVEN], OutputMap *map)
{
    real point[ARGUMENTS], found[NY + OUTPUT_SLOPES];
    unscale_point(z, given, point);
    output_slopes(point, found);
    memset(map->slopes, 0, sizeof map->slopes);
    memcpy(map->at_origin, found, sizeof map->at_origin);
    for (int e = 0; e < OUTPUT_SLOPES; e++) {
        const int i = output_slope_row[e], a = output_slope_column[e];
        /* The chain rule gives 0 / 0 in sqrt(fmax(x, 0)), and at the tip of a cone. */
        map->slopes[i][a] = isnan(found[NY + e]) ? 0 : found[NY + e];
        map->at_origin[i] -= map->slopes[i][a] * unit[a] * (a >= STATES && a < NX ? state[a] : z[a]);
    }
    for (int i = 0; i < NY; i++) {
        if (isfinite(map->at_origin[i])) continue;
        memset(map->slopes[i], 0, sizeof map->slopes[i]);
        map->at_origin[i] = (real)NAN;
    }
    return all_finite(map->at_origin, NY);
}

Status API(outputs)(const real *x, const real *u, const real *w, real *y)
{
    real point[ARGUMENTS];
    if (!x || !u || !w || !y) return REFUSED;
    memcpy(point, x, sizeof(real) * STATES);
    memcpy(point + STATES, u, sizeof(real) * NU);
    memcpy(point + STATES + NU, w, sizeof(real) * GIVEN);
    output_values(point, y);
    return all_finite(y, NY) ? OK : REFUSED;
}
#endif

/* Linearises nonlinear sensors for the readings of the present sample. Those outside their domain
 * count as missing. */
static inline void linearise_sensors(Parameters *parameters, const real z[NZ], const real *state)
{
    (void)parameters, (void)z, (void)state;
#if NONLINEAR_OUTPUTS && !READS_STATE
    OutputMap map;
    real given[GIVEN];
    memcpy(given, parameters->w_mean[0], sizeof given);
    take_unknown(state, given);
    linearise_outputs_at(z, state, given, &map);
    use_sensors(parameters, &map);
#endif
}

#endif
