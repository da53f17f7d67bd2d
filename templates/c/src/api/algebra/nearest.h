/* Least squares within a subspace, which need not have a unique answer. */
#ifndef POLYOCP_ALGEBRA_NEAREST_H
#define POLYOCP_ALGEBRA_NEAREST_H

#include <string.h>

#include "../tables.h"
#include "vectors.h"

#if HAS_FILTER || HAS_STEADY_STATE
/* A direction whose effect is below this share of the rows' size has none. */
#define SINGULAR ((real)(SINGLE_PRECISION ? 3e-6 : 1e-10))

/* `count` vectors of `size` numbers each, one after the other. */
typedef struct {
    real *at;
    int count, size;
} Vectors;

#define NO_VECTORS ((Vectors){0, 0, 0})

static inline real *vector(Vectors vectors, int i) { return vectors.at + i * vectors.size; }

static inline void divide(real *values, real divisor, int size)
{
    for (int a = 0; a < size; a++) values[a] /= divisor;
}

static inline Vectors all_directions(real *room, int size)
{
    for (int i = 0; i < size * size; i++) room[i] = i / size == i % size;
    return (Vectors){room, size, size};
}

/* The direction with the largest effect for its length, or -1 if none has any. */
static inline int strongest(Vectors free, Vectors effects, real size_of_rows)
{
    real most = SINGULAR * SINGULAR * size_of_rows;
    int found = -1;
    for (int j = 0; j < free.count; j++) {
        const real *direction = vector(free, j), *effect = vector(effects, j);
        const real gain = inner(effect, effect, effects.size) / inner(direction, direction, free.size);
        if (gain > most) most = gain, found = j;
    }
    return found;
}

/* Moves each of `points` along the `free` directions to the least |rows point - aim|, by Gram-Schmidt
 * with pivoting. `free` is left with the directions that the rows do not see, and `aims` with what is
 * missed. `room` takes a number for each direction and row. */
static inline void move_to_nearest(Vectors *free, Vectors rows, Vectors points, real *aims, real *room)
{
    const int size = free->size, height = rows.count;
    const Vectors effects = {room, free->count, height};
    const real size_of_rows = inner(rows.at, rows.at, height * size);
    for (int i = 0; i < height; i++) {
        for (int j = 0; j < free->count; j++) vector(effects, j)[i] = inner(vector(rows, i), vector(*free, j), size);
        for (int p = 0; p < points.count; p++) aims[p * height + i] -= inner(vector(rows, i), vector(points, p), size);
    }
    for (int used; (used = strongest(*free, effects, size_of_rows)) >= 0;) {
        real *direction = vector(*free, used), *effect = vector(effects, used);
        const real length = ROOT(inner(effect, effect, height));
        divide(direction, length, size);
        divide(effect, length, height);
        for (int p = 0; p < points.count; p++) {
            const real part = inner(effect, aims + p * height, height);
            add_multiple(vector(points, p), part, direction, size);
            add_multiple(aims + p * height, -part, effect, height);
        }
        for (int j = 0; j < free->count; j++) {
            const real part = j == used ? 0 : inner(effect, vector(effects, j), height);
            add_multiple(vector(*free, j), -part, direction, size);
            add_multiple(vector(effects, j), -part, effect, height);
        }
        free->count--;
        memmove(direction, vector(*free, free->count), sizeof(real) * size);
        memmove(effect, vector(effects, free->count), sizeof(real) * height);
    }
    for (int j = 0; j < free->count; j++) {
        divide(vector(*free, j), ROOT(inner(vector(*free, j), vector(*free, j), size)), size);
    }
}
#endif

#endif
