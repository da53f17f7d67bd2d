/* FMI 3.0 for co-simulation. The importer brings the standard's headers. */
#include "fmi3Functions.h"
#include "unused.h"

typedef fmi3Status Status;
typedef fmi3ValueReference Reference;

typedef struct {
    fmi3LogMessageCallback log;
    fmi3InstanceEnvironment environment;
} Importer;

static void tell_importer(const Importer *importer, int outcome, const char *message)
{
    const char *category = outcome == fmi3Warning ? "logStatusWarning" : "logStatusError";
    if (importer->log) importer->log(importer->environment, (Status)outcome, category, message);
}

#include "controller.h"

const char *fmi3GetVersion(void) { return fmi3Version; }

/* There are only warnings and errors, and those are always told. */
Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count, const fmi3String categories[]) { return fmi3OK; }

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3Boolean uses_events, fmi3Boolean allows_early_return, const Reference intermediates[],
    size_t intermediate_count, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
    fmi3IntermediateUpdateCallback update)
{
    const Importer importer = {log, environment};
    if (!uses_events) return instantiate(&importer, token);
    tell_importer(&importer, FAILED, "This FMU has no event mode");
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { release(c); }

Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
    fmi3Float64 start_time, fmi3Boolean has_stop_time, fmi3Float64 stop_time)
{
    return (Status)start_at(c, start_time);
}

Status fmi3ExitInitializationMode(fmi3Instance c) { return (Status)enter(c, RUNNING); }

Status fmi3Terminate(fmi3Instance c) { return (Status)enter(c, ENDED); }

Status fmi3Reset(fmi3Instance c) { return (Status)start_again(c); }

Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 length, fmi3Boolean no_going_back,
    fmi3Boolean *needs_event, fmi3Boolean *wants_to_end, fmi3Boolean *returned_early, fmi3Float64 *reached)
{
    const Outcome outcome = advance(c, time, length);
    if (needs_event) *needs_event = fmi3False;
    if (wants_to_end) *wants_to_end = fmi3False;
    if (returned_early) *returned_early = fmi3False;
    if (reached) *reached = outcome == FAILED ? time : time + length;
    return (Status)outcome;
}

/* Each variable is a scalar, so there are as many values as references. */
#define ACCESSORS(getter, setter, Value, type) \
    Status getter(fmi3Instance c, const Reference references[], size_t count, Value values[], size_t size) \
    { \
        if (size != count) return (Status)unsupported(c, "arrays"); \
        EACH_VARIABLE(c, references, count, type, 0, values[i] = (Value)*variable); \
    } \
    Status setter(fmi3Instance c, const Reference references[], size_t count, const Value values[], size_t size) \
    { \
        if (size != count) return (Status)unsupported(c, "arrays"); \
        EACH_VARIABLE(c, references, count, type, 1, *variable = values[i]); \
    }

ACCESSORS(fmi3GetFloat64, fmi3SetFloat64, fmi3Float64, REAL)
ACCESSORS(fmi3GetInt32, fmi3SetInt32, fmi3Int32, INTEGER)
ACCESSORS(fmi3GetBoolean, fmi3SetBoolean, fmi3Boolean, BOOLEAN)

Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *saved) { return (Status)save(c, saved); }

Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState saved) { return (Status)restore(c, saved); }

Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *saved) { return (Status)discard(saved); }

Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState saved, size_t *size)
{
    if (size) *size = sizeof(State);
    return size ? fmi3OK : fmi3Error;
}

Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState saved, fmi3Byte bytes[], size_t size)
{
    return (Status)serialise(c, saved, bytes, size);
}

Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *saved)
{
    return (Status)deserialise(c, bytes, size, saved);
}

#include "fmi3_unsupported.h"
