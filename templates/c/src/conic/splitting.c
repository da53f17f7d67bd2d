/* The iteration is made of SCS's own steps. Its memory, weights and stopping rule are ours; the
 * reasons are in polyocp's docs/conic-engine.md. */
#include <math.h>

#include "certificate.h"
#include "memory.h"
#include "projection.h"
#include "scaling.h"
#include "splitting.h"
#include "third_party.h"
#include "weights.h"

/* The last solution is no guide once the data's size has changed by this factor. */
#define UNRELATED 100

void SPLITTING(start)(Splitting *self, int warm)
{
    const int n = self->data.n, m = self->data.m;
    const double last_scale = self->scaling.primal_scale;
    double *x = self->values.x, *y = self->values.y, *s = self->values.s, *product = self->row[0];
    scale_matrices(self);
    scale_vectors(self);
    const double growth = last_scale / self->scaling.primal_scale;
    warm = warm && growth < UNRELATED && growth * UNRELATED > 1;
    if (warm) {
        SCS(normalize_sol)(&self->scaling, &(ScsSolution){x, y, s});
    } else {
        clear(x, n);
        clear(y, m);
        clear(s, m);
    }
    /* A bound may have moved far, so its room is measured anew. */
    clear(product, m);
    SCS(accum_by_a)(&self->scaled_A, x, product);
    for (int i = 0; i < m; i++) {
        if (is_inequality(self->program, i)) s[i] = MAX(self->scs.h[n + i] - product[i], 0);
    }
    self->iteration = 0;
    start_weights(self, s, warm);
    memcpy(self->scs.v, x, sizeof(double) * n);
    for (int i = 0; i < m; i++) self->scs.v[n + i] = y[i] + s[i] / self->scs.diag_r[n + i];
    self->scs.v[n + m] = 1;
}

/* One Douglas-Rachford step on the homogeneous embedding, whose last entry is tau. */
static void step(Splitting *self)
{
    ScsWork *scs = &self->scs;
    const int last = self->system.size;
    if (self->iteration >= FEASIBLE_ITERS) normalize_v(scs->v, last + 1);
    project_lin_sys(scs, self->iteration);
    for (int i = 0; i <= last; i++) scs->u[i] = 2 * scs->u_t[i] - scs->v[i];
    project_on_dual_cone(self, scs->u + self->data.n);
    scs->u[last] = MAX(scs->u[last], 0);
    compute_rsk(scs);
    self->iteration++;
    if (self->iteration == self->next_reweighting - WATCHED) start_watching(self);
    if (self->iteration == self->next_reweighting) reweight(self);
    update_dual_vars(scs);
}

Verdict SPLITTING(advance)(Splitting *self, int iterations, double tolerance)
{
    const int last = self->system.size;
    for (int i = 0; i < iterations; i++) step(self);
    const double tau = self->scs.u[last];
    read_point(self, tau > 0 ? tau : 1);
    /* Both come out of differences, which can leave a small one far outside its cone. */
    project_on_dual_cone(self, self->values.y);
    project_on_cone(self, self->values.s, self->row[0]);
    if (proves_optimal(self, tolerance)) return SOLVED;
    if (proves_infeasible(self)) return NO_FEASIBLE_POINT;
    if (proves_descent(self)) return DESCENT_RAY;
    return self->system.sound && isfinite(SCS(norm_2)(self->scs.v, last + 1)) ? UNDECIDED : BROKEN_DOWN;
}
