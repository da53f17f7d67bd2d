/* FMI 2.0 for co-simulation. The importer brings the standard's headers. */
#include "fmi2Functions.h"
#include "unused.h"

typedef fmi2Status Status;
typedef fmi2ValueReference Reference;

typedef struct {
    fmi2CallbackLogger log;
    fmi2ComponentEnvironment environment;
    char name[256];
} Importer;

static void tell_importer(const Importer *importer, int outcome, const char *message)
{
    const char *category = outcome == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (importer->log) importer->log(importer->environment, importer->name, (Status)outcome, category, "%s", message);
}

#include "controller.h"

#define UNSUPPORTED { return (Status)unsupported(c, __func__); }

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* There are only warnings and errors, and those are always told. */
Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) { return fmi2OK; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    Importer importer = {callbacks ? callbacks->logger : NULL, callbacks ? callbacks->componentEnvironment : NULL, ""};
    snprintf(importer.name, sizeof importer.name, "%s", name ? name : "");
    if (type == fmi2CoSimulation) return instantiate(&importer, guid);
    tell_importer(&importer, FAILED, "This FMU is for co-simulation only");
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) { release(c); }

Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start_time,
    fmi2Boolean has_stop_time, fmi2Real stop_time)
{
    return (Status)start_at(c, start_time);
}

Status fmi2EnterInitializationMode(fmi2Component c) { return (Status)enter(c, INITIALISING); }

Status fmi2ExitInitializationMode(fmi2Component c) { return (Status)enter(c, RUNNING); }

Status fmi2Terminate(fmi2Component c) { return (Status)enter(c, ENDED); }

Status fmi2Reset(fmi2Component c) { return (Status)start_again(c); }

Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real length, fmi2Boolean no_going_back)
{
    return (Status)advance(c, time, length);
}

#define ACCESSORS(getter, setter, Value, type) \
    Status getter(fmi2Component c, const Reference references[], size_t count, Value values[]) \
    { \
        EACH_VARIABLE(c, references, count, type, 0, values[i] = (Value)*variable); \
    } \
    Status setter(fmi2Component c, const Reference references[], size_t count, const Value values[]) \
    { \
        EACH_VARIABLE(c, references, count, type, 1, *variable = type == BOOLEAN ? values[i] != 0 : values[i]); \
    }

ACCESSORS(fmi2GetReal, fmi2SetReal, fmi2Real, REAL)
ACCESSORS(fmi2GetInteger, fmi2SetInteger, fmi2Integer, INTEGER)
ACCESSORS(fmi2GetBoolean, fmi2SetBoolean, fmi2Boolean, BOOLEAN)

/* Some importers call these with no references at all. */
Status fmi2GetString(fmi2Component c, const Reference references[], size_t count, fmi2String values[])
{
    return count ? (Status)unsupported(c, __func__) : fmi2OK;
}

Status fmi2SetString(fmi2Component c, const Reference references[], size_t count, const fmi2String values[])
{
    return count ? (Status)unsupported(c, __func__) : fmi2OK;
}

Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) { return (Status)save(c, saved); }

Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) { return (Status)restore(c, saved); }

Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) { return (Status)discard(saved); }

Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size)
{
    if (size) *size = sizeof(State);
    return size ? fmi2OK : fmi2Error;
}

Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size)
{
    return (Status)serialise(c, saved, bytes, size);
}

Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved)
{
    return (Status)deserialise(c, bytes, size, saved);
}

/* A step is never pending and never discarded, so there is no status to ask for. */
Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, Status *value) { return fmi2Discard; }
Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }

Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    if (!c || !value || kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((Instance *)c)->state.value[AT_TIME];
    return fmi2OK;
}

Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    if (!value || kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

Status fmi2CancelStep(fmi2Component c) UNSUPPORTED
Status fmi2GetDirectionalDerivative(fmi2Component c, const Reference unknowns[], size_t unknown_count,
    const Reference knowns[], size_t known_count, const fmi2Real seed[], fmi2Real sensitivity[]) UNSUPPORTED
Status fmi2SetRealInputDerivatives(fmi2Component c, const Reference references[], size_t count,
    const fmi2Integer orders[], const fmi2Real values[]) UNSUPPORTED
Status fmi2GetRealOutputDerivatives(fmi2Component c, const Reference references[], size_t count,
    const fmi2Integer orders[], fmi2Real values[]) UNSUPPORTED
