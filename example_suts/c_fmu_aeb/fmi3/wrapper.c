/* Offers the AEB of aeb.c through the FMI 3 co-simulation interface. */
#include <stdlib.h>

#include "aeb.h"
#include "fmi3Functions.h"

/* FMI 3 requires a variable for the time. TIME is its value reference. */
enum { TIME = WARNING + 1 };

typedef struct {
    Aeb aeb;
    double time;
} Instance;

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
    const fmi3ValueReference intermediates[], size_t count, fmi3InstanceEnvironment environment,
    fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    Instance *instance = calloc(1, sizeof(Instance));
    if (instance) aeb_start(&instance->aeb);
    return instance;
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count,
                               const fmi3String categories[]) {
    return fmi3OK;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start_time,
                                       fmi3Boolean has_stop_time, fmi3Float64 stop_time) {
    ((Instance *)c)->time = start_time;
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    Instance *instance = c;
    aeb_update(&instance->aeb, instance->time);
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback,
                      fmi3Boolean *event, fmi3Boolean *terminate, fmi3Boolean *returned_early,
                      fmi3Float64 *reached_time) {
    Instance *instance = c;
    *event = *terminate = *returned_early = fmi3False;
    *reached_time = instance->time = time + step;
    aeb_update(&instance->aeb, instance->time);
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference references[], size_t count,
                          const fmi3Float64 values[], size_t value_count) {
    return aeb_set_numbers(&((Instance *)c)->aeb, references, count, values) ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference references[], size_t count,
                          fmi3Float64 values[], size_t value_count) {
    const Instance *instance = c;
    for (size_t i = 0; i < count; i++) {
        if (references[i] == TIME) values[i] = instance->time;
        else if (!aeb_get_numbers(&instance->aeb, &references[i], 1, &values[i])) return fmi3Error;
    }
    return fmi3OK;
}

fmi3Status fmi3GetBoolean(fmi3Instance c, const fmi3ValueReference references[], size_t count,
                          fmi3Boolean values[], size_t value_count) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] != WARNING) return fmi3Error;
        values[i] = ((Instance *)c)->aeb.warning;
    }
    return fmi3OK;
}

fmi3Status fmi3Terminate(fmi3Instance c) { return fmi3OK; }

fmi3Status fmi3Reset(fmi3Instance c) {
    aeb_start(&((Instance *)c)->aeb);
    return fmi3OK;
}
