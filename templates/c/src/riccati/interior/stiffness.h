/* How the interior point's rows enter its Newton system.
 *
 * Each row acts on the mean through a weight in the mean's own gains, and on the spread through its
 * weight in the spread's. That is all there is to a row with room, to one at its apex, and to one
 * without noise; its deviation is then predicted from the row alone. Only the others become links.
 *
 * Offers: link_interior_rows
 */
#ifndef RICCATI_INTERIOR_STIFFNESS_H
#define RICCATI_INTERIOR_STIFFNESS_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/interior/sides.h"
#include "riccati/newton/links.h"
#include "riccati/problem/model.h"
#include "riccati/problem/types.h"

/* Both sides' stiffness, in the coordinates (mean + tilt sigma, sigma) that make it diagonal. */
typedef struct {
    Pack tilt, edge, radial;
    Pack plant; /* an estimate of the plant's own stiffness against sigma */
} RowStiffness;

INLINE RowStiffness stiffen_row(const Work *work, int i, const SideModel models[2])
{
    RowStiffness row = {ZEROS, ZEROS, ZEROS, ZEROS};
    Pack edges[2][2];
    EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
        const SideModel *model = &models[side];
        const Pack *k = model->stiffness;
        EACH_LANE for (int p = OUTER; p <= INNER; p++) {
            row.edge += edges[side][p] = k[p] * (k[ELASTIC] * model->inverse_total);
            row.tilt += edges[side][p] * edge_slope(model, side, p, ZEROS);
        }
        row.radial += 4 * model->gamma * model->gamma * k[OUTER]
            * (k[INNER] * model->inverse_total);
    }
    row.tilt /= CHOOSE(row.edge > ZEROS, row.edge, SPLAT(1));
    EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
        EACH_LANE for (int p = OUTER; p <= INNER; p++) {
            const Pack slope = edge_slope(&models[side], side, p, row.tilt);
            row.radial += edges[side][p] * slope * slope;
        }
    }
    /* The force on sigma, by what it has moved it from its free value. Others may have moved it
     * too. */
    const Pack sigma = CONST_PACK(work->sigma, i), unforced = CONST_PACK(work->free_sigma, i);
    const Pack change = larger_lanes(larger_lanes(unforced - sigma, sigma), REAL(0.3) * unforced)
        + NEGLIGIBLE;
    row.plant = larger_lanes(CONST_PACK(work->weight, i) * sigma / change,
        CONST_PACK(STIFFNESS(work), i));
    return row;
}

/* The plant's estimate is too soft where most of sigma cannot be moved. So a row that seems to be
 * at its apex still counts by this share. */
#define LOPSIDED REAL(0.03)

/* Eliminates sigma against the row's own stiffness and the plant's estimated one. That leaves the
 * mean a weight, in `push`. A row becomes a link, which puts the true plant in place of the
 * estimate, if that matters by more than the share `neglected`. */
OUT_OF_LINE void link_interior_rows(Work *work, const Parameters *parameters, real neglected)
{
    work->link_count = 0;
    for (int i = 0; i < ROWS; i += LANES) {
        SideModel models[2];
        EACH_LANE for (int side = UPPER; side <= LOWER; side++) {
            model_side(work, parameters, i, side, &models[side]);
        }
        const RowStiffness row = stiffen_row(work, i, models);
        const Pack coupling = row.edge * row.tilt,
            total = coupling * row.tilt + row.radial + row.plant;
        const Pack softness = PACK(work->softness, i) = work->has_spread ? 1 / total : ZEROS;
        const Pack follow = work->has_spread ? (row.radial + row.plant) * softness : SPLAT(1);
        PACK(work->tilt, i) = row.tilt;
        PACK(work->give, i) = coupling * softness;
        PACK(work->push, i) = row.edge * follow;
        if (!work->has_spread) continue;

        const Pack assumed = PACK(work->weight, i) + row.plant,
            surplus = row.radial - PACK(work->weight, i);
        const Pack missed = (coupling * row.tilt + larger_lanes(surplus, -surplus)) / assumed
            * (row.plant / (row.plant + row.radial) + LOPSIDED);
        for (int lane = 0; lane < LANES; lane++) {
            if (!(LANE(missed, lane) > neglected && work->sigma[i + lane] > 0)) continue;
            add_link(work, i + lane, work->give[i + lane], 1, LANE(total, lane),
                -LANE(assumed, lane));
        }
    }
}

#endif
