/* A substep of the three-stage Radau IIA method, for stiff plants. The stages' moves Z from the start
 * solve sum_j inverse_tableau[i][j] Z_j = h f(x + Z_i). The error estimate is Hairer and Wanner's. */
#ifndef POLYOCP_NONLINEAR_IMPLICIT_H
#define POLYOCP_NONLINEAR_IMPLICIT_H

#include <math.h>
#include <string.h>

#include "../algebra/elimination.h"
#include "../algebra/vectors.h"
#include "../tables.h"
#include "model.h"
#include "tangents.h"

#if NONLINEAR && IS_IMPLICIT
#define UNKNOWNS (3 * STATES) /* a state's three moves lie together, which keeps the factors sparse */
#define MOST_NEWTON_STEPS 8
#define REAL_EIGENVALUE ((real)3.637834252744496) /* of the inverse tableau */

static const real inverse_tableau[3][3] = {
    {(real)3.2247448713915890, (real)1.1678400846904056, (real)-0.25319726474218096},
    {(real)-3.5678400846904056, (real)0.7752551286084110, (real)1.0531972647421810},
    {(real)5.5319726474218090, (real)-7.5319726474218090, 5}};
/* These give the slope at the start, of the cubic through the stages. */
static const real first_slope[3] = {(real)10.048809399827416, (real)-1.382142733160749, (real)1 / 3};

typedef struct {
    real factors[UNKNOWNS][UNKNOWNS];
    int pivots[UNKNOWNS];
} StageSystem;

typedef struct {
    real factors[STATES][STATES];
    int pivots[STATES];
} Damping;

/* Stage i has the Jacobian slopes[i * stride]. */
static void factorise_stages(StageSystem *system, Slopes *slopes, int stride, real h)
{
    memset(system->factors, 0, sizeof system->factors);
    for (int i = 0; i < 3; i++) {
        for (int a = 0; a < STATES; a++) {
            for (int j = 0; j < 3; j++) system->factors[3 * a + i][3 * a + j] = inverse_tableau[i][j] / h;
        }
        for (int e = 0; e < SLOPES; e++) {
            const int a = slope_row[e], b = slope_column[e];
            if (b < STATES) system->factors[3 * a + i][3 * b + i] -= slopes[i * stride][STATES + e];
        }
    }
    eliminate((real *)system->factors, UNKNOWNS, system->pivots);
}

/* Returns 0 if a mode grows so fast that the method would damp it, as in a thermal runaway. */
static int factorise_damping(Damping *damping, const Slopes slopes, real h)
{
    int is_positive = 1;
    memset(damping->factors, 0, sizeof damping->factors);
    for (int a = 0; a < STATES; a++) damping->factors[a][a] = 1;
    for (int e = 0; e < SLOPES; e++) {
        const int a = slope_row[e], b = slope_column[e];
        if (b < STATES) damping->factors[a][b < STATES ? b : 0] -= h / REAL_EIGENVALUE * slopes[STATES + e];
    }
    eliminate((real *)damping->factors, STATES, damping->pivots);
    for (int a = 0; a < STATES; a++) is_positive ^= (damping->factors[a][a] < 0) ^ (damping->pivots[a] != a);
    return is_positive;
}

/* An error in a mode that decays fast is gone at the sample's end, the more so the more substeps follow. */
static inline void damp(const Damping *damping, real later_substeps, real *error, int width)
{
    const int times = !FAST_MODES_DECAY ? 1 : later_substeps < 3 ? 2 + (int)later_substeps : 5;
    for (int n = 0; n < times; n++) substitute((const real *)damping->factors, STATES, damping->pivots, error, width);
}

static void stage_point(const real point[ARGUMENTS], real moves[STATES][3], int i, real at[ARGUMENTS])
{
    memcpy(at, point, sizeof(real) * ARGUMENTS);
    for (int a = 0; a < STATES; a++) at[a] += moves[a][i];
}

/* Newton's method with the start's Jacobian. Returns whether it converged. */
static int find_stages(const StageSystem *system, const real point[ARGUMENTS], const Slopes start, real share,
    const Allowance *allowed, real moves[STATES][3])
{
    const real per_h = 1 / (share * SAMPLE_TIME);
    real last = (real)INFINITY;
    for (int step = 0; step < MOST_NEWTON_STEPS; step++) {
        real at[ARGUMENTS], slope[STATES], change[STATES][3], largest[STATES], move[STATES];
        for (int i = 0; i < 3; i++) {
            stage_point(point, moves, i, at);
            if (step > 0) model_values(at, slope);
            for (int a = 0; a < STATES; a++) {
                change[a][i] = (step > 0 ? slope : start)[a] - per_h * inner(inverse_tableau[i], moves[a], 3);
            }
        }
        substitute((const real *)system->factors, UNKNOWNS, system->pivots, (real *)change, 1);
        for (int a = 0; a < STATES; a++) {
            add_multiple(moves[a], 1, change[a], 3);
            largest[a] = worse(magnitude(change[a][0]), worse(magnitude(change[a][1]), magnitude(change[a][2])));
            move[a] = moves[a][2];
        }
        const real size = state_excess(allowed, share, point, move, largest);
        if (!(size < last)) return size < 1;
        if (size * (step > 1 ? size / last : 1) < (real)0.02) return 1;
        last = size;
    }
    return 0;
}

/* By the implicit function theorem. Returns their error, as a multiple of what is allowed. */
static real carry_implicitly(StageSystem *system, const Damping *damping, const real point[ARGUMENTS],
    const Slopes start, real moves[STATES][3], real h, real later_substeps, const Allowance *allowed, Tangents tangents)
{
    real at[ARGUMENTS], changes[STATES][3][TANGENT];
    Slopes stages[3];
    Tangents next, error;
    for (int i = 0; i < 3; i++) {
        stage_point(point, moves, i, at);
        find_slopes(at, stages[i]);
        chain(stages[i], tangents, next);
        for (int a = 0; a < STATES; a++) memcpy(changes[a][i], next[a], sizeof next[a]);
    }
    factorise_stages(system, stages, 1, h);
    substitute((const real *)system->factors, UNKNOWNS, system->pivots, (real *)changes, TANGENT);
    chain(start, tangents, error);
    for (int a = 0; a < STATES; a++) {
        for (int c = 0; c < TANGENT; c++) {
            next[a][c] = tangents[a][c] + changes[a][2][c];
            error[a][c] *= h / REAL_EIGENVALUE;
        }
        for (int i = 0; i < 3; i++) add_multiple(error[a], -first_slope[i] / REAL_EIGENVALUE, changes[a][i], TANGENT);
    }
    damp(damping, later_substeps, (real *)error, TANGENT);
    const real excess = tangent_excess(allowed, next, error);
    if (excess <= 1) memcpy(tangents, next, sizeof next);
    return excess;
}

/* As explicit_substep. `left` is the share of the sample that follows. */
static real implicit_substep(real point[ARGUMENTS], real share, real left, real (*tangents)[TANGENT],
    const Allowance *allowed)
{
    const real h = share * SAMPLE_TIME, too_long = 16;
    real moves[STATES][3] = {{0}}, move[STATES], error[STATES];
    Slopes start;
    StageSystem system;
    Damping damping;
    find_slopes(point, start);
    if (!factorise_damping(&damping, start, h)) return too_long;
    factorise_stages(&system, &start, 0, h);
    if (!find_stages(&system, point, start, share, allowed, moves)) return too_long;
    for (int a = 0; a < STATES; a++) {
        move[a] = moves[a][2];
        error[a] = (h * start[a] - inner(first_slope, moves[a], 3)) / REAL_EIGENVALUE;
    }
    damp(&damping, left / share, error, 1);
    real excess = state_excess(allowed, share, point, move, error);
    if (tangents && excess <= 1) {
        excess = worse(carry_implicitly(&system, &damping, point, start, moves, h, left / share, allowed, tangents), excess);
    }
    if (excess <= 1) add_multiple(point, 1, move, STATES);
    return excess;
}
#endif

#endif
