/* The two sweeps on whole matrices, the cost to go and the covariance, rather than on their
 * factors. That keeps the plant's sparsity and is several times faster, but squares the condition.
 * So each sweep watches its own cancellations, and returns NaN where they would cost it too many
 * digits.
 *
 * Offers: sweep_hessians, sweep_covariances
 */
#ifndef RICCATI_SWEEPS_COVARIANCE_FORM_H
#define RICCATI_SWEEPS_COVARIANCE_FORM_H

#include "riccati/algebra/arithmetic.h"
#include "riccati/algebra/congruence.h"
#include "riccati/algebra/gram.h"
#include "riccati/algebra/matrices.h"
#include "riccati/algebra/tiles.h"
#include "riccati/problem/data.h"
#include "riccati/problem/model.h"
#include "riccati/problem/rows.h"
#include "riccati/problem/types.h"
#include "riccati/sweeps/covariance.h"
#include "riccati/sweeps/gains.h"

#define HAS_COVARIANCE_FORM (TILED && !LEAN && !SINGLE_PRECISION && NX > 3 && NOISE_RANK <= NX)

#if HAS_COVARIANCE_FORM
/* The least that a sum may be of its terms: of a pivot in the mean's gains, which only steer the
 * search; and of all that the answer is made of. */
#define LEAST_FOR_MEAN 1e-13
#define LEAST_SHARE 1e-7
/* Each variance is raised by this share of its terms. That outweighs the rounding, which so shows
 * in the spread's error and cannot make a row look safer than it is. */
#define ROUNDING 4e-15
/* A row that is this much stiffer than the plant stays a factor while the inputs are eliminated. */
#define HEAVY 1e3

INLINE int is_heavy(const Work *work, const real *weights, int i)
{
    return weights[i] > HEAVY * STIFFNESS(work)[i] && last_entry(i) >= NX && entry_count(i) > 1;
}

/* Takes a weighted row into the inputs' factor by Gentleman's rotations. What is left of the row is
 * on the states alone, and no longer heavy. */
static void rotate_row(real lines[NU][NZ_PADDED], real *lengths, const real *a, real weight,
    OuterSum *rest)
{
    real row[NZ_PADDED] ALIGNED;
    copy_packs(row, a, NZ);
    for (int j = NU - 1; j >= 0; j--) {
        const real entry = row[NX + j];
        if (entry == 0) continue;
        const real length = lengths[j] + weight * entry * entry, kept = lengths[j] / length;
        for (int lane = 0; lane < NX + j; lane += LANES) {
            const Pack line = PACK(lines[j], lane), own = PACK(row, lane);
            PACK(lines[j], lane) = kept * line + weight * entry / length * own;
            PACK(row, lane) = own - entry * line;
        }
        lengths[j] = length;
        weight *= kept;
    }
    add_outer_product(rest, weight, row);
}

/* Minimises over step k's inputs, which leaves the cost to go in the states' block. Fails on a
 * pivot that is not above `least`. */
static int eliminate_inputs(const Work *work, const real *weights, int k, Square hessian,
    const real least[NU], Feedback *feedback)
{
    real lines[NU][NZ_PADDED] ALIGNED, lengths[NU];
    OuterSum change;
    start_sum(&change, hessian, NX);
    for (int j = 0; j < NU; j++) copy_packs(lines[j], hessian[NX + j], NX + j + 1);
    for (int j = NU - 1; j >= 0; j--) {
        lengths[j] = lines[j][NX + j];
        if (!(lengths[j] > least[j])) return 0;
        const real inverse = 1 / lengths[j];
        for (int l = 0; l < j; l++) {
            add_packs(lines[l], -lines[j][NX + l] * inverse, lines[j], NX + l + 1);
        }
        for (int lane = 0; lane < NX + j; lane += LANES) PACK(lines[j], lane) *= inverse;
        add_outer_product(&change, -lengths[j], lines[j]);
    }
    for (int i = first_row[k]; i < first_row[k + 1]; i++) {
        if (is_heavy(work, weights, i)) rotate_row(lines, lengths, normal(work, i), weights[i],
            &change);
    }
    finish_sum(&change);
    extract_feedback(lines, lengths, feedback);
    return 1;
}

/* Turns the next step's cost to go into the lower tiles of its Hessian in this step's z. If the
 * next step holds the input, that cost to go has the input's part too. */
OUT_OF_LINE void retreat_hessian(const Work *work, int k, int next_is_held, Square hessian)
{
    const Sparse map = SPARSE_DYNAMICS_TRANSPOSED(work->model, k);
    const Runs runs = {transposed_cuts, LENGTH(transposed_cuts) - 1, 1};
    Square half ALIGNED;
    (void)work;
    start_congruence(half, map, runs, hessian, next_is_held ? NZ : NX);
    for (int a = 0; next_is_held && a < NZ; a++) add_scaled(half[a] + NX, 1, hessian[a] + NX, NU);
    finish_congruence(hessian, map, runs, half, DIRECT | LOWER_TILES);
    for (int j = NX; next_is_held && j < NZ; j++) {
        EACH_GENERAL_RUN(runs, n) {
            const int lane = runs.cuts[n];
            add_packs(hessian[j] + lane, 1, half[j] + lane, runs.cuts[n + 1] - lane);
        }
    }
}

/* As sweep_gains. */
OUT_OF_LINE real sweep_hessians(const Work *work, const real *weights, Feedback *policy,
    Purpose purpose, const Parameters *spread)
{
    Square hessian ALIGNED = {{0}};
    Gram cost, entering;
    real sizes[NZ_PADDED] = {0}, terms[NZ_PADDED], value = 0;
    cost.lines = entering.lines = 0;
    for (int k = N; k >= 0; k--) {
        const int last = SMALLER(k, N - 1), is_held = purpose == FOR_MEAN && IS_HELD(k);
        const int has_inputs = k < N && !is_held;
        update_gram(&cost, *COST_ROOT(work->model, k), NZ_STORED, NZ, NZ);
        retreat_hessian(work, last, purpose == FOR_MEAN && IS_HELD(k + 1), hessian);
        add_gram(hessian, &cost);
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            if (!(weights[i] > 0) || (has_inputs && is_heavy(work, weights, i))) continue;
            const real *a = normal(work, i);
            EACH_ENTRY(i, n) {
                add_packs(hessian[ENTRY(n)], weights[i] * a[ENTRY(n)], a, ENTRY(n) + 1);
            }
        }
        multiply_squares(terms, SPARSE_DYNAMICS_TRANSPOSED(work->model, last), sizes, NZ);
        for (int a = 0; a < NZ; a++) sizes[a] = hessian[a][a];
        if (has_inputs) {
            real least[NU];
            for (int j = 0; j < NU; j++) {
                least[j] = (purpose == FOR_MEAN ? LEAST_FOR_MEAN : LEAST_SHARE)
                    * (terms[NX + j] + sizes[NX + j]);
            }
            if (!eliminate_inputs(work, weights, k, hessian, least, &policy[k])) return NAN;
        } else {
            fill_upper_tiles(hessian, NZ);
            if (is_held) clear_feedback(&policy[k]);
        }
        if (!spread) continue;
        if (k > 0) update_gram(&entering, noise_column(spread, k - 1, 0), NX, NX, NOISE_RANK);
        else update_gram(&entering, *spread->x0_spread, NX, NX, X0_COLUMNS);
        value += trace_of_product(&entering, hessian);
    }
    return value;
}

/* Row i's deviation, and as its `direction` its covariance with the state. `sizes` are the terms of
 * z's variances. Returns whether enough digits are left. */
static int measure_variance(Work *work, const Parameters *parameters, const Feedback *feedback,
    Square z, const real sizes[NZ], int i)
{
    const real *a = normal(work, i);
    real *covariance = work->direction[i], variance = 0, terms = 0;
    EACH_ENTRY(i, n) {
        variance += a[ENTRY(n)] * along_normal(work, i, z[ENTRY(n)]);
        terms += a[ENTRY(n)] * a[ENTRY(n)] * sizes[ENTRY(n)];
    }
    if (variance >= 10 * LEAST_SHARE * terms) {
        for (int lane = 0; lane < NX; lane += LANES) {
            PACK(covariance, lane) = combine_by_normal(work, i, *z + lane, NZ_PADDED);
        }
    } else { /* as for a rate at its apex, whose terms cancel harmlessly in the closed loop's row */
        real closed[NX];
        close_row(feedback, a, closed);
        multiply(covariance, 0, by_rows(closed, 0), *z, NZ_PADDED, 1, NX, NX, STORE);
        variance = dot(closed, covariance, NX);
        terms = weighted_squares(closed, sizes, NX);
    }
    work->sigma[i] = SQRT(variance + VARIANCE_FLOOR(parameters, i));
    return variance >= LEAST_SHARE * terms;
}

/* As sweep_spread. */
OUT_OF_LINE real sweep_covariances(Work *work, const Parameters *parameters, const Feedback *policy)
{
    Square z ALIGNED = {{0}};
    Gram cost, entering;
    real terms[NZ_PADDED] = {0}, sizes[NZ], total = 0, total_terms = 0;
    cost.lines = entering.lines = 0;
    work->has_covariances = 1;
    update_gram(&entering, *parameters->x0_spread, NX, NX, X0_COLUMNS);
    add_gram(z, &entering);
    for (int k = 0;; k++) {
        const Feedback *feedback = &policy[SMALLER(k, N - 1)];
        for (int a = 0; a < NX; a++) {
            sizes[a] = terms[a] + z[a][a];
            z[a][a] += ROUNDING * sizes[a];
        }
        close_covariance(feedback, z);
        for (int j = 0; j < NU; j++) sizes[NX + j] = weighted_squares(feedback->gain[j], sizes, NX);
        for (int i = first_row[k]; i < first_row[k + 1]; i++) {
            if (!measure_variance(work, parameters, feedback, z, sizes, i)) return NAN;
        }
        update_gram(&cost, *COST_ROOT(parameters, k), NZ_STORED, NZ, NZ);
        total += trace_of_product(&cost, z);
        total_terms += dot(cost.diagonal, sizes, NZ);
        if (k == N) return total >= 100 * LEAST_SHARE * total_terms ? total : (real)NAN;

        for (int a = 0; a < NX; a++) sizes[a] = z[a][a];
        multiply_squares(terms, SPARSE_DYNAMICS(parameters, k), sizes, NX);
        update_gram(&entering, noise_column(parameters, k, 0), NX, NX, NOISE_RANK);
        advance_covariance(parameters, k, z);
        add_gram(z, &entering);
    }
}
#else
#define sweep_hessians(work, weights, policy, purpose, spread) ((real)NAN)
#define sweep_covariances(work, parameters, policy) ((real)NAN)
#endif

#endif
