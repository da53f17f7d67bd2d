/* The Newton system as one dense matrix: the fastest way for a few working rows. */

#define DENSE_PADDED PADDED(DENSE_LIMIT)

/* What is known of each working row at the step being visited, one lane for each row. */
typedef struct {
    real state[NX][DENSE_PADDED]; /* the row as a function of this step's state */
    real direction[NX][DENSE_PADDED];
    real input[NU][DENSE_PADDED]; /* and of its decoupled inputs */
} Responses;

INLINE int dense_length(int l) { return PADDED(2 * l + 2); }

/* Link l's two rows of the lower triangle. The matrix lies behind the responses. */
INLINE real *dense_rows(Work *work, int l)
{
    real *matrix = align(work->factors) + sizeof(Responses) / sizeof(real);
    return matrix + 2 * l * (l + 1) + 4 * ((l + 1) / 2);
}

/* Takes the responses of the links from `first` on from step k + 1 back to step k. */
static void retreat_responses(const Work *work, int k, int first, Responses *responses)
{
    const Feedback *feedback = &work->weighted[k];
    for (int lane = first / LANES * LANES; lane < work->link_count; lane += LANES) {
        Pack z[NZ], direction[NX];
        UNROLL for (int b = 0; b < NZ; b++) {
            z[b] = SPLAT(0);
            UNROLL for (int a = 0; a < NX; a++) {
                z[b] += AT(dynamics_by_column, k)[b][a] * PACK(responses->state[a], lane);
            }
        }
        UNROLL for (int a = 0; a < NX; a++) {
            direction[a] = SPLAT(0);
            UNROLL for (int c = 0; c < NX; c++) {
                direction[a] += work->carry[k][a][c] * PACK(responses->direction[c], lane);
            }
            UNROLL for (int j = 0; j < NU; j++) z[a] += feedback->gain[j][a] * z[NX + j];
        }
        UNROLL for (int a = 0; a < NX; a++) {
            PACK(responses->state[a], lane) = z[a];
            PACK(responses->direction[a], lane) = direction[a];
        }
        UNROLL for (int j = 0; j < NU; j++) {
            UNROLL for (int l = j + 1; l < NU; l++) {
                z[NX + j] += feedback->inverse[l][j] * z[NX + l];
            }
            PACK(responses->input[j], lane) = z[NX + j];
        }
    }
}

static void start_response(const Work *work, int k, int l, Responses *responses)
{
    const int i = work->links[l].row;
    const Feedback *feedback = &work->weighted[k < N ? k : N - 1];
    real closed[NX], input[NU];
    close_row(feedback, normal(i), closed);
    decouple_inputs(feedback, normal(i) + NX, input);
    UNROLL for (int a = 0; a < NX; a++) {
        responses->state[a][l] = closed[a];
        responses->direction[a][l] = work->rows[i].direction[a];
    }
    UNROLL for (int j = 0; j < NU; j++) responses->input[j][l] = input[j];
}

/* Adds what step k's inputs contribute: to the mean's compliance in each link's first row, and to
 * the deviation's in its second. */
static void accumulate_compliance(Work *work, int k, int first, const Responses *responses)
{
    for (int l = first; l < work->link_count; l++) {
        real *rows = dense_rows(work, l), input[NU], direction[NX];
        UNROLL for (int j = 0; j < NU; j++) {
            input[j] = responses->input[j][l] * work->weighted[k].inverse[j][j];
        }
        UNROLL for (int a = 0; a < NX; a++) direction[a] = responses->direction[a][l];
        for (int lane = first / LANES * LANES; lane <= l; lane += LANES) {
            Pack shared = input[0] * CONST_PACK(responses->input[0], lane);
            Pack aligned = direction[0] * CONST_PACK(responses->direction[0], lane);
            UNROLL for (int j = 1; j < NU; j++) {
                shared += input[j] * CONST_PACK(responses->input[j], lane);
            }
            UNROLL for (int a = 1; a < NX; a++) {
                aligned += direction[a] * CONST_PACK(responses->direction[a], lane);
            }
            PACK(rows, lane) += shared;
            PACK(rows + dense_length(l), lane) += shared * aligned;
        }
    }
}

/* Spreads the two compliances out, in place, into the links' coordinates. */
static void tilt_compliance(Work *work, const Parameters *parameters, real *tilts)
{
    for (int l = 0; l < work->link_count; l++) {
        real *first = dense_rows(work, l), *second = first + dense_length(l);
        const real tilt = tilts[l] = link_tilt(&work->links[l], parameters);
        for (int j = l; j >= 0; j--) {
            const real mean = first[j], spread = second[j], tilted = tilts[j] * spread;
            first[2 * j] = mean + tilt * tilted;
            first[2 * j + 1] = tilt * spread;
            second[2 * j] = tilted;
            second[2 * j + 1] = spread;
        }
    }
}

static void factorise_dense(Work *work, const Parameters *parameters)
{
    Responses *responses = (Responses *)align(work->factors);
    int first = work->link_count;
    clear(align(work->factors), (int)(dense_rows(work, first) - align(work->factors)));
    for (int k = row_step[work->links[first - 1].row]; k >= 0; k--) {
        if (k < N) retreat_responses(work, k, first, responses);
        while (first > 0 && work->links[first - 1].row >= first_row[k]) {
            start_response(work, k, --first, responses);
        }
        if (k < N) accumulate_compliance(work, k, first, responses);
    }
    tilt_compliance(work, parameters, align(work->factors));

    for (int l = work->link_count - 1; l >= 0; l--) {
        const real *upper = dense_rows(work, l), *lower = upper + dense_length(l);
        const Series series
            = pivot_link(&work->links[l], upper[2 * l], lower[2 * l], lower[2 * l + 1]);
        real *target = dense_rows(work, 0);
        for (int j = 0; j < l; j++, target += 2 * dense_length(j - 1)) {
            eliminate_link(series, upper, lower, 2 * j, target, 2 * j + 2);
            eliminate_link(series, upper, lower, 2 * j + 1, target + dense_length(j), 2 * j + 2);
        }
    }
}

static void solve_dense(Work *work)
{
    real *vector = align(work->factors); /* the responses have served */
    clear(vector, 2 * work->link_count);
    for (int l = work->link_count - 1; l >= 0; l--) {
        substitute_forward(&work->links[l], dense_rows(work, l), dense_length(l), 2 * l, vector);
    }
    for (int l = 0; l < work->link_count; l++) {
        substitute_back(&work->links[l], dense_rows(work, l), dense_length(l), 2 * l, vector);
    }
}
