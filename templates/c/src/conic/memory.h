/* An instance, in one block. SCS's own set-up does not check its allocations, so its workspace is
 * laid out here. */
#ifndef CONIC_MEMORY_H
#define CONIC_MEMORY_H

#include "linear_system.h"
#include "names.h"
#include "splitting.h"
#include "third_party.h"

#define COUNT(table) ((int)(sizeof(table) / sizeof((table)[0])))
#define RELAXATION 1.4

SPLITTING_STRUCT {
    const Program *program;
    Values values;
    ScsMatrix A, P; /* views of the values */
    double *seen_A, *seen_P; /* what the equilibrated ones were made from */
    int equilibrated;

    ScsWork scs;
    ScsData data;
    ScsMatrix scaled_A, scaled_P;
    ScsCone cone;
    ScsConeWork cone_work;
    ScsScaling scaling;
    ScsSettings settings;
    ScsLinSysWork system;

    int iteration, next_reweighting;
    double *watched_y, *watched_s, watched_tau; /* the iterate shortly before a reweighting */
    double *row[2], *column, *stretch; /* scratch */
};

/* Hands out consecutive arrays. Without a base it only adds up their sizes. */
typedef struct {
    char *base;
    size_t used;
} Arena;

static void *take(Arena *arena, size_t bytes)
{
    const size_t at = arena->used;
    arena->used += (bytes + 15) / 16 * 16;
    return arena->base ? arena->base + at : 0;
}

static double *take_reals(Arena *arena, int count) { return take(arena, sizeof(double) * count); }

static int *take_integers(Arena *arena, int count) { return take(arena, sizeof(int) * count); }

/* SCS never writes to a pattern, though its types do not say so. */
static ScsMatrix take_matrix(Arena *arena, Pattern pattern, int rows, int columns)
{
    double *entries = take_reals(arena, pattern.start[columns]);
    return (ScsMatrix){entries, (int *)pattern.row, (int *)pattern.start, rows, columns};
}

static ScsMatrix take_square(Arena *arena, int size, int entries)
{
    ScsMatrix matrix = {.m = size, .n = size};
    matrix.x = take_reals(arena, entries);
    matrix.i = take_integers(arena, entries);
    matrix.p = take_integers(arena, size + 1);
    return matrix;
}

static void lay_out_system(ScsLinSysWork *system, const Program *program, Arena *arena)
{
    const int n = program->n, size = n + program->m;
    double **reals[] = {&system->curvature, &system->D, &system->D_inverse, &system->last, &system->step};
    int **integers[] = {&system->counts, &system->tree, &system->marks};
    for (int i = 0; i < COUNT(reals); i++) *reals[i] = take_reals(arena, size);
    for (int i = 0; i < COUNT(integers); i++) *integers[i] = take_integers(arena, size);
    system->integers = take_integers(arena, 3 * size);
    system->upper = take_square(arena, size, size + program->A.start[n] + program->P.start[n]);
    system->factor = take_square(arena, size, program->factor_size);
    system->n = n;
    system->size = size;
    system->position = program->position;
}

static void lay_out_cones(Splitting *self, Arena *arena)
{
    const Program *p = self->program;
    ScsConeWork *work = &self->cone_work;
    int side = 0;
    for (int i = 0; i < p->semidefinite; i++) side = MAX(side, p->semidefinite_side[i]);
    self->cone = (ScsCone){.z = p->zero, .l = p->nonnegative, .q = (int *)p->second_order_size,
        .qsize = p->second_order, .s = (int *)p->semidefinite_side, .ssize = p->semidefinite,
        .ep = p->exponential};
    work->k = &self->cone;
    work->m = p->m - 3 * p->power; /* see projection.h */
    work->s = take_reals(arena, p->m);
    work->Xs = take_reals(arena, side * side);
    work->Z = take_reals(arena, side * side);
    work->work = take_reals(arena, side * side);
    work->e = take_reals(arena, side);
    work->cone_boundaries_len = 1 + p->second_order + p->semidefinite + p->exponential + p->power;
    int *size = work->cone_boundaries = take_integers(arena, work->cone_boundaries_len);
    if (!size) return;
    *size++ = p->zero + p->nonnegative;
    for (int i = 0; i < p->second_order; i++) *size++ = p->second_order_size[i];
    for (int i = 0; i < p->semidefinite; i++) *size++ = get_sd_cone_size(p->semidefinite_side[i]);
    for (int i = 0; i < p->exponential + p->power; i++) *size++ = 3;
}

static void lay_out(Splitting *self, const Program *program, Arena *arena)
{
    const int n = program->n, m = program->m;
    ScsWork *scs = &self->scs;
    Values *values = &self->values;
    double **by_column[] = {&values->c, &values->x, &self->scaling.E, &self->column};
    double **by_row[] = {&values->b, &values->y, &values->s, &self->scaling.D,
        &self->watched_y, &self->watched_s, &self->row[0], &self->row[1], &self->stretch};
    double **embedded[] = {&scs->u, &scs->u_t, &scs->v, &scs->rsk, &scs->h, &scs->g, &scs->diag_r};
    take(arena, sizeof *self);
    for (int i = 0; i < COUNT(by_column); i++) *by_column[i] = take_reals(arena, n);
    for (int i = 0; i < COUNT(by_row); i++) *by_row[i] = take_reals(arena, m);
    for (int i = 0; i < COUNT(embedded); i++) *embedded[i] = take_reals(arena, n + m + 1);
    self->program = program;
    self->A = take_matrix(arena, program->A, m, n);
    self->P = take_matrix(arena, program->P, n, n);
    self->scaled_A = take_matrix(arena, program->A, m, n);
    self->scaled_P = take_matrix(arena, program->P, n, n);
    self->seen_A = take_reals(arena, program->A.start[n]);
    self->seen_P = take_reals(arena, program->P.start[n]);
    lay_out_system(&self->system, program, arena);
    lay_out_cones(self, arena);

    values->A = self->A.x;
    values->P = self->P.x;
    self->data.n = self->scaling.n = n;
    self->data.m = self->scaling.m = m;
    self->settings.alpha = RELAXATION;
    scs->d = &self->data;
    scs->stgs = &self->settings;
    scs->p = &self->system;
}

Splitting *SPLITTING(open)(const Program *program)
{
    Splitting measured = {0};
    Arena arena = {0, 0};
    lay_out(&measured, program, &arena);
    Splitting *self = calloc(1, arena.used);
    if (self) lay_out(self, program, &(Arena){(char *)self, 0});
    return self;
}

Values *SPLITTING(values)(Splitting *self) { return &self->values; }

static void clear(double *array, int count) { memset(array, 0, sizeof(double) * count); }

/* The rows of cone `index`, counting each linear row as a cone of its own. */
static int cone_size(const Splitting *self, int index)
{
    const int *sizes = self->cone_work.cone_boundaries;
    return index < sizes[0] ? 1 : sizes[index - sizes[0] + 1];
}

#define FOR_EACH_CONE(self, first, size) \
    for (int cone_ = 0, first = 0, size; first < (self)->data.m && (size = cone_size(self, cone_), 1); \
        first += size, cone_++)

#endif
