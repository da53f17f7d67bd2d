/* The setter for C, which has a part in the sensors, the rows on outputs, and the cost. */
#ifndef POLYOCP_SETTERS_OUTPUTS_H
#define POLYOCP_SETTERS_OUTPUTS_H

#include <string.h>

#include "../core/common.h"
#include "../tables.h"
#include "arguments.h"
#include "matrices.h"

#if C_IS_SETTABLE
/* Each is the spec's, and what the change of C adds to it. */
static void follow_outputs(Parameters *parameters)
{
    real change[NY][STATES];
    for (int i = 0; i < NY; i++) {
        for (int a = 0; a < STATES; a++) change[i][a] = parameters->outputs[i][a] - spec_outputs[i][a];
    }
    for (int n = 0; n < COUNT(normals); n++) {
        memcpy(parameters->normals[n], normals[n], sizeof normals[n]);
        for (int i = 0; i < NY; i++) {
            for (int a = 0; a < STATES; a++) parameters->normals[n][a] += normal_outputs[n][i] * change[i][a] * unit[a];
        }
    }
    memcpy(parameters->sensors, sensors, sizeof sensors);
    memcpy(parameters->sensor_origin, sensor_origin, sizeof sensor_origin);
#if !READS_STATE
    for (int i = 0; i < READINGS; i++) {
        for (int a = 0; a < STATES; a++) {
            parameters->sensors[i][a] += change[measured[i]][a] * unit[a] * per_sensor_unit[i];
            parameters->sensor_origin[i] += change[measured[i]][a] * origin[a];
        }
    }
#endif
}

static void start_outputs(Parameters *parameters)
{
    for (int i = 0; i < NY; i++) memcpy(parameters->outputs[i], spec_outputs[i], sizeof parameters->outputs[i]);
    follow_outputs(parameters);
}

Status API(set_C)(Solver *solver, const real *C)
{
    if (!is_sequence(C, NY, NY, unit, STATES)) return REFUSED;
    memcpy(solver->settings.parameters.outputs, C, sizeof solver->settings.parameters.outputs);
    follow_outputs(&solver->settings.parameters);
    solver->changed |= CHANGED_COST | CHANGED_TARGETS | CHANGED_BOUNDS;
    return change_plant(solver, CHANGED_MODEL, READS_STATE ? SAME_ERROR : OTHER_ERROR);
}
#endif

#endif
