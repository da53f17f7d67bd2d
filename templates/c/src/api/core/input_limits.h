/* An engine meets a bound to its tolerance, and unscaling rounds. An actuator's driver may refuse
 * both, so the first input is moved onto the hard limits that concern one input alone. */
#ifndef POLYOCP_CORE_INPUT_LIMITS_H
#define POLYOCP_CORE_INPUT_LIMITS_H

#include "../algebra/vectors.h"
#include "../tables.h"
#include "common.h"

#if INPUT_LIMITS
/* The value, less this share of its magnitude. Infinities stay. */
static real lowered(real value, real share) { return value * (value > 0 ? 1 - share : 1 + share); }

/* Stores one side of limit l as an upper bound on the input or its rate, or on its negative. */
static void keep_limit(Solver *solver, int l, int side, real bound)
{
    const real size = limit_factor[l] > 0 ? limit_factor[l] : -limit_factor[l];
    const real most = (side == UPPER ? bound : -bound) / size;
    solver->settings.input_limits[l][side] = size == 1 ? most : lowered(most, 4 * ROUNDOFF);
}

#if RATE_LIMITS
/* At most the exact sum, whose rounding error Knuth's two-sum gives. */
static real sum_rounded_down(real a, real b)
{
    const real sum = a + b, of_b = sum - a, error = (a - (sum - of_b)) + (b - of_b);
    return error < 0 ? lowered(sum, ROUNDOFF) : sum;
}
#endif

static void move_within_limits(const Solver *solver, real u[NU])
{
    for (int l = 0; l < INPUT_LIMITS; l++) {
        const int j = limit_input[l];
        for (int side = UPPER; side <= LOWER; side++) {
            const real sign = (side == UPPER ? 1 : -1) * (limit_factor[l] > 0 ? 1 : -1);
            real most = solver->settings.input_limits[l][side];
#if RATE_LIMITS
            if (l < RATE_LIMITS) most = sum_rounded_down(sign * solver->settings.u_prev[j], most);
#endif
            if (sign * u[j] > most) u[j] = sign * most;
        }
    }
}
#endif

#endif
