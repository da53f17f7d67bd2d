/* The metric R of the splitting. SCS adapts one weight for all cones; here each cone has its own,
 * since a saturated input and a distant bound want weights many decades apart. A cone's entry of
 * R_y is its softness: how far s moves for each unit that y does. */
#ifndef CONIC_WEIGHTS_H
#define CONIC_WEIGHTS_H

#include "linear_system.h"
#include "memory.h"
#include "names.h"
#include "scaling.h"
#include "third_party.h"

#define PROXIMAL 1e-5 /* R_x */
#define EQUATION_SOFTNESS 1e-10
#define LEAST_SOFTNESS 1e-9
#define MOST_SOFTNESS 1e4
#define LARGEST_CHANGE 30
/* Reweighting follows the moves of the last WATCHED iterations, and grows rarer by RARER. */
#define WATCHED 10
#define RARER 0.05
/* Weights that suited the last active set are kept within this factor of one. */
#define KEPT_RANGE 1e3
#define TAU_AFTER 500 /* iterations */
#define TAU_SHARE 1e-3

static double clamp(double value, double least, double most) { return MIN(MAX(value, least), most); }

/* The softness at which an inequality with this much room does not outweigh the rest. */
static double softness_for_room(double room) { return room > 0 ? room * room / 100 : 0; }

static void factorise(Splitting *self)
{
    ScsWork *scs = &self->scs;
    SCS(update_lin_sys_diag_r)(&self->system, scs->diag_r);
    while (!self->system.sound && scs->diag_r[0] < 1) { /* rounding has swamped R_x */
        for (int j = 0; j < self->data.n; j++) scs->diag_r[j] *= 10;
        SCS(update_lin_sys_diag_r)(&self->system, scs->diag_r);
    }
    forget_solution(&self->system);
    for (int refinement = 0; refinement < 3; refinement++) update_work_cache(scs);
    forget_solution(&self->system);
    self->next_reweighting = self->iteration + 2 * WATCHED + (int)(RARER * self->iteration);
}

/* `s` is the starting point's. */
static void start_weights(Splitting *self, const double *s, int warm)
{
    const int n = self->data.n, m = self->data.m;
    double *R = self->scs.diag_r;
    for (int j = 0; j < n; j++) R[j] = PROXIMAL;
    for (int i = 0; i < m; i++) {
        const double kept = warm ? clamp(R[n + i], 1 / KEPT_RANGE, KEPT_RANGE) : 1;
        const double least = is_inequality(self->program, i) ? softness_for_room(s[i]) : 0;
        R[n + i] = i < self->program->zero ? EQUATION_SOFTNESS : MAX(kept, least);
    }
    R[n + m] = TAU_FACTOR;
    factorise(self);
}

static void start_watching(Splitting *self)
{
    const int n = self->data.n, m = self->data.m;
    memcpy(self->watched_y, self->scs.u + n, sizeof(double) * m);
    memcpy(self->watched_s, self->scs.rsk + n, sizeof(double) * m);
    self->watched_tau = self->scs.u[n + m];
}

static double distance(const double *now, const double *before, double growth, int size)
{
    double sum = 0;
    for (int i = 0; i < size; i++) sum += (now[i] - growth * before[i]) * (now[i] - growth * before[i]);
    return sqrt(sum);
}

/* When the solution is far larger than the data, as for a plant that runs away, tau weighs nothing
 * in the metric and stays near zero. Giving it a share earlier would slow proofs of infeasibility. */
static void reweight_tau(Splitting *self)
{
    const int last = self->system.size;
    const double *u = self->scs.u, *s = self->scs.rsk, tau = self->scs.u_t[last];
    double *R = self->scs.diag_r, weight = 0;
    for (int i = self->data.n; i < last; i++) weight += R[i] * u[i] * u[i] + s[i] * s[i] / R[i];
    const double target = TAU_SHARE * weight / (tau * tau + 1e-300);
    R[last] = clamp(clamp(target, R[last] / 100, R[last] * 100), TAU_FACTOR, 1e30);
}

/* Moves each softness half way, in decades, to the one that its cone has shown. */
static void reweight(Splitting *self)
{
    ScsWork *scs = &self->scs;
    const int n = self->data.n, m = self->data.m;
    const double *y = scs->u + n, *s = scs->rsk + n, tau = scs->u[n + m];
    const double growth = tau > 0 && self->watched_tau > 0 ? tau / self->watched_tau : 1;
    double *R = scs->diag_r + n;
    FOR_EACH_CONE(self, first, size) {
        if (first < self->program->zero) continue;
        const double s_move = distance(s + first, self->watched_s + first, growth, size);
        const double y_move = distance(y + first, self->watched_y + first, growth, size);
        const double ratio = (s_move + 1e-150) / (R[first] * y_move + 1e-150);
        const double change = clamp(sqrt(ratio), 1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
        const double far = is_inequality(self->program, first) ? softness_for_room(scs->h[n + first]) : 0;
        const double softness = clamp(R[first] * change, LEAST_SOFTNESS, MAX(MOST_SOFTNESS, far));
        for (int i = first; i < first + size; i++) R[i] = softness;
    }
    if (self->iteration > TAU_AFTER) reweight_tau(self);
    factorise(self);
    /* The same point, in the new metric. */
    for (int i = n; i <= n + m; i++) scs->v[i] = scs->rsk[i] / scs->diag_r[i] + 2 * scs->u_t[i] - scs->u[i];
}

#endif
