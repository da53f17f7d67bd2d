/* The proofs behind each verdict. They read the caller's data and the point alone, not how it was
 * found, and every comparison fails on NaN. */
#ifndef CONIC_CERTIFICATE_H
#define CONIC_CERTIFICATE_H

#include "memory.h"
#include "names.h"
#include "scaling.h"
#include "splitting.h"
#include "third_party.h"

/* A row's tolerance is relative to the size of its terms, in which x counts as at least this. */
#define SMALLEST_X 1e-3
/* Equations get this share of the tolerance, so that the returned coefficients obey the dynamics. */
#define EQUATION_SHARE 1e-2
/* A cost's tolerance is relative to its own size plus this. */
#define SMALLEST_COST 1e-12
/* The rounding of a cost's terms is excused, up to a share of the cost or a small amount. */
#define ROUNDING 1e-14
#define EXCUSED_SHARE 1e-6
#define EXCUSED_AMOUNT 1e-9
/* How many times the data's size a proof of infeasibility, or a ray, must reach. */
#define OUT_OF_REACH 1e7

/* Writes Ax, and for each row the sum of its terms' sizes. */
static void multiply_rows(const Splitting *self, double *product, double *terms)
{
    const ScsMatrix *A = &self->A;
    const double *x = self->values.x;
    clear(product, A->m);
    clear(terms, A->m);
    for (int j = 0; j < A->n; j++) {
        for (int e = A->p[j]; e < A->p[j + 1]; e++) {
            product[A->i[e]] += A->x[e] * x[j];
            terms[A->i[e]] += fabs(A->x[e]) * (fabs(x[j]) + SMALLEST_X);
        }
    }
}

/* Whether x meets every cone, at a cost that y confirms. The cost's error is summed from terms
 * that are each at least zero, so that nothing can hide in a cancellation. */
static int proves_optimal(Splitting *self, double tolerance)
{
    const int n = self->data.n;
    Values *v = &self->values;
    double *residual = self->row[0], *terms = self->row[1], *gradient = self->column;
    double error = 0, magnitude = fabs(v->d);

    clear(gradient, n);
    SCS(accum_by_p)(&self->P, v->x, gradient);
    v->cost = SCS(dot)(gradient, v->x, n) / 2 + SCS(dot)(v->c, v->x, n) + v->d;
    const double stiffest = SCS(norm_inf)(v->P, self->P.p[n]), steepest = SCS(norm_inf)(v->c, n);

    multiply_rows(self, residual, terms);
    FOR_EACH_CONE(self, first, size) {
        if (is_inequality(self->program, first)) v->s[first] = MAX(v->b[first] - residual[first], 0);
        if (v->s[first] == INFINITY) {
            v->y[first] = 0;
            continue;
        }
        double scale = 0;
        for (int i = first; i < first + size; i++) {
            residual[i] += v->s[i] - v->b[i];
            terms[i] += fabs(v->b[i]);
            scale = MAX(scale, terms[i]);
            error += fabs(v->y[i] * residual[i]);
            magnitude += fabs(v->y[i]) * terms[i];
        }
        const double allowed = first < self->program->zero ? EQUATION_SHARE * tolerance : tolerance;
        if (!(SCS(norm_2)(residual + first, size) <= MAX(allowed, ROUNDING) * scale)) return 0;
        error += fabs(SCS(dot)(v->y + first, v->s + first, size));
    }
    if (stiffest == 0 && steepest == 0) return isfinite(v->cost); /* y = 0 confirms any point */

    SCS(accum_by_atrans)(&self->A, v->y, gradient);
    SCS(add_scaled_array)(gradient, v->c, n, 1);
    for (int j = 0; j < n; j++) {
        error += fabs(gradient[j] * v->x[j]);
        magnitude += fabs(v->x[j]) * (fabs(v->c[j]) + stiffest * fabs(v->x[j]));
    }
    /* This covers the entries of x that are small now, and might not be at the optimum. */
    error += SCS(norm_inf)(gradient, n) * SCS(norm_inf)(v->x, n);
    magnitude += steepest * SCS(norm_inf)(v->x, n);
    const double excused = MIN(ROUNDING * magnitude, EXCUSED_SHARE * fabs(v->cost) + EXCUSED_AMOUNT);
    return error <= tolerance * (fabs(v->cost) + SMALLEST_COST) + excused && isfinite(v->cost);
}

/* Farkas's lemma: every feasible x has x'A'y <= b'y. The multipliers of the defining equations are
 * first recomputed to cancel the states exactly, as an unstable plant's may be of any size. If b'y
 * is then negative and A'y tiny, every feasible input is OUT_OF_REACH times the data's size. */
static int proves_infeasible(Splitting *self)
{
    const Program *program = self->program;
    const ScsMatrix *A = &self->A;
    const Values *v = &self->values;
    double *y = self->row[0], *slope = self->column;
    double missed = 0, allowed = 0, reach = 0;

    for (int i = 0; i < A->m; i++) y[i] = v->b[i] == INFINITY ? 0 : v->y[i];
    for (int k = program->definitions - 1; k >= 0; k--) {
        const int j = program->definition[k][0], pivot = program->definition[k][1];
        double others = 0;
        for (int e = A->p[j]; e < A->p[j + 1]; e++) others += e == pivot ? 0 : A->x[e] * y[A->i[e]];
        y[A->i[pivot]] = A->x[pivot] != 0 ? -others / A->x[pivot] : 0;
    }
    for (int i = 0; i < A->m; i++) {
        if (y[i] == 0) continue;
        missed -= v->b[i] * y[i];
        allowed += fabs(v->b[i] * y[i]) * ROUNDING;
    }
    clear(slope, A->n);
    SCS(accum_by_atrans)(A, y, slope);
    for (int j = 0; j < A->n; j++) reach += fabs(slope[j]) * MAX(self->scaling.E[j] / self->scaling.dual_scale, 1);
    if (!(missed > allowed + OUT_OF_REACH * reach && missed < INFINITY)) return 0;
    memcpy(v->y, y, sizeof(double) * A->m);
    return 1;
}

/* Whether the cost falls along x, for OUT_OF_REACH times as far as P or any cone could object. */
static int proves_descent(Splitting *self)
{
    const int n = self->data.n, m = self->data.m;
    const double *x = self->scs.u, *s = self->scs.rsk + n, *c = self->scs.h;
    double *residual = self->row[0], *curvature = self->column;
    const double descent = -SCS(dot)(c, x, n);
    if (!(descent > 0)) return 0;
    memcpy(residual, s, sizeof(double) * m);
    SCS(accum_by_a)(&self->scaled_A, x, residual);
    for (int i = 0; i < m; i++) {
        if (self->values.b[i] == INFINITY) residual[i] = 0;
        else if (is_inequality(self->program, i)) residual[i] = MAX(residual[i] - s[i], 0);
    }
    clear(curvature, n);
    SCS(accum_by_p)(&self->scaled_P, x, curvature);
    const double objection = SCS(norm_2)(residual, m) + SCS(norm_2)(curvature, n);
    return descent > 100 * OUT_OF_REACH * objection * SCS(norm_inf)(c, n);
}

#endif
