/* One step of the stagewise Newton solver.
 *
 * The compliance is the covariance of a Markov chain: the closed loop, driven by input noise whose
 * covariance is the input Hessian's inverse. The chain carries one state for each whitened
 * direction of the spread and one for the mean. A step's front holds the next carried states and
 * the step's links. */

#define CARRIED ((NX + 1) * NX) /* state a of column c is at c NX + a; column NX is the mean */
#define FRONT PADDED(CARRIED + 2 * STAGE_ROWS)

/* A small front fits in registers, if its size is a constant to the compiler. */
#if LANES > 1 && NX <= 2 && STAGE_ROWS <= 2
#define SMALL_FRONT 1
#define UNROLL_FRONT UNROLL
#else
#define SMALL_FRONT 0
#define UNROLL_FRONT
#endif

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
            UNROLL for (int b = 0; b < NX; b++) {
                forces[c * NX + b] += force * stage->state[NX + l][b];
            }
        }
    }
}

/* Noise on decoupled input u in column c moves entry r of the front by input[u][r] column[c][r]. */
typedef struct {
    real input[NU][FRONT] ALIGNED, column[NX + 1][FRONT] ALIGNED;
} InputNoise;

INLINE void load_input_noise(const Feedback *feedback, int k, const Stage *stage,
    InputNoise *input_noise)
{
    real (*input)[FRONT] = input_noise->input, (*column)[FRONT] = input_noise->column;
    real decoupled[NU];
    for (int lane = 0; lane < FRONT; lane += LANES) {
        UNROLL for (int u = 0; u < NU; u++) PACK(input[u], lane) = SPLAT(0);
        UNROLL for (int c = 0; c <= NX; c++) PACK(column[c], lane) = SPLAT(0);
    }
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
}

INLINE void add_input_noise(const Feedback *feedback, const InputNoise *input_noise, int size,
    real (*front)[FRONT])
{
    const real (*input)[FRONT] = input_noise->input, (*column)[FRONT] = input_noise->column;
    UNROLL_FRONT for (int r = 0; r < size; r++) {
        UNROLL_FRONT for (int lane = 0; lane < size; lane += LANES) {
            Pack shared = SPLAT(0), aligned = SPLAT(0);
            UNROLL for (int u = 0; u < NU; u++) {
                shared += feedback->inverse[u][u] * input[u][r] * CONST_PACK(input[u], lane);
            }
            UNROLL for (int c = 0; c <= NX; c++) {
                aligned += column[c][r] * CONST_PACK(column[c], lane);
            }
            PACK(front[r], lane) += shared * aligned;
        }
    }
}
