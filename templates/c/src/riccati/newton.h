/* One Newton step: factorise once the links are added, solve once their forces are applied, and
 * take the step of the last solve. */

static void factorise_links(Work *work, const Parameters *parameters)
{
#if HAS_STAGEWISE
    if (work->link_count > DENSE_LIMIT) {
        factorise_stagewise(work, parameters);
        return;
    }
#endif
    if (work->link_count > 0) factorise_dense(work, parameters);
}

/* The step if the links bore no further force, as the weighted policy's feedforward terms. */
static void find_free_step(Work *work, const Parameters *parameters, Trajectory mean)
{
    sweep_gradient(work, parameters, mean, OF_COST | OF_ROWS, work->weighted, work->weighted);
}

/* How the links would move in that step. */
static void find_free_moves(Work *work)
{
    real z[NZ] = {0};
    for (int k = 0, l = 0; l < work->link_count; k++) {
        real next[NX];
        if (k < N) apply_feedback(&work->weighted[k], 1, z);
        for (; l < work->link_count && work->links[l].row < first_row[k + 1]; l++) {
            work->links[l].move[0] = dot(normal(work->links[l].row), z, NZ);
            work->links[l].move[1] = 0;
        }
        if (k == N) break;
        apply_dynamics(k, z, next);
        copy(z, next, NX);
    }
}

static void solve_links(Work *work, const Parameters *parameters)
{
    find_free_moves(work);
#if HAS_STAGEWISE
    if (work->link_count > DENSE_LIMIT) {
        solve_stagewise(work, parameters);
        return;
    }
#endif
    (void)parameters;
    solve_dense(work);
}

static void take_step(Work *work, const Parameters *parameters, real length, Trajectory mean)
{
    real costate[NX] = {0};
    int l = work->link_count;
    for (int k = l > 0 ? row_step[work->links[l - 1].row] : -1; k >= 0; k--) {
        real gradient[NZ] = {0}, step[NU] = {0};
        for (; l > 0 && work->links[l - 1].row >= first_row[k]; l--) {
            const Link *link = &work->links[l - 1];
            UNROLL for (int a = 0; a < NZ; a++) {
                gradient[a] += link->force[0] * normal(link->row)[a];
            }
        }
        pull_back(work->weighted, k, gradient, costate, step);
        if (k < N) {
            UNROLL for (int j = 0; j < NU; j++) work->weighted[k].feedforward[j] += step[j];
        }
    }
    step_mean(work, parameters, length, mean);
}
