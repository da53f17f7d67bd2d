/* SCS's operator splitting, for the cone program
 *
 *     minimise x'Px/2 + c'x + d   subject to   Ax + s = b,  s in K,
 *
 * with dual variable y. Nothing here knows of control. */
#ifndef CONIC_SPLITTING_H
#define CONIC_SPLITTING_H

#include "names.h"

/* Compressed columns. */
typedef struct {
    const int *start, *row;
} Pattern;

/* What never changes. The cones are in the order of their rows. */
typedef struct {
    int n, m;
    Pattern A, P; /* P is its upper triangle */
    int zero, nonnegative, second_order, semidefinite, exponential, power;
    const int *second_order_size, *semidefinite_side;
    const double *power_exponent;
    const int *position; /* of each of x's and y's entries in the order of elimination */
    int factor_size; /* entries below the diagonal, in that order */
    /* Equations that each give one entry of x from inputs and earlier ones: (column, index in A). */
    int definitions;
    const int (*definition)[2];
} Program;

/* The caller writes the data, of which only b may be infinite, and reads the point. */
typedef struct {
    double *A, *P, *b, *c, d;
    double *x, *y, *s, cost;
} Values;

typedef enum { UNDECIDED, SOLVED, NO_FEASIBLE_POINT, DESCENT_RAY, BROKEN_DOWN } Verdict;

/* The only allocation; null if it fails. Release it with free(). */
Splitting *SPLITTING(open)(const Program *program);
Values *SPLITTING(values)(Splitting *splitting);
/* Takes over the data. A cold start depends on nothing else. */
void SPLITTING(start)(Splitting *splitting, int warm);
/* Iterates, then judges the point that it leaves in the values. Under NO_FEASIBLE_POINT y is the
 * proof. */
Verdict SPLITTING(advance)(Splitting *splitting, int iterations, double tolerance);

#endif
