/* SCS's linear system [P + R_x, A'; A, -R_y], in an order of elimination fixed at generation. */
#ifndef CONIC_LINEAR_SYSTEM_H
#define CONIC_LINEAR_SYSTEM_H

#include "names.h"
#include "third_party.h"

struct SCS_LIN_SYS_WORK {
    int n, size, sound;
    const int *position;
    ScsMatrix upper, factor; /* the reordered matrix, each column ending in its diagonal, and its L */
    double *curvature; /* P's diagonal, reordered */
    double *D, *D_inverse;
    double *last, *step; /* the last solution and its correction, reordered */
    int *counts, *tree, *marks, *integers;
};

/* With `fill` unset, only counts the entry. */
static void place_entry(ScsLinSysWork *system, int i, int j, double value, int fill)
{
    const int a = system->position[i], b = system->position[j];
    const int at = system->counts[MAX(a, b)]++;
    if (!fill) return;
    system->upper.i[at] = MIN(a, b);
    system->upper.x[at] = value;
}

static void place_off_diagonal(ScsLinSysWork *system, const ScsMatrix *A, const ScsMatrix *P, int fill)
{
    for (int j = 0; j < A->n; j++) {
        for (int e = A->p[j]; e < A->p[j + 1]; e++) place_entry(system, A->n + A->i[e], j, A->x[e], fill);
        for (int e = P->p[j]; e < P->p[j + 1]; e++) {
            if (P->i[e] != j) place_entry(system, P->i[e], j, P->x[e], fill);
            else system->curvature[system->position[j]] = P->x[e];
        }
    }
}

static void assemble(ScsLinSysWork *system, const ScsMatrix *A, const ScsMatrix *P)
{
    ScsMatrix *upper = &system->upper;
    memset(system->counts, 0, sizeof(int) * system->size);
    place_off_diagonal(system, A, P, 0);
    for (int j = 0; j < system->size; j++) {
        upper->p[j + 1] = upper->p[j] + system->counts[j] + 1;
        upper->i[upper->p[j + 1] - 1] = j;
        system->counts[j] = upper->p[j];
    }
    place_off_diagonal(system, A, P, 1);
    QDLDL_etree(system->size, upper->p, upper->i, system->integers, system->counts, system->tree);
}

/* Factorises. The result is sound if it has as many positive pivots as x has entries. */
void SCS(update_lin_sys_diag_r)(ScsLinSysWork *system, const double *R)
{
    ScsMatrix *upper = &system->upper, *L = &system->factor;
    for (int i = 0; i < system->size; i++) {
        const int j = system->position[i];
        upper->x[upper->p[j + 1] - 1] = i < system->n ? system->curvature[j] + R[i] : -R[i];
    }
    const int positive = QDLDL_factor(system->size, upper->p, upper->i, upper->x, L->p, L->i, L->x,
        system->D, system->D_inverse, system->counts, system->tree, system->marks, system->integers,
        system->step);
    system->sound = positive == system->n;
}

/* Corrects the last solution by its residual. The factor's rounding errors then shrink with the
 * steps of the iteration, and do not limit its accuracy however far apart the weights are. */
int SCS(solve_lin_sys)(ScsLinSysWork *system, double *side, const double *guess, double tolerance)
{
    const ScsMatrix *upper = &system->upper, *L = &system->factor;
    double *last = system->last, *step = system->step;
    (void)guess, (void)tolerance;
    for (int i = 0; i < system->size; i++) step[system->position[i]] = side[i];
    for (int j = 0; j < system->size; j++) {
        const int diagonal = upper->p[j + 1] - 1;
        double sum = upper->x[diagonal] * last[j];
        for (int e = upper->p[j]; e < diagonal; e++) {
            sum += upper->x[e] * last[upper->i[e]];
            step[upper->i[e]] -= upper->x[e] * last[j];
        }
        step[j] -= sum;
    }
    QDLDL_solve(system->size, L->p, L->i, L->x, system->D_inverse, step);
    for (int i = 0; i < system->size; i++) side[i] = last[system->position[i]] += step[system->position[i]];
    return 0;
}

/* Makes the next solve independent of those before. */
static void forget_solution(ScsLinSysWork *system) { memset(system->last, 0, sizeof(double) * system->size); }

#endif
