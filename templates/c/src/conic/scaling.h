/* Equilibration, as SCS does it, and the way to and from the equilibrated program. */
#ifndef CONIC_SCALING_H
#define CONIC_SCALING_H

#include "linear_system.h"
#include "memory.h"
#include "names.h"
#include "splitting.h"
#include "third_party.h"

/* A bound this many times the size of the other data is taken in as no further off. */
#define FAR_BOUND 1e12

static int is_inequality(const Program *program, int i)
{
    return i >= program->zero && i < program->zero + program->nonnegative;
}

static int take_changed(double *seen, const ScsMatrix *matrix)
{
    const size_t bytes = sizeof(double) * matrix->p[matrix->n];
    const int changed = memcmp(seen, matrix->x, bytes) != 0;
    memcpy(seen, matrix->x, bytes);
    return changed;
}

static void scale_matrices(Splitting *self)
{
    ScsMatrix *A = &self->scaled_A, *P = &self->scaled_P;
    const int changes = take_changed(self->seen_A, &self->A) + take_changed(self->seen_P, &self->P);
    if (self->equilibrated && !changes) return;
    memcpy(A->x, self->A.x, sizeof(double) * A->p[A->n]);
    memcpy(P->x, self->P.x, sizeof(double) * P->p[P->n]);
    for (int i = 0; i < A->m; i++) self->scaling.D[i] = 1;
    for (int j = 0; j < A->n; j++) self->scaling.E[j] = 1;
    for (int pass = 0; pass < NUM_RUIZ_PASSES + NUM_L2_PASSES; pass++) {
        if (pass < NUM_RUIZ_PASSES) compute_ruiz_mats(P, A, self->row[0], self->column, &self->cone_work);
        else compute_l2_mats(P, A, self->row[0], self->column, &self->cone_work);
        rescale(P, A, self->row[0], self->column, &self->scaling, &self->cone_work);
    }
    assemble(&self->system, A, P);
    self->equilibrated = 1;
}

/* Scales b and c to unit size. Bounds that leave room at x = 0 say nothing of the solution's size. */
static void scale_vectors(Splitting *self)
{
    const int n = self->data.n, m = self->data.m;
    double *c = self->scs.h, *b = self->scs.h + n, size = 0;
    for (int j = 0; j < n; j++) c[j] = self->values.c[j] * self->scaling.E[j];
    for (int i = 0; i < m; i++) b[i] = self->values.b[i] * self->scaling.D[i];
    for (int i = 0; i < m; i++) size = MAX(size, is_inequality(self->program, i) ? -b[i] : fabs(b[i]));
    size = MAX(size, SCS(norm_inf)(c, n));
    const double scale = self->scaling.primal_scale = self->scaling.dual_scale = size > 1e-100 ? 1 / size : 1;
    for (int j = 0; j < n; j++) c[j] *= scale;
    for (int i = 0; i < m; i++) b[i] = MIN(b[i] * scale, FAR_BOUND);
}

/* Writes the iterate, divided by tau, to the values. */
static void read_point(Splitting *self, double tau)
{
    const int n = self->data.n, m = self->data.m;
    Values *values = &self->values;
    for (int j = 0; j < n; j++) values->x[j] = self->scs.u[j] / tau;
    for (int i = 0; i < m; i++) {
        values->y[i] = self->scs.u[n + i] / tau;
        values->s[i] = self->scs.rsk[n + i] / tau;
    }
    SCS(un_normalize_sol)(&self->scaling, &(ScsSolution){values->x, values->y, values->s});
}

#endif
