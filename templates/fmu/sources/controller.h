/* The controller as a co-simulation, whichever version of FMI calls it. Instances share nothing. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tables.h"
#include "variables.h"

/* As both versions of FMI number them. */
typedef enum { FINE = 0, WARNED = 1, FAILED = 3 } Outcome;

typedef enum { INITIALISING, RUNNING, ENDED } Phase;

/* All that is saved and restored. */
typedef struct {
    char token[sizeof TOKEN];
    int phase, has_sampled;
    double since_sample;
    double value[VARIABLES];
    double sent[VARIABLES]; /* as the solver last took them */
    History history;
    Solver solver;
} State;

typedef struct Instance {
    State state;
    real table[LARGEST_TABLE];
    Importer importer;
} Instance;

/* ---- Messages ---- */

static Outcome complain(const Instance *instance, Outcome outcome, const char *text, const char *subject)
{
    char message[400];
    snprintf(message, sizeof message, "%s%s", text, subject);
    tell_importer(&instance->importer, outcome, message);
    return outcome;
}

static Outcome unsupported(const Instance *instance, const char *function)
{
    return instance ? complain(instance, FAILED, "This FMU does not support ", function) : FAILED;
}

/* ---- Life cycle ---- */

static void start_afresh(State *state)
{
    memset(state, 0, sizeof *state);
    memcpy(state->token, TOKEN, sizeof TOKEN);
    memcpy(state->value, start, sizeof start);
    memcpy(state->sent, start, sizeof start);
    API(init)(&state->solver);
    API(keep_history)(&state->solver, &state->history);
}

static Instance *instantiate(const Importer *importer, const char *token)
{
    const int matches = token && !strcmp(token, TOKEN);
    Instance *instance = matches ? malloc(sizeof *instance) : NULL;
    if (instance) {
        instance->importer = *importer;
        start_afresh(&instance->state);
    } else {
        tell_importer(importer, FAILED,
            matches ? "There is not enough memory" : "modelDescription.xml is not of this binary");
    }
    return instance;
}

static void release(Instance *instance)
{
    if (instance) API(free)(&instance->state.solver);
    free(instance);
}

static Outcome start_again(Instance *instance)
{
    if (!instance) return FAILED;
    API(free)(&instance->state.solver);
    start_afresh(&instance->state);
    return FINE;
}

static Outcome enter(Instance *instance, Phase phase)
{
    if (!instance) return FAILED;
    if ((int)phase < instance->state.phase) return complain(instance, FAILED, "Reset the FMU first", "");
    instance->state.phase = phase;
    return FINE;
}

static Outcome start_at(Instance *instance, double time)
{
    if (enter(instance, INITIALISING)) return FAILED;
    instance->state.value[AT_TIME] = time;
    return FINE;
}

/* ---- Variables. The outputs come last, and only their start values can be set. ---- */

static double *find_variable(Instance *instance, size_t reference, Type type, int to_set)
{
    const size_t settable = instance->state.phase == INITIALISING ? AT_TIME : AT_COMMANDS;
    char number[24];
    if (reference < (to_set ? settable : VARIABLES) && type_of[reference] == type) {
        return &instance->state.value[reference];
    }
    snprintf(number, sizeof number, "%lu", (unsigned long)reference);
    complain(instance, FAILED, to_set ? "No variable of this type can now be set by the value reference "
        : "No variable of this type has the value reference ", number);
    return NULL;
}

/* The body of a getter or a setter. A Boolean is kept as 0 or 1. */
#define EACH_VARIABLE(instance, references, count, type, to_set, assignment) \
    if (!instance || (count && !(references && values))) return (Status)FAILED; \
    for (size_t i = 0; i < count; i++) { \
        double *variable = find_variable(instance, references[i], type, to_set); \
        if (!variable) return (Status)FAILED; \
        assignment; \
    } \
    return (Status)FINE

/* ---- One sample ---- */

/* A bound is rounded inward, so that an input within it is within the importer's too. */
static real as_cell(double value, int side)
{
    if (side && fabs(value) >= NO_BOUND) return value > 0 ? INFINITY : -INFINITY;
    const real rounded = (real)value;
    return side * (rounded - value) > 0 ? nextafterf((float)rounded, -side * INFINITY) : rounded;
}

/* The present value lasts, or the last one ahead that is given. At its start value, a signal
 * follows the spec, whose own values may differ from step to step. */
static void fill_column(const Signal *signal, const double *value, const double *spec, real *table)
{
    const double *own = value + signal->variable;
    const int ahead = signal->has_preview && own[1] > 0 ? (int)own[1] : 0;
    const int follows_spec = !ahead && own[0] == start[signal->variable];
    for (int k = 0; k < signal->steps; k++) {
        const int cell = signal->first_cell + k * signal->stride, given = k < ahead ? k : ahead;
        table[cell] = as_cell(follows_spec ? spec[cell] : own[given ? 1 + given : 0], signal->side);
    }
}

static Outcome send_changes(Instance *instance)
{
    State *state = &instance->state;
    Outcome outcome = FINE;
    for (int s = 0; s < SETTINGS; s++) {
        const Setting *setting = &settings[s];
        const int first = setting->first_variable;
        const size_t bytes = sizeof(double) * (setting->end_variable - first);
        if (!memcmp(state->value + first, state->sent + first, bytes)) continue;
        for (int i = setting->first_signal; i < setting->end_signal; i++) {
            fill_column(&signals[i], state->value, spec_cells + setting->first_cell, instance->table);
        }
        if (send_table(&state->solver, s, instance->table)) {
            outcome = complain(instance, WARNED, "The solver refuses, and keeps its last ", setting->name);
        } else {
            memcpy(state->sent + first, state->value + first, bytes);
        }
    }
    return outcome;
}

/* Before the first sample, outputs whose start values have been set say what the plant has got. */
static Outcome send_applied(Instance *instance)
{
    State *state = &instance->state;
    const int is_given = state->value[AT_USE_APPLIED] != 0;
    const double *applied = state->value + (is_given ? AT_APPLIED : AT_COMMANDS);
    real u[INPUTS];
    if (!is_given && (state->has_sampled || !memcmp(applied, start + AT_COMMANDS, INPUTS * sizeof *start))) {
        return FINE;
    }
    for (int j = 0; j < INPUTS; j++) u[j] = (real)applied[j];
    if (!API(set_u_prev)(&state->solver, u)) return FINE;
    return complain(instance, WARNED, "The applied input is not finite, so the last output counts", "");
}

/* The estimate's start values, if they have been set, replace the spec's x0. */
static Outcome send_first_guess(Instance *instance)
{
    State *state = &instance->state;
    const double *guess = state->value + AT_ESTIMATES;
    real x[STATES];
    if (state->has_sampled || !memcmp(guess, start + AT_ESTIMATES, STATES * sizeof *start)) return FINE;
    for (int a = 0; a < STATES; a++) x[a] = (real)guess[a];
    if (!API(set_estimate)(&state->solver, x)) return FINE;
    return complain(instance, WARNED, "The first estimate is not finite, so the spec's counts", "");
}

static Outcome take_sample(Instance *instance)
{
    State *state = &instance->state;
    real y[READINGS], u[INPUTS], x[STATES];
    Outcome outcome = send_changes(instance);
    if (send_applied(instance)) outcome = WARNED;
    if (send_first_guess(instance)) outcome = WARNED;
    for (int i = 0; i < READINGS; i++) y[i] = (real)state->value[AT_SENSORS + i];
    const API(status) status = API(step)(&state->solver, y, u);
    API(estimate)(&state->solver, x);
    for (int j = 0; j < INPUTS; j++) state->value[AT_COMMANDS + j] = u[j];
    for (int a = 0; a < STATES; a++) state->value[AT_ESTIMATES + a] = x[a];
    state->value[AT_STATUS] = status;
    state->value[AT_FAILURES] = API(failures)(&state->solver);
    state->has_sampled = 1;
    state->since_sample = 0;
    if (state->value[AT_FAILURES] != 1) return outcome;
    return complain(instance, WARNED, "The last good plan is followed, as the solve ended as ", API(status_name)(status));
}

/* Time is counted from the last sample, so the importer's rounding errors do not add up. */
static Outcome advance(Instance *instance, double time, double length)
{
    if (!instance) return FAILED;
    State *state = &instance->state;
    if (state->phase != RUNNING) return complain(instance, FAILED, "The FMU is not initialised, or has ended", "");
    const double rounding = 1e-4 * SAMPLE_TIME + 4 * DBL_EPSILON * fabs(time);
    const int is_due = !state->has_sampled || SAMPLE_TIME - state->since_sample <= fmin(rounding, length / 2);
    if (!(length > 0 && (is_due ? 0 : state->since_sample) + length <= SAMPLE_TIME + rounding)) {
        char sizes[80];
        snprintf(sizes, sizeof sizes, "%.9g s, and it is %.9g s", SAMPLE_TIME, length);
        return complain(instance, FAILED, "The communication step must divide the sample time of ", sizes);
    }
    const Outcome outcome = is_due ? take_sample(instance) : FINE;
    state->since_sample += length;
    state->value[AT_TIME] = time + length;
    return outcome;
}

/* ---- Saved states. One is its own serial form, and is good for any instance of this binary. ---- */

static Outcome keep_copy(const Instance *instance, const void *bytes, size_t size, void **saved)
{
    if (!instance || !bytes || !saved) return FAILED;
    if (size != sizeof(State) || memcmp(bytes, TOKEN, sizeof TOKEN)) {
        return complain(instance, FAILED, "The saved state is not of this FMU", "");
    }
    if (!*saved && !(*saved = malloc(size))) return complain(instance, FAILED, "There is not enough memory", "");
    memcpy(*saved, bytes, size);
    return FINE;
}

static Outcome save(const Instance *instance, void **saved)
{
    return instance ? keep_copy(instance, &instance->state, sizeof(State), saved) : FAILED;
}

static Outcome restore(Instance *instance, const State *saved)
{
    if (!instance || !saved) return FAILED;
    State *state = &instance->state;
    API(free)(&state->solver);
    *state = *saved;
#if HOLDS_HEAP
    /* That memory was the saving instance's. The cone engine allocates anew, and starts cold. */
    memset(&state->solver.conic, 0, sizeof state->solver.conic);
#endif
    API(keep_history)(&state->solver, &state->history);
    state->history = saved->history;
    return FINE;
}

static Outcome discard(void **saved)
{
    if (saved) free(*saved), *saved = NULL;
    return FINE;
}

static Outcome serialise(const Instance *instance, const void *saved, void *bytes, size_t size)
{
    if (!instance || !saved || !bytes) return FAILED;
    if (size < sizeof(State)) return complain(instance, FAILED, "There is too little room for the state", "");
    memcpy(bytes, saved, sizeof(State));
    return FINE;
}

static Outcome deserialise(const Instance *instance, const void *bytes, size_t size, void **saved)
{
    if (saved) *saved = NULL;
    return keep_copy(instance, bytes, size, saved);
}
