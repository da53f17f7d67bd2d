/* One solve: when to go on, to start afresh, and to stop. */
#ifndef CONIC_SOLVE_H
#define CONIC_SOLVE_H

#include "custom.h"
#include "data.h"
#include "names.h"
#include "policy.h"
#include "splitting.h"

#define DEFAULT_TOLERANCE 1e-7
#define DEFAULT_ITERATIONS 10000
#define JUDGED_EVERY 10
/* A warm start that has led nowhere after this many iterations is dropped. */
#define WARM_ITERATIONS 1500

/* Iterates from a start until there is a verdict, or the result counts `limit` iterations. */
static Verdict iterate(Splitting *splitting, const Parameters *parameters, Result *result, int warm, int limit)
{
    const real tolerance = parameters->tolerance > 0 ? parameters->tolerance : DEFAULT_TOLERANCE;
    const real *x = SPLITTING(values)(splitting)->x;
    Verdict verdict = UNDECIDED;
    SPLITTING(start)(splitting, warm);
    while (verdict == UNDECIDED && result->iterations < limit) {
        const int left = limit - result->iterations, count = left < JUDGED_EVERY ? left : JUDGED_EVERY;
        verdict = SPLITTING(advance)(splitting, count, tolerance);
        result->iterations += count;
        if (verdict == DESCENT_RAY && !HAS_CUSTOM_TERMS) verdict = UNDECIDED; /* the cost has a minimum */
        if (verdict != SOLVED) continue;
        read_result(x, parameters, result);
        if (!meets_rows(parameters, result, tolerance)) verdict = UNDECIDED;
    }
    if (verdict != SOLVED) read_result(x, parameters, result);
    return verdict;
}

static int solve(Work *work, const Parameters *parameters, Result *result)
{
    if (!custom_is_valid(parameters)) return INVALID_INPUT;
    if (!work->splitting) work->splitting = SPLITTING(open)(&program);
    if (!work->splitting) return OUT_OF_MEMORY;
    Splitting *splitting = work->splitting;
    Values *values = SPLITTING(values)(splitting);
    const int limit = parameters->max_iterations > 0 ? parameters->max_iterations : DEFAULT_ITERATIONS;
    write_data(values, parameters);

    Verdict verdict = UNDECIDED;
    if (work->warm) {
        verdict = iterate(splitting, parameters, result, 1, limit < 2 * WARM_ITERATIONS ? limit : WARM_ITERATIONS);
    }
    if ((verdict == UNDECIDED || verdict == BROKEN_DOWN) && result->iterations < limit) {
        verdict = iterate(splitting, parameters, result, 0, limit);
    }
    if (verdict == DESCENT_RAY && result->iterations < limit) {
        /* A ray shows the cost unbounded only if there is a feasible point to start it from. */
        memset(values->P, 0, sizeof(real) * P_start[program.n]);
        memset(values->c, 0, sizeof(real) * program.n);
        verdict = iterate(splitting, parameters, result, 0, limit);
        if (verdict == SOLVED) return UNBOUNDED;
        values->cost = NAN;
    }
    if (verdict != NO_FEASIBLE_POINT) return verdict == SOLVED ? OPTIMAL : NOT_CONVERGED;
    result->blamed_row = blame_row(values->y);
    return INFEASIBLE;
}

#endif
