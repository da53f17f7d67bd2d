/* What the setters share. Each checks all of its input before it writes any. */
#ifndef POLYOCP_SETTERS_ARGUMENTS_H
#define POLYOCP_SETTERS_ARGUMENTS_H

#include <math.h>

#include "../tables.h"

/* The two passes of a setter that has nowhere to keep what it has checked. */
enum { CHECKING, WRITING };

/* Whether there are 1 or `steps` vectors, and they stay finite when scaled. */
static int is_sequence(const real *values, int count, int steps, const real *scale, int size)
{
    int finite = values && (count == 1 || count == steps);
    for (int k = 0; finite && k < count; k++) {
        for (int a = 0; a < size; a++) finite &= isfinite(values[k * size + a] * scale[a]) != 0;
    }
    return finite;
}

static const real *for_stage(const real *values, int count, int k, int size)
{
    return count == 1 ? values : values + k * size;
}

#endif
