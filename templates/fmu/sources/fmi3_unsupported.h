/* FMI 3 asks for every function to be there, also those of what this FMU does not offer. */

#define UNSUPPORTED { return (Status)unsupported(c, __func__); }
#define REFERENCES fmi3Instance c, const Reference references[], size_t count

/* Some importers call these with no references at all. */
#define NO_SUCH_VARIABLE { return count ? (Status)unsupported(c, __func__) : fmi3OK; }
#define UNUSED_TYPE(getter, setter, Value) \
    Status getter(REFERENCES, Value values[], size_t size) NO_SUCH_VARIABLE \
    Status setter(REFERENCES, const Value values[], size_t size) NO_SUCH_VARIABLE

UNUSED_TYPE(fmi3GetFloat32, fmi3SetFloat32, fmi3Float32)
UNUSED_TYPE(fmi3GetInt8, fmi3SetInt8, fmi3Int8)
UNUSED_TYPE(fmi3GetUInt8, fmi3SetUInt8, fmi3UInt8)
UNUSED_TYPE(fmi3GetInt16, fmi3SetInt16, fmi3Int16)
UNUSED_TYPE(fmi3GetUInt16, fmi3SetUInt16, fmi3UInt16)
UNUSED_TYPE(fmi3GetUInt32, fmi3SetUInt32, fmi3UInt32)
UNUSED_TYPE(fmi3GetInt64, fmi3SetInt64, fmi3Int64)
UNUSED_TYPE(fmi3GetUInt64, fmi3SetUInt64, fmi3UInt64)
UNUSED_TYPE(fmi3GetString, fmi3SetString, fmi3String)
Status fmi3GetBinary(REFERENCES, size_t sizes[], fmi3Binary values[], size_t size) NO_SUCH_VARIABLE
Status fmi3SetBinary(REFERENCES, const size_t sizes[], const fmi3Binary values[], size_t size) NO_SUCH_VARIABLE

/* Clocks and scheduled execution. */
Status fmi3GetClock(REFERENCES, fmi3Clock values[]) NO_SUCH_VARIABLE
Status fmi3SetClock(REFERENCES, const fmi3Clock values[]) NO_SUCH_VARIABLE
Status fmi3GetIntervalDecimal(REFERENCES, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[]) UNSUPPORTED
Status fmi3GetIntervalFraction(REFERENCES, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
    fmi3IntervalQualifier qualifiers[]) UNSUPPORTED
Status fmi3GetShiftDecimal(REFERENCES, fmi3Float64 shifts[]) UNSUPPORTED
Status fmi3GetShiftFraction(REFERENCES, fmi3UInt64 counters[], fmi3UInt64 resolutions[]) UNSUPPORTED
Status fmi3SetIntervalDecimal(REFERENCES, const fmi3Float64 intervals[]) UNSUPPORTED
Status fmi3SetIntervalFraction(REFERENCES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[]) UNSUPPORTED
Status fmi3SetShiftDecimal(REFERENCES, const fmi3Float64 shifts[]) UNSUPPORTED
Status fmi3SetShiftFraction(REFERENCES, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[]) UNSUPPORTED
Status fmi3ActivateModelPartition(fmi3Instance c, Reference clock, fmi3Float64 time) UNSUPPORTED

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
    fmi3Boolean visible, fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
    fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock, fmi3UnlockPreemptionCallback unlock)
{
    return NULL;
}

/* Events and configuration. */
Status fmi3EnterEventMode(fmi3Instance c) UNSUPPORTED
Status fmi3EnterStepMode(fmi3Instance c) UNSUPPORTED
Status fmi3EnterConfigurationMode(fmi3Instance c) UNSUPPORTED
Status fmi3ExitConfigurationMode(fmi3Instance c) UNSUPPORTED
Status fmi3EvaluateDiscreteStates(fmi3Instance c) UNSUPPORTED
Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *wants_to_end,
    fmi3Boolean *new_nominals, fmi3Boolean *new_states, fmi3Boolean *has_next, fmi3Float64 *next) UNSUPPORTED

/* Dependencies and derivatives. */
Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, Reference reference, size_t *count) UNSUPPORTED
Status fmi3GetVariableDependencies(fmi3Instance c, Reference dependent, size_t its_elements[], Reference independents[],
    size_t their_elements[], fmi3DependencyKind kinds[], size_t count) UNSUPPORTED
Status fmi3GetDirectionalDerivative(REFERENCES, const Reference knowns[], size_t known_count, const fmi3Float64 seed[],
    size_t seed_size, fmi3Float64 sensitivity[], size_t size) UNSUPPORTED
Status fmi3GetAdjointDerivative(REFERENCES, const Reference knowns[], size_t known_count, const fmi3Float64 seed[],
    size_t seed_size, fmi3Float64 sensitivity[], size_t size) UNSUPPORTED
Status fmi3GetOutputDerivatives(REFERENCES, const fmi3Int32 orders[], fmi3Float64 values[], size_t size) UNSUPPORTED

/* Model exchange. */
Status fmi3EnterContinuousTimeMode(fmi3Instance c) UNSUPPORTED
Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_going_back, fmi3Boolean *needs_event,
    fmi3Boolean *wants_to_end) UNSUPPORTED
Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) UNSUPPORTED
Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 states[], size_t count) UNSUPPORTED
Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 states[], size_t count) UNSUPPORTED
Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 derivatives[], size_t count) UNSUPPORTED
Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t count) UNSUPPORTED
Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t count) UNSUPPORTED
Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) UNSUPPORTED
Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) UNSUPPORTED

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log)
{
    return NULL;
}
