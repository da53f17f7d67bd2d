/* The links' Newton system: which way it is solved.
 *
 * Offers: factorise_links, solve_links
 */
#ifndef RICCATI_NEWTON_NEWTON_H
#define RICCATI_NEWTON_NEWTON_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/newton/band.h"
#include "riccati/newton/banded.h"
#include "riccati/newton/stagewise.h"
#include "riccati/problem/data.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/covariance_form.h"
#include "riccati/sweeps/spread.h"

#define FEW_LINKS 128 /* whose band is cheap, whatever the horizon */

/* The stagewise solver's work grows with n^5 and the band's with the links. For four states they
 * are level at about one link a step. */
INLINE int prefers_stagewise(const Work *work)
{
    const real size = larger((real)NX / 4, 1), level = N * size * size * size * size * size;
    return NX <= 2 || (HAS_STAGEWISE && !LEAN && (real)work->link_count > larger(level, FEW_LINKS));
}

/* `policy` has the mean's gains. */
static void factorise_links(Work *work, const Parameters *parameters, const Feedback *policy,
    Accuracy accuracy)
{
    work->is_stagewise = 0;
    if (work->link_count == 0) return;
    if (work->has_spread) {
        const int may_cut = !HAS_STAGEWISE || (NX > 3 && !accuracy.exact && !LEAN);
        work->is_stagewise = prefers_stagewise(work)
            || !measure_band(work, parameters, accuracy, may_cut);
    } else {
        work->is_stagewise = lay_out_band(work).width < 0;
    }
#if HAS_STAGEWISE
    if (work->is_stagewise) {
        if (HAS_COVARIANCE_FORM && work->has_spread && work->has_covariances) {
            sweep_spread(work, parameters, work->weighted); /* for the whitened states */
        }
        factorise_stagewise(work, policy);
        return;
    }
#endif
    factorise_banded(work, policy);
}

/* On entry `step` is the mean's step if the links bore no further force, and each link has its
 * applied forces. Both become the Newton step's. */
static void solve_links(Work *work, const Feedback *policy)
{
#if HAS_STAGEWISE
    if (work->is_stagewise) {
        solve_stagewise(work, policy);
        return;
    }
#endif
    if (work->link_count > 0) solve_banded(work, policy);
}

#endif
