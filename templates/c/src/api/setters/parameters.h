/* Checks and keeps a plant's known parameters, and the Parameters of custom terms. The cone program
 * holds only for values of those that are as the spec declared them. */
#ifndef POLYOCP_SETTERS_PARAMETERS_H
#define POLYOCP_SETTERS_PARAMETERS_H

#include <math.h>
#include <string.h>

#include "../algebra/semidefinite.h"
#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../tables.h"
#include "arguments.h"

#if KNOWN
/* The parameter whose entries start at `offset` among those of all. */
static Status take_known(Solver *solver, const real *value, int count, int offset, int size)
{
    if (!value || (count != 1 && count != N + 1) || !all_finite(value, count * size)) return REFUSED;
    for (int k = 0; k <= N; k++) {
        memcpy(solver->settings.parameters.w_mean[k] + NW + offset, for_stage(value, count, k, size), sizeof(real) * size);
    }
    solver->changed |= CHANGED_TARGETS;
    return OK;
}
#endif

#if CUSTOM_SIZE
enum { ANY_ENTRIES, SYMMETRIC, POSITIVE_SEMIDEFINITE, NEGATIVE_SEMIDEFINITE };

static int is_symmetric(const real *matrix, int side)
{
    real largest = 0;
    for (int i = 0; i < side * side; i++) largest = fmax(largest, fabs(matrix[i]));
    for (int i = 0; i < side * side; i++) {
        if (matrix[i] - matrix[i % side * side + i / side] > ROUNDING * largest) return 0;
    }
    return 1;
}

static int is_semidefinite(const real *matrix, int side, real sign)
{
    real positive[CUSTOM_SIZE] = {0}, factor[CUSTOM_SIZE] = {0};
    for (int i = 0; i < side * side; i++) positive[i] = sign * matrix[i];
    return has_factor(positive, factor, side);
}

/* The Parameter whose entries start at `offset` among those of all. A matrix has `side` rows. */
static Status take_parameter(Solver *solver, const real *value, int offset, int size, int side, int kind)
{
    if (!value || !all_finite(value, size)) return REFUSED;
    for (int i = 0; i < size; i++) {
        const real *range = AT(custom_range, offset + i);
        if (value[i] < range[0] || value[i] > range[1]) return REFUSED;
        if (AT(custom_is_whole, offset + i) && value[i] != floor(value[i])) return REFUSED;
    }
    if (kind == SYMMETRIC && !is_symmetric(value, side)) return REFUSED;
    if (kind == POSITIVE_SEMIDEFINITE && !is_semidefinite(value, side, 1)) return REFUSED;
    if (kind == NEGATIVE_SEMIDEFINITE && !is_semidefinite(value, side, -1)) return REFUSED;
    memcpy(solver->settings.parameters.custom + offset, value, size * sizeof(real));
    solver->changed |= CHANGED_CUSTOM;
    return OK;
}
#endif

#endif
