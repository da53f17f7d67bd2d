/* Projections on the cones: SCS's, but for the power cone, where its Newton steps can stall. */
#ifndef CONIC_PROJECTION_H
#define CONIC_PROJECTION_H

#include "memory.h"
#include "names.h"
#include "splitting.h"
#include "third_party.h"

/* SCS stops its search on the exponential cone at an absolute accuracy, so each such cone's part is
 * projected at this length. */
#define WORKING_LENGTH 1e4
#define BISECTIONS 56

/* The positive root of t (t - start) = lift. */
static double lifted(double start, double lift)
{
    const double root = sqrt(start * start + 4 * lift);
    return start >= 0 ? (start + root) / 2 : 2 * lift / (root - start);
}

/* On x^a y^(1-a) >= |z|. The projection's |z| fixes its x and y, so it is found by bisection. */
static void project_on_power_cone(double v[3], double a)
{
    const double x = v[0], y = v[1], height = fabs(v[2]);
    double low = 0, high = height;
    if (x >= 0 && y >= 0 && pow(x, a) * pow(y, 1 - a) >= height) return;
    for (int i = 0; i < BISECTIONS; i++) {
        const double z = (low + high) / 2, lift = z * (height - z);
        if (pow(lifted(x, a * lift), a) * pow(lifted(y, (1 - a) * lift), 1 - a) >= z) low = z;
        else high = z;
    }
    v[0] = lifted(x, a * low * (height - low));
    v[1] = lifted(y, (1 - a) * low * (height - low));
    v[2] = copysign(low, v[2]);
}

static void project_on_dual_cone(Splitting *self, double *y)
{
    const Program *program = self->program;
    const int powers = self->cone_work.m, exponentials = powers - 3 * program->exponential;
    double *stretch = self->stretch;
    for (int i = 0; i < exponentials; i++) stretch[i] = 1;
    for (int i = exponentials; i < powers; i += 3) {
        const double length = SCS(norm_inf)(y + i, 3);
        stretch[i] = stretch[i + 1] = stretch[i + 2] = length > 1e-290 ? WORKING_LENGTH / length : 1;
    }
    SCS(proj_dual_cone)(y, &self->cone_work, 0, stretch);
    for (int k = 0; k < program->power; k++) {
        double *part = y + powers + 3 * k, opposite[3] = {-part[0], -part[1], -part[2]};
        project_on_power_cone(opposite, program->power_exponent[k]);
        SCS(add_scaled_array)(part, opposite, 3, 1);
    }
}

/* By Moreau's decomposition. */
static void project_on_cone(Splitting *self, double *s, double *scratch)
{
    for (int i = 0; i < self->data.m; i++) scratch[i] = -s[i];
    project_on_dual_cone(self, scratch);
    SCS(add_scaled_array)(s, scratch, self->data.m, 1);
}

#endif
