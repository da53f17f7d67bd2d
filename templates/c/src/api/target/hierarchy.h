/* Least squares in order of priority: each level is met as well as the levels before it allow, by a
 * primal active-set method. The point has a number for each direction in which the plant stays at rest. */
#ifndef POLYOCP_TARGET_HIERARCHY_H
#define POLYOCP_TARGET_HIERARCHY_H

#include <string.h>

#include "../algebra/nearest.h"
#include "../algebra/vectors.h"
#include "../tables.h"
#include "references.h"

#if LIMITS_TARGET && FACES
#define MOST_SIDES (4 * FACES) /* each with and without its back-off */
#define LEVEL_ROWS (2 * FACES + STEADY + TRACKED)
/* Of a side's or a step's size. A smaller excess, approach or slope is rounding. */
#define NEGLIGIBLE ((real)(SINGLE_PRECISION ? 1e-5 : 1e-9))
#define NOTHING ((real)(SINGLE_PRECISION ? 1e-6 : 1e-14))

/* Asks for row * point = aim or, if it is one-sided, for row * point <= aim. */
typedef struct {
    real rows[LEVEL_ROWS][FREE], aims[LEVEL_ROWS];
    char counts[LEVEL_ROWS]; /* whether a row is in the sum of squares; a side is while it is broken */
    int size, is_one_sided;
} Level;

typedef struct {
    real point[FREE], directions[FREE * FREE];
    Vectors free;
    real sides[MOST_SIDES][FREE], bounds[MOST_SIDES]; /* those of earlier levels that hold */
    int kept, working[FREE], at_work;
} Hierarchy;

static void start_hierarchy(Hierarchy *levels)
{
    memset(levels->point, 0, sizeof levels->point);
    levels->free = all_directions(levels->directions, FREE);
    levels->kept = 0;
}

static real excess_of(const Hierarchy *levels, const Level *level, int i)
{
    return inner(level->rows[i], levels->point, FREE) - level->aims[i];
}

static real rounding_of(const Level *level, int i) { return NEGLIGIBLE * (1 + magnitude(level->aims[i])); }

/* Moves `points` along `free` for the rows that count, and takes those rows out of `free`. */
static void fit_counted(const Level *level, Vectors *free, Vectors points)
{
    real rows[LEVEL_ROWS][FREE] = {{0}}, aims[LEVEL_ROWS], room[FREE * LEVEL_ROWS];
    int height = 0;
    for (int i = 0; i < level->size; i++) {
        if (!level->counts[i]) continue;
        memcpy(rows[height], level->rows[i], sizeof rows[0]);
        aims[height++] = level->aims[i];
    }
    move_to_nearest(free, (Vectors){*rows, height, FREE}, points, aims, room);
}

/* The step to the level's optimum while the working sides stay tight, and the move that raises each
 * of those by one. */
static void find_step(const Hierarchy *levels, const Level *level, real step[FREE], real raises[FREE][FREE])
{
    real directions[FREE * FREE], tight[FREE][FREE] = {{0}}, identity[FREE * FREE], room[FREE * FREE];
    Vectors face = {directions, levels->free.count, FREE};
    memcpy(directions, levels->directions, sizeof directions);
    for (int w = 0; w < levels->at_work; w++) memcpy(tight[w], levels->sides[levels->working[w]], sizeof tight[w]);
    memset(raises, 0, sizeof tight);
    all_directions(identity, levels->at_work);
    move_to_nearest(&face, (Vectors){*tight, levels->at_work, FREE}, (Vectors){*raises, levels->at_work, FREE}, identity, room);
    memcpy(step, levels->point, sizeof levels->point);
    fit_counted(level, &face, (Vectors){step, 1, FREE});
    add_multiple(step, -1, levels->point, FREE);
}

/* Takes the step as far as all sides allow. Returns whether one was in its way, which then joins in. */
static int advance_until_blocked(Hierarchy *levels, Level *level, const real step[FREE])
{
    const real least_rate = NEGLIGIBLE * ROOT(inner(step, step, FREE)) + NOTHING;
    real share = 1;
    int blocker = -1;
    for (int i = 0; i < levels->kept + level->size; i++) {
        const int own = i - levels->kept;
        if (own >= 0 && level->counts[own]) continue;
        const real *side = own < 0 ? levels->sides[i] : level->rows[own], rate = inner(side, step, FREE);
        const real room = (own < 0 ? levels->bounds[i] : level->aims[own]) - inner(side, levels->point, FREE);
        if (rate > least_rate && room < share * rate) share = room > 0 ? room / rate : 0, blocker = i;
    }
    add_multiple(levels->point, share, step, FREE);
    if (blocker >= levels->kept) level->counts[blocker - levels->kept] = 1;
    else if (blocker >= 0 && levels->at_work < FREE) levels->working[levels->at_work++] = blocker;
    return blocker >= 0;
}

/* Lets go of one side whose multiplier has the wrong sign. Returns whether there was one. */
static int release_side(Hierarchy *levels, Level *level, real raises[FREE][FREE])
{
    real slopes[FREE] = {0}, largest = 0, steepest = 0;
    int released = -1;
    for (int i = 0; i < level->size; i++) {
        const real excess = level->counts[i] ? excess_of(levels, level, i) : 0;
        if (level->is_one_sided && excess < -rounding_of(level, i)) return level->counts[i] = 0, 1;
        if (magnitude(excess) > largest) largest = magnitude(excess);
        for (int w = 0; w < levels->at_work; w++) {
            const real part = excess * inner(level->rows[i], raises[w], FREE);
            slopes[w] += part - NEGLIGIBLE * magnitude(part);
        }
    }
    if (largest <= NOTHING * ROOT(inner(*level->rows, *level->rows, level->size * FREE))) return 0;
    for (int w = 0; w < levels->at_work; w++) {
        if (slopes[w] > steepest) steepest = slopes[w], released = w;
    }
    if (released >= 0) levels->working[released] = levels->working[--levels->at_work];
    return released >= 0;
}

/* Later levels keep the sides that hold, and leave all other rows at the values that they have now. */
static void meet_level(Hierarchy *levels, Level *level)
{
    real step[FREE], raises[FREE][FREE];
    levels->at_work = 0;
    for (int i = 0; i < level->size && i < LEVEL_ROWS; i++) level->counts[i] = !level->is_one_sided || excess_of(levels, level, i) > 0;
    for (int left = 10 + 4 * (FREE + level->size + levels->kept); left && levels->free.count && level->size; left--) {
        find_step(levels, level, step, raises);
        if (!advance_until_blocked(levels, level, step) && !release_side(levels, level, raises)) break;
    }
    for (int i = 0; level->is_one_sided && i < level->size; i++) {
        if ((level->counts[i] = excess_of(levels, level, i) > rounding_of(level, i))) continue;
        memcpy(levels->sides[levels->kept], level->rows[i], sizeof level->rows[i]);
        levels->bounds[levels->kept++] = level->aims[i];
    }
    fit_counted(level, &levels->free, NO_VECTORS);
    level->size = 0;
}
#endif

#endif
