/* Where the factors of weights that may change are. They are not scaled. */
#ifndef POLYOCP_CORE_WEIGHTS_H
#define POLYOCP_CORE_WEIGHTS_H

#include "../tables.h"
#include "common.h"

#if COST_CHANGES
enum { OF_STATES, OF_INPUTS, OF_RATES, OF_OUTPUTS, WEIGHTS };

static inline int weight_size(int weight)
{
    return weight == OF_STATES ? STATES : weight == OF_OUTPUTS ? NY * TRACKS_OUTPUTS : NU;
}

/* A square F with F F' = step k's weight. Only the states have one of their own at step N. */
static inline const real *weight_factor(const Settings *settings, int weight, int k)
{
    const int before_N = k < N ? k : N - 1;
    (void)settings;
#if Q_IS_SETTABLE || QN_IS_SETTABLE
    if (weight == OF_STATES) return settings->Q_factor[k];
#endif
#if R_IS_SETTABLE
    if (weight == OF_INPUTS) return settings->R_factor[before_N];
#endif
#if R_du_IS_SETTABLE
    if (weight == OF_RATES) return settings->R_du_factor[before_N];
#endif
#if Qy_IS_SETTABLE
    if (weight == OF_OUTPUTS) return settings->Qy_factor[before_N];
#endif
    if (weight == OF_STATES) return AT_OR_FINAL(spec_Q_factor, k);
    if (weight == OF_INPUTS) return AT(spec_R_factor, before_N);
    return weight == OF_RATES ? AT(spec_R_du_factor, before_N) : AT(spec_Qy_factor, before_N);
}
#endif

#endif
