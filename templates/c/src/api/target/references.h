/* With a weight on the outputs, or a cost about the steady-state target, the engine's reference for
 * each step follows from all of that step's references: x_ref, u_ref, y_ref and w_mean. */
#ifndef POLYOCP_TARGET_REFERENCES_H
#define POLYOCP_TARGET_REFERENCES_H

#include <string.h>

#include "../algebra/triangle.h"
#include "../core/common.h"
#include "../tables.h"

#if HAS_TARGETS
/* Where each lies among one step's references. */
enum { REFERENCES = COUNT(first_references) };
enum { X_REF_AT = 0, U_REF_AT = STATES, Y_REF_AT = STATES + NU, W_MEAN_AT = REFERENCES - NW };

/* u_ref and w_mean have no step N, so their last row stands for it too. */
static void keep_references(Solver *solver, const real *values, int count, int first, int size)
{
    for (int k = 0; k <= N; k++) {
        const real *given = values + (k < count ? k : count - 1) * size;
        for (int a = 0; a < size; a++) solver->settings.references[k][first + a] = given[a] - first_references[first + a];
    }
    solver->changed |= CHANGED_TARGETS;
}

static real mapped(const real row[REFERENCES + 1], const real references[REFERENCES])
{
    real sum = row[REFERENCES];
    for (int a = 0; a < REFERENCES; a++) sum += row[a] * references[a];
    return sum;
}

#if COST_CHANGES
/* Merges step k's cost on z and its cost on the outputs into one root and one reference, by
 * triangularising both with their right-hand side as column 0. Returns the cost that no z avoids. */
static real fold_outputs(Settings *settings, int k)
{
    Parameters *parameters = &settings->parameters;
    const real *references = settings->references[k];
    real columns[1 + NZ][NZ + NY] = {{0}}, root[1 + NZ][1 + NZ] = {{0}};
    for (int a = 0; a < NZ; a++) {
        const int at = a < STATES ? a : alike[a] >= NX ? U_REF_AT + alike[a] - NX : -1;
        const real plain = at < 0 ? 0 : (first_references[at] - origin[a] + references[at]) * per_unit[a];
        for (int b = a; b < NZ; b++) {
            columns[0][b] += (columns[1 + a][b] = settings->plain_root[k][b][a]) * plain;
        }
        for (int i = 0; i < NY; i++) columns[1 + a][NZ + i] = AT_OR_FINAL(output_root, k)[i][a];
    }
    for (int i = 0; i < NY; i++) columns[0][NZ + i] = mapped(AT_OR_FINAL(to_output, k)[i], references);
    triangularise(columns[NZ], 1 + NZ, -(NZ + NY), NZ + NY, &root[NZ][NZ], -1, -(1 + NZ));
    for (int a = 0; a < NZ; a++) {
        const real *line = root[1 + a] + 1;
        real left = line[-1];
        for (int b = 0; b <= a; b++) {
            parameters->cost_root[k][a][b] = parameters->cost_by_column[k][b][a] = line[b];
            if (b < a) left -= line[b] * parameters->reference[k][b];
        }
        parameters->reference[k][a] = line[a] > 0 ? left / line[a] : 0;
    }
    return root[0][0] * root[0][0];
}

OWN_FRAME static void fold_references(Settings *settings)
{
    settings->parameters.missed_cost = 0;
    for (int k = 0; k <= N; k++) settings->parameters.missed_cost += fold_outputs(settings, k);
}
#else
static void fold_references(Settings *settings)
{
    Parameters *parameters = &settings->parameters;
    const int same_maps = COUNT(to_reference) == 2 && COUNT(to_missed) == 2;
    real missed = 0;
    parameters->missed_cost = 0;
    for (int k = 0; k <= N; k++) {
        const real *references = settings->references[k];
        if (same_maps && k > 0 && k < N && !memcmp(references, settings->references[k - 1], sizeof first_references)) {
            memcpy(parameters->reference[k], parameters->reference[k - 1], sizeof parameters->reference[k]);
        } else {
            for (int a = 0; a < NZ; a++) parameters->reference[k][a] = mapped(AT_OR_FINAL(to_reference, k)[a], references);
            missed = 0;
            for (int i = 0; i < COUNT(to_missed[0]); i++) {
                const real part = mapped(AT_OR_FINAL(to_missed, k)[i], references);
                missed += part * part;
            }
        }
        parameters->missed_cost += missed;
    }
}
#endif
#endif

#endif
