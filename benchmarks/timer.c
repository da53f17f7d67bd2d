/* Times cold solves from C. Reads states as raw doubles, and prints each solve's seconds. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "solver.h"

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(void)
{
    static solver_solver solver;
    double x[SOLVER_NX], u[SOLVER_NU];
    solver_init(&solver);
    printf("%zu\n", sizeof solver);
    while (fread(x, sizeof x, 1, stdin) == 1) {
        solver_reset(&solver);
        const double start = now();
        if (solver_control(&solver, x, u) != SOLVER_OPTIMAL) return 1;
        printf("%.9f\n", now() - start);
    }
    return 0;
}
