/* A link: a row whose deviation takes part in the Newton system.
 *
 * It has two unknown multipliers, or forces: on its EDGE, of_mean mean + of_sigma sigma, and a
 * RADIAL one on sigma. Each acts as a spring: force = applied force + stiffness move. The plant
 * answers with move = free move - G force, where G is the dual Hessian. Elimination solves the two
 * equations together, spring by spring.
 *
 * Offers: add_link, pivot_link, eliminate, substitute_forward, substitute_back
 */
#ifndef RICCATI_NEWTON_LINKS_H
#define RICCATI_NEWTON_LINKS_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/problem/types.h"

enum { EDGE, RADIAL };

INLINE Link *add_link(Work *work, int i, real of_mean, real of_sigma, real edge, real radial)
{
    Link *link = &work->links[work->link_count++];
    link->row = i;
    link->of_mean = of_mean;
    link->of_sigma = of_sigma;
    link->stiffness[EDGE] = edge;
    link->stiffness[RADIAL] = radial;
    return link;
}

/* The factors of a link's own block. It is stored among reals. */
typedef struct {
    real diagonal[2]; /* of G, once the earlier springs are eliminated */
    real series[2]; /* 1 / (diagonal + 1 / stiffness) */
    real relief[2]; /* 1 / (1 + stiffness diagonal) */
    real shared, unused; /* G's entry between the two springs */
} Pivot;

#define PIVOT_LENGTH ((int)(sizeof(Pivot) / sizeof(real)))

/* From the link's own block [edge shared; shared radial] of G. */
INLINE Pivot pivot_link(const Link *link, real edge, real shared, real radial)
{
    const real *k = link->stiffness, first = 1 + k[EDGE] * edge;
    const real left = radial * first - k[EDGE] * shared * shared; /* times `first` */
    const real relief[2] = {1 / first, first / (first + k[RADIAL] * left)};
    const Pivot pivot = {{edge, left * relief[EDGE]},
        {k[EDGE] * relief[EDGE], k[RADIAL] * relief[RADIAL]}, {relief[EDGE], relief[RADIAL]},
            shared, 0};
    return pivot;
}

/* line -= a first + b second */
INLINE void eliminate(real *line, real a, const real *first, real b, const real *second, int start,
    int end)
{
    for (int lane = start; lane < end; lane += LANES) {
        PACK(line, lane) = PACK(line, lane) - a * CONST_PACK(first, lane)
            - b * CONST_PACK(second, lane);
    }
}

/* Where a solve leaves a spring's move. To save memory, these are the interior point's arrays. */
#define MOVE(work, link, spring) ((spring) == EDGE ? (work)->shift : (work)->push)[(link)->row]

/* Turns the applied forces into the whole ones, as if no later link pushed. A force and a move come
 * from one free move, so that they agree however stiff the spring is. */
INLINE void substitute_forward(Work *work, Link *link, const Pivot *pivot, real edge_move,
    real radial_move)
{
    real free_move = edge_move;
    EACH_LANE for (int s = EDGE; s <= RADIAL; s++) {
        MOVE(work, link, s) = pivot->relief[s]
            * (free_move - pivot->diagonal[s] * link->force[s]);
        link->force[s] = pivot->relief[s] * link->force[s] + pivot->series[s] * free_move;
        free_move = radial_move - pivot->shared * link->force[s];
    }
}

/* The same once later links are known to take these amounts off the free moves. */
INLINE void substitute_back(Work *work, Link *link, const Pivot *pivot, real edge_back,
    real radial_back)
{
    real back = radial_back;
    EACH_LANE for (int s = RADIAL; s >= EDGE; s--) {
        MOVE(work, link, s) -= pivot->relief[s] * back;
        link->force[s] -= pivot->series[s] * back;
        back = edge_back + pivot->shared * link->force[s];
    }
}

#endif
