/* Where the outputs' slopes are, and what the prices and the sensors make of them. */
#ifndef POLYOCP_CORE_OUTPUTS_H
#define POLYOCP_CORE_OUTPUTS_H

#include "../tables.h"
#include "common.h"

/* Whether the cost follows the outputs' linearisation, and not only the settings. */
#define FOLDS_EACH_LINEARISATION (NONLINEAR_OUTPUTS && TRACKS_OUTPUTS)

#if COST_CHANGES || qy_IS_SETTABLE
/* Of step k's [C D], on z. Not scaled. */
static inline real output_entry(const Parameters *parameters, int k, int i, int a)
{
    (void)parameters, (void)k;
#if NONLINEAR_OUTPUTS
    return parameters->output_map[k].slopes[i][a];
#else
#if C_IS_SETTABLE
    if (a < STATES) return parameters->outputs[i][a];
#endif
    return spec_outputs[i][a];
#endif
}

/* Output i where the scaled z is zero. */
static inline real output_at_origin(const Parameters *parameters, int k, int i)
{
#if NONLINEAR_OUTPUTS
    return parameters->output_map[k].at_origin[i];
#else
    real value = 0;
    for (int a = 0; HAS_ORIGIN && a < NZ; a++) value += output_entry(parameters, k, i, a) * origin[a];
    return value;
#endif
}
#endif

/* The engine's prices are those of the states and the inputs, and what the outputs' add to them. */
static inline void price_outputs(Solver *solver)
{
    (void)solver;
#if qy_IS_SETTABLE
    for (int k = 0; k < N + !FEED_THROUGH; k++) {
        for (int a = 0; a < NZ; a++) {
            real price = 0;
            for (int i = 0; i < NY; i++) price += solver->settings.qy[k][i] * output_entry(&solver->parameters, k, i, a);
            solver->parameters.price[k][a] = solver->settings.parameters.price[k][a] + price * (unit[a] / COST_UNIT);
        }
    }
#endif
}

#if NONLINEAR_OUTPUTS
typedef API(output_map_) OutputMap;

#if !READS_STATE
static void use_sensors(Parameters *parameters, const OutputMap *map)
{
    for (int i = 0; i < READINGS; i++) {
        for (int a = 0; a < NX; a++) parameters->sensors[i][a] = map->slopes[measured[i]][a] * unit[a] * per_sensor_unit[i];
        parameters->sensor_origin[i] = map->at_origin[measured[i]] + sensor_bias[i];
    }
}
#endif
#endif

#endif
