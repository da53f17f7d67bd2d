/* Where new entries of B and E go beside dead times. Each acts through the state that holds its input
 * for that long. If the dead time ends within a sample, two successive inputs share the entry. */
#ifndef POLYOCP_SETTERS_PLACEMENT_H
#define POLYOCP_SETTERS_PLACEMENT_H

#include <string.h>

#include "../algebra/vectors.h"
#include "../core/common.h"
#include "../core/matrices.h"
#include "../tables.h"

#if ACTS_LATE
#define SOURCES (NU + NW) /* the columns of [B E] */

/* An entry of step k's [A B E], for a unit of the spec's input or disturbance. */
static inline real entry_at(const Parameters *parameters, int k, int a, int column)
{
    return column < NZ ? DYNAMICS(parameters, k)[a][column] * per_unit[column] : W_GAIN(parameters, k)[a][column - NZ];
}

static void set_entry(Parameters *parameters, int k, int a, int column, real entry)
{
#if DYNAMICS_CHANGE
    if (column < NZ) set_dynamics(parameters, k, a, column, entry * unit[column]);
#endif
#if E_IS_SETTABLE
    if (column >= NZ) parameters->w_gain[k][a][column - NZ] = entry;
#endif
}

static void place_entry(Parameters *parameters, int k, int a, int j, real whole, real newer)
{
    set_entry(parameters, k, a, older_column[a][j], whole - newer);
    set_entry(parameters, k, a, newer_column[a][j], newer);
}

#if FRACTIONS
/* Replaces `columns` by (A + node I) \ columns, by Gaussian elimination with partial pivoting. */
static void solve_shifted(const Parameters *parameters, int k, real node, real columns[STATES][SOURCES])
{
    real rows[STATES][STATES + SOURCES];
    for (int a = 0; a < STATES; a++) {
        memcpy(rows[a], DYNAMICS(parameters, k)[a], sizeof(real) * STATES);
        memcpy(rows[a] + STATES, columns[a], sizeof columns[a]);
        rows[a][a] += node;
    }
    for (int a = 0; a < STATES; a++) {
        int pivot = a;
        for (int b = a + 1; b < STATES; b++) pivot = magnitude(rows[b][a]) > magnitude(rows[pivot][a]) ? b : pivot;
        const real divisor = rows[pivot][a];
        for (int c = a; c < STATES + SOURCES; c++) {
            const real entry = rows[pivot][c] / divisor;
            rows[pivot][c] = rows[a][c];
            rows[a][c] = entry;
        }
        for (int b = 0; b < STATES; b++) {
            const real factor = b == a ? 0 : rows[b][a];
            for (int c = a; factor != 0 && c < STATES + SOURCES; c++) rows[b][c] -= factor * rows[a][c];
        }
    }
    for (int a = 0; a < STATES; a++) memcpy(columns[a], rows[a] + STATES, sizeof columns[a]);
}

/* What an input does in the last share s of a sample is (A^s - I)(A - I)^-1 times what it does in a whole
 * one. This sums that function's Stieltjes integral, for the entries with fraction number f. */
OWN_FRAME static void split_fraction(Parameters *parameters, int k, int f)
{
    real whole[STATES][SOURCES] = {{0}}, newer[STATES][SOURCES], moved[STATES][SOURCES], term[STATES][SOURCES];
    for (int a = 0; a < STATES; a++) {
        for (int j = 0; j < SOURCES; j++) {
            if (entry_fraction[a][j] != 1 + f) continue;
            whole[a][j] = entry_at(parameters, k, a, newer_column[a][j]) + entry_at(parameters, k, a, older_column[a][j]);
        }
    }
    for (int a = 0; a < STATES; a++) {
        for (int j = 0; j < SOURCES; j++) {
            newer[a][j] = fraction_share[f] * (moved[a][j] = whole[a][j]);
            for (int b = 0; b < STATES; b++) moved[a][j] -= DYNAMICS(parameters, k)[a][b] * whole[b][j];
        }
    }
    for (int n = 0; n < COUNT(fraction_nodes); n++) {
        memcpy(term, moved, sizeof term);
        solve_shifted(parameters, k, fraction_nodes[n], term);
        for (int a = 0; a < STATES; a++) {
            for (int j = 0; j < SOURCES; j++) newer[a][j] += fraction_weights[f][n] * term[a][j];
        }
    }
    for (int a = 0; a < STATES; a++) {
        for (int j = 0; j < SOURCES; j++) {
            if (entry_fraction[a][j] == 1 + f) place_entry(parameters, k, a, j, whole[a][j], newer[a][j]);
        }
    }
}

/* Whether step k has the A and the whole effects of the step before it, which is split already. */
static int copies_the_last_split(Parameters *parameters, int k)
{
    for (int a = 0; a < STATES; a++) {
        if (memcmp(DYNAMICS(parameters, k)[a], DYNAMICS(parameters, k - 1)[a], sizeof(real) * STATES)) return 0;
        for (int j = 0; j < SOURCES; j++) {
            const int newer = newer_column[a][j], older = older_column[a][j];
            if (!entry_fraction[a][j]) continue;
            const real whole = entry_at(parameters, k, a, newer) + entry_at(parameters, k, a, older);
            const real part = entry_at(parameters, k - 1, a, newer), rest = entry_at(parameters, k - 1, a, older);
            if (magnitude(whole - part - rest) > 4 * ROUNDOFF * (magnitude(part) + magnitude(rest))) return 0;
            place_entry(parameters, k, a, j, whole, part);
        }
    }
    return 1;
}
#endif

/* Brings up to date what follows from the entries, after a change of A, B or E. */
static void finish_placing(Parameters *parameters)
{
    (void)parameters;
    for (int k = 0; k < N; k++) {
#if FRACTIONS
        const int is_split = k > 0 && copies_the_last_split(parameters, k);
        for (int f = 0; !is_split && f < FRACTIONS; f++) split_fraction(parameters, k, f);
#endif
#if COLOURS
        for (int i = 0; i < STATES * NW; i++) {
            const int a = i / NW, j = i % NW;
            set_entry(parameters, k, a, colour_states[j], inner(parameters->w_gain[k][a], colour_by_column[j], NW));
        }
#endif
    }
}

/* The `columns` columns of [B E] from `first` on. */
static inline void place_columns(Parameters *parameters, int k, const real *matrix, int first, int columns)
{
    for (int a = 0; a < STATES; a++) {
        for (int j = 0; j < columns; j++) {
            const real entry = matrix[a * columns + j] * per_unit[a];
            place_entry(parameters, k, a, first + j, entry, entry);
        }
    }
}
#endif

#endif
