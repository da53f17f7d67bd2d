/* The last solve's results, in the spec's units and the paper's basis. */
#ifndef POLYOCP_CORE_RESULTS_H
#define POLYOCP_CORE_RESULTS_H

#include <math.h>
#include <string.h>

#include "../tables.h"
#include "common.h"
#include "dispatch.h"
#include "engines.h"
#include "tail_costs.h"

const char *API(status_name)(Status status)
{
    static const char names[][14] = {"optimal", "infeasible", "not_converged", "invalid_input",
        "unbounded", "out_of_memory", "no_solution"};
    return (unsigned)status < (unsigned)COUNT(names) ? names[status] : "unknown";
}

/* An engine's cost as the spec has it: with the price of the origin and the constants, and unscaled. */
static real unscale_total(const Solver *solver, real cost)
{
    const Parameters *parameters = &solver->parameters;
#if TAIL_ROWS
    if (solver->engine == BY_RICCATI) cost += tail_cost_shift(solver);
#endif
    cost += constant_part(parameters);
#if HAS_FILTER
    cost += parameters->error_cost;
#endif
    return COST_UNIT * cost;
}

real API(cost)(const Solver *solver)
{
    if (solver->result.status == INFEASIBLE) return (real)INFINITY;
    if (solver->result.status == UNBOUNDED) return -(real)INFINITY;
    if (!has_iterate(solver)) return (real)NAN;
    return unscale_total(solver, engine_cost(solver));
}

int API(iterations)(const Solver *solver) { return solver->result.iterations; }

API(engine) API(answered_by)(const Solver *solver) { return (API(engine))solver->engine; }

/* Adds weight times z to one term of step k, in arrays with `terms` terms. */
static void add_term(const real z[NZ], real weight, int k, int term, int terms, real *x, real *u)
{
    for (int a = 0; x && a < STATES; a++) {
        x[((size_t)k * STATES + a) * terms + term] += weight * z[a] * unit[a];
    }
    for (int j = 0; u && k < N && j < NU; j++) {
        u[((size_t)k * NU + j) * terms + term] += weight * z[NX + j] * unit[NX + j];
    }
}

/* Writes the means as term 0, and zero for the other terms. */
static Status start_output(const Solver *solver, int terms, real *x, real *u)
{
    if (!has_iterate(solver)) return NO_SOLUTION;
    if (x) memset(x, 0, sizeof(real) * (N + 1) * STATES * terms);
    if (u) memset(u, 0, sizeof(real) * N * NU * terms);
    for (size_t k = 0; k <= N; k++) {
        const real *z = solver->result.mean[k];
        for (int a = 0; x && a < STATES; a++) x[(k * STATES + a) * terms] = unscaled(z[a], a);
        for (int j = 0; u && k < N && j < NU; j++) u[(k * NU + j) * terms] = unscaled(z[NX + j], NX + j);
    }
    for (size_t j = 0; u && j < NU; j++) u[j * terms] = solver->first_input[j];
    return OK;
}

Status API(means)(const Solver *solver, real *x, real *u) { return start_output(solver, 1, x, u); }

int API(terms)(const Solver *solver)
{
    return SPEC_TERMS + (solver->own_x0_spread ? STATES - block_width[block_kind[0]] : 0);
}

Status API(coefficients)(const Solver *solver, real *x, real *u)
{
    const int terms = API(terms)(solver);
    if (start_output(solver, terms, x, u) != OK) return NO_SOLUTION;
    for (int block = 0, first = 1; block <= N; block++) {
        /* A covariance that the caller has set is its own basis, and needs no rotation. */
        const int kind = block_kind[block], own = block == 0 && solver->own_x0_spread;
        const int width = own ? STATES : block_width[kind];
        for (int index = 0; index < (own ? STATES : block_rank[kind]); index++) {
            real z[NZ] = {0};
            for (int k = block; k <= N; k++) {
                advance_column(solver, block, index, k, z);
                for (int t = 0; t < width; t++) {
                    const real weight = own ? t == index : rotations[block_start[kind] + index * width + t];
                    if (weight != 0) add_term(z, weight, k, first + t, terms, x, u);
                }
            }
        }
        first += width;
    }
    return OK;
}

static Status check_constraint(const Solver *solver, int constraint)
{
    if (constraint < 0 || constraint >= CONSTRAINTS) return REFUSED;
    return has_iterate(solver) ? OK : NO_SOLUTION;
}

static void measure_room(const Solver *solver, int i, real *lower, real *upper)
{
    const Parameters *parameters = &solver->parameters;
    const real sigma = solver->result.sigma[i], row_unit = kind_unit[row_kind[i]];
    const real mean = row_mean(solver, i);
    if (lower) *lower = (mean - GAMMA(parameters, i, LOWER) * sigma - parameters->lower[i]) * row_unit;
    if (upper) *upper = (parameters->upper[i] - mean - GAMMA(parameters, i, UPPER) * sigma) * row_unit;
}

Status API(margins)(const Solver *solver, int constraint, real *lower, real *upper)
{
    const Status status = check_constraint(solver, constraint);
    for (int index = 0; status == OK && index < row_count(constraint); index++) {
        measure_room(solver, row_of(constraint, index), lower ? lower + index : 0, upper ? upper + index : 0);
    }
    return status;
}

Status API(slacks)(const Solver *solver, int constraint, real *slacks)
{
    const Status status = slacks ? check_constraint(solver, constraint) : REFUSED;
    for (int index = 0; status == OK && index < row_count(constraint); index++) {
        real lower, upper;
        measure_room(solver, row_of(constraint, index), &lower, &upper);
        slacks[index] = (lower >= 0 ? 0 : -lower) + (upper >= 0 ? 0 : -upper);
    }
    return status;
}

int API(blame)(const Solver *solver, int *step, int *face)
{
    for (int constraint = 0; solver->result.status == INFEASIBLE && constraint < CONSTRAINTS; constraint++) {
        for (int index = 0; index < row_count(constraint); index++) {
            const int i = row_of(constraint, index);
            if (i != solver->result.blamed_row) continue;
            if (step) *step = row_stage[i];
            if (face) *face = index % group_faces[constraint];
            return constraint;
        }
    }
    return -1;
}

#endif
