/* The links' Newton system with S as a band, in time and memory linear in N.
 *
 * The means' dual Hessian is the covariance of a Markov chain: the closed loop, driven by input
 * noise whose covariance is the input Hessian's inverse. So eliminating the links in their order is
 * a Kalman filter on z and on the deviations within the band, and back substitution is its
 * smoother. The front is that filter's covariance of z with those deviations.
 *
 * Offers: factorise_banded, solve_banded
 */
#ifndef RICCATI_NEWTON_BANDED_H
#define RICCATI_NEWTON_BANDED_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/matrices.h"
#include "riccati/algebra/tiles.h"
#include "riccati/newton/band.h"
#include "riccati/newton/links.h"
#include "riccati/problem/data.h"
#include "riccati/problem/kernels.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/covariance.h"
#include "riccati/sweeps/mean.h"

typedef struct {
    Square z ALIGNED; /* its covariance with itself */
    int start, end; /* the lanes of the band's front that are in use */
} Filter;

INLINE int line_end(const Work *work, Band band, int l)
{
    return band.width ? work->links[l].end : 0;
}

/* Extends the states' covariances to the inputs, by u = K x + noise. */
INLINE void add_inputs(Filter *filter, Band band, const Feedback *feedback)
{
    close_covariance(feedback, filter->z);
    UNROLL for (int j = 0; j < NU; j++) {
        UNROLL for (int l = 0; l <= j; l++) {
            real sum = (l < j ? feedback->inverse[j][l] : 1) * feedback->inverse[l][l];
            UNROLL for (int c = 0; c < l; c++) {
                sum += feedback->inverse[j][c] * feedback->inverse[c][c] * feedback->inverse[l][c];
            }
            filter->z[NX + l][NX + j] = filter->z[NX + j][NX + l] += sum;
        }
    }
    real *front = band.front + filter->start;
    multiply(front + NX * band.lanes, band.lanes, by_rows(*feedback->gain, NX), front, band.lanes,
        NU, NX, filter->end - filter->start, STORE);
}

/* Takes the covariances on to the next step's state, and to its input if that is held. */
INLINE void advance_filter(const Parameters *model, Filter *filter, Band band, int k)
{
    real held[HAS_HOLDS ? NU : 1][NZ];
    for (int j = 0; IS_HELD(k + 1) && j < NU; j++) {
        apply_dynamics(model, k, filter->z[NX + j], held[j]);
        copy(held[j] + NX, filter->z[NX + j] + NX, NU);
    }
    advance_covariance(model, k, filter->z);
    for (int j = 0; IS_HELD(k + 1) && j < NU; j++) {
        for (int a = 0; a < NZ; a++) filter->z[a][NX + j] = filter->z[NX + j][a] = held[j][a];
    }
    for (int lane = filter->start; lane < filter->end; lane += CHUNK) {
        const int count = CHUNK_UP_TO(lane, filter->end);
        real next[NX_PADDED][CHUNK] ALIGNED;
        map_columns(model, k, *next, CHUNK, band.front + lane, band.lanes, count);
        UNROLL for (int a = 0; a < NX; a++) {
            copy_packs(band.front + a * band.lanes + lane, next[a], count);
        }
    }
}

/* Fills link l's two lines with its springs' covariances, and takes it out of all others. */
INLINE void eliminate_link(Work *work, Band band, Filter *filter, int l)
{
    Link *link = &work->links[l];
    const int i = link->row, later = PACK_START(l + 1), end = line_end(work, band, l);
    const real of_mean = link->of_mean, of_sigma = link->of_sigma;
    real *first = link_lines(band, l), *second = first + LINE(band);
    real *deviations = DEVIATIONS(band, l), *edges = deviations - LINE(band), cross[NZ];
    for (; filter->end < end; filter->end += LANES) {
        UNROLL for (int a = 0; a < NZ; a++) PACK(band.front, a * band.lanes + filter->end) = ZEROS;
    }
    UNROLL for (int a = 0; a < NZ; a++) cross[a] = band.width ? band.front[a * band.lanes + l] : 0;
    Pack edge_line[NZ_PADDED / LANES], sigma_line[NZ_PADDED / LANES];
    UNROLL for (int lane = 0; lane < NZ; lane += LANES) {
        sigma_line[lane / LANES] = read_some(cross + lane, NZ - lane);
        PACK(first, lane) = edge_line[lane / LANES]
            = of_mean * combine_by_normal(work, i, *filter->z + lane, NZ_PADDED)
                + of_sigma * sigma_line[lane / LANES];
    }
    const real own = band.width ? deviations[l] : 0;
    const real shared = of_mean * along_normal(work, i, cross) + of_sigma * own;
    const Pivot pivot = *link_pivot(band, l)
        = pivot_link(link, of_mean * along_normal(work, i, first) + of_sigma * shared, shared, own);
    const real edge = pivot.series[EDGE], radial = pivot.series[RADIAL];

    UNROLL for (int lane = 0; lane < NZ; lane += LANES) {
        PACK(second, lane) = sigma_line[lane / LANES] - edge * shared * edge_line[lane / LANES];
    }
    for (int lane = later; lane < end; lane += LANES) {
        const Mask ahead = LANE_NUMBERS > SPLAT((real)(l - lane));
        const Pack sigmas = CHOOSE(ahead, PACK(deviations, lane), ZEROS);
        const Pack means = CHOOSE(ahead,
            combine_by_normal(work, i, band.front + lane, band.lanes), ZEROS);
        const Pack both = PACK(edges, lane) = of_mean * means + of_sigma * sigmas;
        PACK(deviations, lane) = sigmas - edge * shared * both;
    }
    filter->start = band.width ? later : 0;
    UNROLL for (int a = 0; a < NZ; a++) {
        const real along = edge * first[a], across = radial * second[a];
        eliminate(filter->z[a], along, first, across, second, 0, NZ);
        eliminate(band.front + a * band.lanes, along, edges, across, deviations, later, end);
    }
    for (int j = l + 1; j < SMALLER(end, work->link_count); j++) {
        eliminate(DEVIATIONS(band, j), edge * edges[j], edges, radial * deviations[j], deviations,
            PACK_START(j), end);
    }
}

/* After measure_band, if there is any spread. */
OUT_OF_LINE void factorise_banded(Work *work, const Feedback *policy)
{
    const Band band = lay_out_band(work);
    Filter filter = {{{0}}, 0, 0};
    for (int k = 0, l = 0;; k++) {
        if (!IS_HELD(k)) add_inputs(&filter, band, &policy[SMALLER(k, N - 1)]);
        for (; work->links[l].row < first_row[k + 1]; l++) {
            eliminate_link(work, band, &filter, l);
            if (l + 1 == work->link_count) return;
        }
        advance_filter(MODEL(work), &filter, band, k);
    }
}

static void filter_links(Work *work, Band band, const Feedback *policy)
{
    real z[NZ] = {0}, *sigmas = band.front; /* the factorisation no longer needs the front */
    clear(sigmas, band.lanes);
    for (int k = 0, l = 0;; k++) {
        real next[NX];
        if (k < N) steer_mean(policy, k, work->step, z);
        for (; work->links[l].row < first_row[k + 1]; l++) {
            Link *link = &work->links[l];
            const real *first = link_lines(band, l), *deviations = DEVIATIONS(band, l);
            const real free_move = link->of_mean * along_normal(work, link->row, z)
                + link->of_sigma * sigmas[l];
            substitute_forward(work, link, link_pivot(band, l), free_move, sigmas[l]);
            const real edge = link->force[EDGE], radial = link->force[RADIAL];
            if (l + 1 == work->link_count) return;
            add_scaled(z, -edge, first, NZ);
            add_scaled(z, -radial, first + LINE(band), NZ);
            eliminate(sigmas, edge, deviations - LINE(band), radial, deviations, PACK_START(l + 1),
                line_end(work, band, l));
        }
        apply_dynamics(MODEL(work), k, z, next);
        copy(z, next, NX);
    }
}

static void smooth_links(Work *work, Band band, const Feedback *policy)
{
    real costate[NZ] = {0}, *on_sigmas = band.front;
    int l = work->link_count - 1;
    clear(on_sigmas, band.lanes);
    for (int k = row_step[work->links[l].row]; k >= 0; k--) {
        real gradient[NZ], step[NU];
        later_gradient(MODEL(work), k, costate, gradient);
        for (; l >= 0 && work->links[l].row >= first_row[k]; l--) {
            Link *link = &work->links[l];
            const real *first = link_lines(band, l), *deviations = DEVIATIONS(band, l);
            Pack back0 = ZEROS, back1 = ZEROS;
            for (int lane = line_end(work, band, l) - LANES; lane >= PACK_START(l + 1);
                lane -= LANES) {
                back0 += PACK(on_sigmas, lane) * CONST_PACK(deviations - LINE(band), lane);
                back1 += PACK(on_sigmas, lane) * CONST_PACK(deviations, lane);
            }
            substitute_back(work, link, link_pivot(band, l),
                SUM_LANES(back0) + dot(first, gradient, NZ),
                SUM_LANES(back1) + dot(first + LINE(band), gradient, NZ));
            const real edge = link->force[EDGE], radial = link->force[RADIAL];
            add_normal(work, gradient, link->of_mean * edge, link->row);
            const Mask own = LANE_NUMBERS == SPLAT((real)(l % LANES));
            PACK(on_sigmas, PACK_START(l)) = CHOOSE(own, SPLAT(link->of_sigma * edge + radial),
                PACK(on_sigmas, PACK_START(l)));
        }
        if (k == N) {
            copy(costate, gradient, NX);
            continue;
        }
        pull_back(policy, k, gradient, costate, step);
        UNROLL for (int j = 0; j < NU; j++) work->step[k][j] += step[j];
    }
}

OUT_OF_LINE void solve_banded(Work *work, const Feedback *policy)
{
    const Band band = lay_out_band(work);
    filter_links(work, band, policy);
    smooth_links(work, band, policy);
}

#endif
