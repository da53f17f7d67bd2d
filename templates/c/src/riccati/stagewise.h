/* The Newton system step by step, in time and memory linear in N. Eliminating a step's links from
 * its front is a Kalman filter's update, and the back substitution is its smoother.
 *
 * A lean build keeps the pivot rows of one SEGMENT of steps, and filters again for the rest. */

/* Where a sweep stands: at step k, whose first link is `first`. The pivot rows are stored behind
 * the front, in the order of elimination. */
typedef struct {
    int k, first;
    real *stored;
} Cursor;

#define WITH_COUNT(stage, cursor, count, argument) \
    (!SMALL_FRONT             ? stage(work, parameters, cursor, count, argument) \
        : count == STAGE_ROWS ? stage(work, parameters, cursor, STAGE_ROWS, argument) \
        : count == 0          ? stage(work, parameters, cursor, 0, argument) \
                              : stage(work, parameters, cursor, 1, argument))

INLINE Cursor start_cursor(Work *work)
{
    const Cursor cursor = {0, 0, align(work->factors) + FRONT * FRONT};
    return cursor;
}

INLINE int links_ahead(const Work *work, const Cursor *cursor)
{
    int end = cursor->first;
    while (end < work->link_count && work->links[end].row < first_row[cursor->k + 1]) end++;
    return end - cursor->first;
}

/* front = map front map', from the carried states' block. */
INLINE void map_front(const Stage *stage, int size, real (*front)[FRONT])
{
    UNROLL_FRONT for (int lane = 0; lane < CARRIED; lane += LANES) {
        map_forward(stage, *front + lane, FRONT);
    }
    UNROLL_FRONT for (int r = 0; r < size; r += LANES) {
        UNROLL_FRONT for (int c = 0; c < CARRIED; c += LANES) {
            if (c <= r) swap_transposed(front[r] + c, front[c] + r, FRONT);
        }
    }
    UNROLL_FRONT for (int lane = 0; lane < size; lane += LANES) {
        map_forward(stage, *front + lane, FRONT);
    }
}

INLINE void factorise_stage(Work *work, const Parameters *parameters, Cursor *cursor, int count,
    int again)
{
    real (*restrict front)[FRONT] = (real (*)[FRONT])align(work->factors);
    const int k = cursor->k, size = CARRIED + 2 * count;
    Stage stage;
#if LEAN
    InputNoise *input_noise = (InputNoise *)align(cursor->stored); /* free until the pivots */
#else
    InputNoise input_noise[1];
#endif
    load_stage(work, parameters, k, cursor->first, count, &stage);
    if (k < N) load_input_noise(&work->weighted[k], k, &stage, input_noise);
    map_front(&stage, size, front);
    if (k < N) add_input_noise(&work->weighted[k], input_noise, size, front);

    for (int l = count - 1, at = size - 2; l >= 0; l--, at -= 2) {
        Link *link = &stage.links[l];
        const real *upper = front[at], *lower = front[at + 1];
        Series series = {link->stiffness[0], link->stiffness[1], link->stiffness[2]};
        if (!(LEAN && again)) series = pivot_link(link, upper[at], lower[at], lower[at + 1]);
        UNROLL_FRONT for (int r = 0; r < at; r++) {
            eliminate_link(series, upper, lower, r, front[r], at);
        }
        copy(cursor->stored, upper, at + 2);
        copy(cursor->stored + at + 2, lower, at + 2);
        cursor->stored += 2 * (at + 2);
    }
}

/* Factorises on from the cursor, up to step `end`. `again` says that the links are pivoted. */
static Cursor factorise_steps(Work *work, const Parameters *parameters, Cursor cursor, int end,
    int again)
{
    if (cursor.k == 0) clear(align(work->factors), FRONT * FRONT);
    for (; cursor.k < end && cursor.first < work->link_count; cursor.k++) {
        const int count = links_ahead(work, &cursor);
        if (LEAN && cursor.k % SEGMENT == 0) cursor.stored = start_cursor(work).stored;
        WITH_COUNT(factorise_stage, &cursor, count, again);
        cursor.first += count;
    }
    return cursor;
}

static void factorise_stagewise(Work *work, const Parameters *parameters)
{
    factorise_steps(work, parameters, start_cursor(work), N + 1, 0);
}

INLINE void filter_stage(Work *work, const Parameters *parameters, Cursor *cursor, int count,
    real moves[FRONT])
{
    const int size = CARRIED + 2 * count;
    real lanes[FRONT][LANES] ALIGNED;
    Stage stage;
    load_stage(work, parameters, cursor->k, cursor->first, count, &stage);
    UNROLL_FRONT for (int j = 0; j < CARRIED; j++) PACK(lanes[j], 0) = SPLAT(moves[j]);
    map_forward(&stage, *lanes, LANES);
    UNROLL_FRONT for (int j = 0; j < size; j++) moves[j] = lanes[j][0];
    for (int l = count - 1, at = size - 2; l >= 0; l--, at -= 2) {
        substitute_forward(&stage.links[l], cursor->stored, at + 2, at, moves);
        cursor->stored += 2 * (at + 2);
    }
}

INLINE void smooth_stage(Work *work, const Parameters *parameters, Cursor *cursor, int count,
    real forces[FRONT])
{
    Stage stage;
    load_stage(work, parameters, cursor->k, cursor->first, count, &stage);
    for (int l = 0, at = CARRIED; l < count; l++, at += 2) {
        cursor->stored -= 2 * (at + 2);
        substitute_back(&stage.links[l], cursor->stored, at + 2, at, forces);
    }
    map_back(&stage, forces);
}

static void solve_stagewise(Work *work, const Parameters *parameters)
{
    real vector[FRONT] = {0};
    Cursor cursor = start_cursor(work);
    for (; cursor.first < work->link_count; cursor.k++) {
        const int count = links_ahead(work, &cursor);
        if (LEAN && cursor.k % SEGMENT == 0) {
            cursor.stored = start_cursor(work).stored;
            factorise_steps(work, parameters, cursor, cursor.k + SEGMENT, 1);
        }
        WITH_COUNT(filter_stage, &cursor, count, vector);
        cursor.first += count;
    }
    clear(vector, CARRIED);
    while (cursor.k > 0) {
        int count = 0;
        if (LEAN && cursor.k % SEGMENT == 0 && cursor.first < work->link_count) {
            const Cursor start = start_cursor(work);
            cursor.stored = factorise_steps(work, parameters, start, cursor.k, 1).stored;
        }
        cursor.k--;
        while (cursor.first > 0 && work->links[cursor.first - 1].row >= first_row[cursor.k]) {
            cursor.first--;
            count++;
        }
        WITH_COUNT(smooth_stage, &cursor, count, vector);
    }
}
