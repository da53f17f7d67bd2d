/* The Newton system step by step, in time and memory linear in N.
 *
 * The compliance is the covariance of a Markov chain: the closed loop, driven by input noise whose
 * covariance is the input Hessian's inverse. The chain carries one state for each whitened
 * direction of the spread and one for the mean. Eliminating a step's links is then a Kalman
 * filter's update, on a front that holds the next carried states and those links. */

#define CARRIED ((NX + 1) * NX) /* state a of column c is at c NX + a; column NX is the mean */
#define FRONT PADDED(CARRIED + 2 * STAGE_ROWS)

/* The map from one step's carried states to its front. */
typedef struct {
    int count;
    Link *links;
    real state[NX + STAGE_ROWS][NX]; /* the closed loop's rows, then the links' */
    real carry[NX][NX], direction[STAGE_ROWS][NX], tilt[STAGE_ROWS];
} Stage;

INLINE void load_stage(Work *work, const Parameters *parameters, int k, int first, int count,
    Stage *stage)
{
    const int last = k < N ? k : N - 1; /* what leaves step N is never read */
    stage->links = work->links + first;
    stage->count = count;
    UNROLL for (int a = 0; a < NX; a++) {
        close_row(&work->weighted[last], AT(dynamics, last)[a], stage->state[a]);
        UNROLL for (int c = 0; c < NX; c++) stage->carry[a][c] = work->carry[last][a][c];
    }
    for (int l = 0; l < count; l++) {
        const int i = stage->links[l].row;
        close_row(&work->weighted[last], normal(i), stage->state[NX + l]);
        UNROLL for (int c = 0; c < NX; c++) stage->direction[l][c] = work->rows[i].direction[c];
        stage->tilt[l] = link_tilt(&stage->links[l], parameters);
    }
}

/* Applies the stage's map in place, to each lane of packs that lie `stride` apart. */
INLINE void map_forward(const Stage *stage, real *values, int stride)
{
    Pack columns[NX + 1];
    for (int l = 0; l < stage->count; l++) {
        Pack sigma = SPLAT(0);
        UNROLL for (int c = 0; c <= NX; c++) {
            columns[c] = stage->state[NX + l][0] * PACK(values, c * NX * stride);
            UNROLL for (int b = 1; b < NX; b++) {
                columns[c] += stage->state[NX + l][b] * PACK(values, (c * NX + b) * stride);
            }
            if (c < NX) sigma += stage->direction[l][c] * columns[c];
        }
        PACK(values, (CARRIED + 2 * l) * stride) = columns[NX] + stage->tilt[l] * sigma;
        PACK(values, (CARRIED + 2 * l + 1) * stride) = sigma;
    }
    UNROLL for (int c = 0; c <= NX; c++) {
        UNROLL for (int b = 0; b < NX; b++) columns[b] = PACK(values, (c * NX + b) * stride);
        UNROLL for (int a = 0; a < NX; a++) {
            Pack sum = stage->state[a][0] * columns[0];
            UNROLL for (int b = 1; b < NX; b++) sum += stage->state[a][b] * columns[b];
            PACK(values, (c * NX + a) * stride) = sum;
        }
    }
    UNROLL for (int a = 0; a < NX; a++) {
        UNROLL for (int c = 0; c < NX; c++) columns[c] = PACK(values, (c * NX + a) * stride);
        UNROLL for (int j = 0; j < NX; j++) {
            Pack sum = stage->carry[0][j] * columns[0];
            UNROLL for (int c = 1; c < NX; c++) sum += stage->carry[c][j] * columns[c];
            PACK(values, (j * NX + a) * stride) = sum;
        }
    }
}

/* Applies the transposed map in place, to one vector. */
INLINE void map_back(const Stage *stage, real *forces)
{
    real mixed[NX + 1][NX];
    UNROLL for (int a = 0; a < NX; a++) {
        UNROLL for (int c = 0; c < NX; c++) {
            real sum = stage->carry[c][0] * forces[a];
            UNROLL for (int j = 1; j < NX; j++) sum += stage->carry[c][j] * forces[j * NX + a];
            mixed[c][a] = sum;
        }
        mixed[NX][a] = forces[NX * NX + a];
    }
    UNROLL for (int c = 0; c <= NX; c++) {
        UNROLL for (int b = 0; b < NX; b++) {
            real sum = stage->state[0][b] * mixed[c][0];
            UNROLL for (int a = 1; a < NX; a++) sum += stage->state[a][b] * mixed[c][a];
            forces[c * NX + b] = sum;
        }
    }
    for (int l = 0; l < stage->count; l++) {
        const real mean = forces[CARRIED + 2 * l];
        const real sigma = forces[CARRIED + 2 * l + 1] + stage->tilt[l] * mean;
        UNROLL for (int c = 0; c <= NX; c++) {
            const real force = c < NX ? sigma * stage->direction[l][c] : mean;
            UNROLL for (int b = 0; b < NX; b++) forces[c * NX + b] += force * stage->state[NX + l][b];
        }
    }
}

/* Adds the covariance that step k's input noise gives the front. */
INLINE void add_input_noise(const Feedback *feedback, int k, const Stage *stage, real (*front)[FRONT])
{
    const int size = CARRIED + 2 * stage->count;
    real input[NU][FRONT] = {{0}}, column[NX + 1][FRONT] = {{0}}, decoupled[NU];
    UNROLL for (int a = 0; a < NX; a++) {
        decouple_inputs(feedback, AT(dynamics, k)[a] + NX, decoupled);
        UNROLL for (int j = 0; j <= NX; j++) {
            UNROLL for (int u = 0; u < NU; u++) input[u][j * NX + a] = decoupled[u];
            if (j < NX) {
                UNROLL for (int c = 0; c < NX; c++) column[c][j * NX + a] = stage->carry[c][j];
            }
        }
        column[NX][NX * NX + a] = 1;
    }
    for (int l = 0, at = CARRIED; l < stage->count; l++, at += 2) {
        decouple_inputs(feedback, normal(stage->links[l].row) + NX, decoupled);
        UNROLL for (int u = 0; u < NU; u++) input[u][at] = input[u][at + 1] = decoupled[u];
        UNROLL for (int c = 0; c < NX; c++) {
            column[c][at] = stage->tilt[l] * stage->direction[l][c];
            column[c][at + 1] = stage->direction[l][c];
        }
        column[NX][at] = 1;
    }
    for (int r = 0; r < size; r++) {
        for (int lane = 0; lane < size; lane += LANES) {
            Pack shared = SPLAT(0), aligned = SPLAT(0);
            UNROLL for (int u = 0; u < NU; u++) {
                shared += feedback->inverse[u][u] * input[u][r] * PACK(input[u], lane);
            }
            UNROLL for (int c = 0; c <= NX; c++) aligned += column[c][r] * PACK(column[c], lane);
            PACK(front[r], lane) += shared * aligned;
        }
    }
}

INLINE int links_at(const Work *work, int k, int first)
{
    int end = first;
    while (end < work->link_count && work->links[end].row < first_row[k + 1]) end++;
    return end - first;
}

/* The pivot rows lie behind the front, in the order of elimination. */
static void factorise_stagewise(Work *work, const Parameters *parameters)
{
    real (*front)[FRONT] = (real (*)[FRONT])work->factors;
    real *stored = work->factors + FRONT * FRONT;
    clear(*front, FRONT * FRONT);
    for (int k = 0, first = 0; first < work->link_count; k++) {
        Stage stage;
        load_stage(work, parameters, k, first, links_at(work, k, first), &stage);
        first += stage.count;
        const int size = CARRIED + 2 * stage.count;

        for (int lane = 0; lane < CARRIED; lane += LANES) map_forward(&stage, *front + lane, FRONT);
        for (int r = 1; r < size; r++) {
            for (int j = 0; j < r && j < CARRIED; j++) {
                const real above = front[j][r];
                front[j][r] = front[r][j];
                front[r][j] = above;
            }
        }
        for (int lane = 0; lane < size; lane += LANES) map_forward(&stage, *front + lane, FRONT);
        if (k < N) add_input_noise(&work->weighted[k], k, &stage, front);

        for (int l = stage.count - 1, at = size - 2; l >= 0; l--, at -= 2) {
            pivot_link(&stage.links[l], front[at][at], front[at + 1][at], front[at + 1][at + 1]);
            for (int r = 0; r < at; r++) {
                eliminate_link(&stage.links[l], front[at], front[at + 1], r, front[r], at);
            }
            copy(stored, front[at], at + 2);
            copy(stored + at + 2, front[at + 1], at + 2);
            stored += 2 * (at + 2);
        }
    }
}

static void solve_stagewise(Work *work, const Parameters *parameters)
{
    const real *stored = work->factors + FRONT * FRONT;
    real vector[FRONT] = {0}, lanes[FRONT][LANES];
    int k = 0, first = 0;
    for (; first < work->link_count; k++) {
        Stage stage;
        load_stage(work, parameters, k, first, links_at(work, k, first), &stage);
        first += stage.count;
        const int size = CARRIED + 2 * stage.count;
        for (int j = 0; j < CARRIED; j++) PACK(lanes[j], 0) = SPLAT(vector[j]);
        map_forward(&stage, *lanes, LANES);
        for (int j = 0; j < size; j++) vector[j] = lanes[j][0];
        for (int l = stage.count - 1, at = size - 2; l >= 0; l--, at -= 2) {
            substitute_forward(&stage.links[l], stored, at + 2, at, vector);
            stored += 2 * (at + 2);
        }
    }
    clear(vector, CARRIED);
    while (k-- > 0) {
        Stage stage;
        const int end = first;
        while (first > 0 && work->links[first - 1].row >= first_row[k]) first--;
        load_stage(work, parameters, k, first, end - first, &stage);
        for (int l = 0, at = CARRIED; l < stage.count; l++, at += 2) {
            stored -= 2 * (at + 2);
            substitute_back(&stage.links[l], stored, at + 2, at, vector);
        }
        map_back(&stage, vector);
    }
}
