/* Offers the AEB of aeb.c through the FMI 2 co-simulation interface. */
#include <stdlib.h>

#include "aeb.h"
#include "fmi2Functions.h"

typedef struct {
    Aeb aeb;
    double start_time;
} Instance;

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging) {
    Instance *instance = type == fmi2CoSimulation ? calloc(1, sizeof(Instance)) : NULL;
    if (instance) aeb_start(&instance->aeb);
    return instance;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop_time, fmi2Real stop_time) {
    ((Instance *)c)->start_time = start_time;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Instance *instance = c;
    aeb_update(&instance->aeb, instance->start_time);
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    aeb_update(&((Instance *)c)->aeb, time + step);
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    return aeb_set_numbers(&((Instance *)c)->aeb, references, count, values) ? fmi2OK : fmi2Error;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    return aeb_get_numbers(&((Instance *)c)->aeb, references, count, values) ? fmi2OK : fmi2Error;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Boolean values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] != WARNING) return fmi2Error;
        values[i] = ((Instance *)c)->aeb.warning;
    }
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2Reset(fmi2Component c) {
    aeb_start(&((Instance *)c)->aeb);
    return fmi2OK;
}
