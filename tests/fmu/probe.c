/* An FMU for FMI 2 and FMI 3 that shows what it is given, and fails when told to.
 *
 * It has numbered slots, which variables of any type can stand for. One with a reference of ARRAYS
 * or more is an array of three. It refuses calls that the standard does not allow in its state.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "fmi3Functions.h"

enum { TTC, OUTPUT, FLAG, LEVEL, FLAG_LEVEL, FAIL_AT, STATUS, SHOW, FREE, ARRAYS = 40, SLOTS = 60 };
enum { INSTANTIATED = 1, INITIALIZING = 2, STEPPING = 4, TERMINATED = 8, FAILED = 16, CORRUPT = 32 };
enum { ERROR = 3, FATAL = 4, ASK_TO_END = -1, RETURN_EARLY = -2, FAIL_TO_TERMINATE = -3 };
enum { CRASH = -4, HANG = -5 }; /* Both only if the first free slot is above 20. */

typedef struct {
    double slots[SLOTS];
    int state;
    char journal[1024];
    fmi2CallbackLogger log2;
    fmi3LogMessageCallback log3;
} Probe;

/* State outside the instance, as much generated code has it. No call resets it. */
int braking;
#ifdef __linux__
/* As g++ marks the statics of inline functions. The loader shares those between libraries. */
__asm__(".type braking, %gnu_unique_object");
#endif

static int complain(Probe *p, int status) {
    if (p->log2) p->log2(NULL, "probe", status, "error", "valve %d is stuck", 7);
    if (p->log3) p->log3(NULL, status, "error", "valve 7 is stuck");
    if (status > 1) p->state = status == FATAL ? CORRUPT : FAILED;
    return status;
}

static void note(Probe *p, const char *call, double time, double step) {
    FILE *file = p->journal[0] ? fopen(p->journal, "a") : NULL;
    if (!file) return;
    fprintf(file, "%s %.17g %.17g", call, time, step);
    for (int i = 0; i < SLOTS; i++) fprintf(file, " %.17g", p->slots[i]);
    fprintf(file, "\n");
    fclose(file);
}

static int move(Probe *p, int from, int to) {
    if (p->state != from) return ERROR;
    p->state = to;
    return 0;
}

static int update(Probe *p, const char *call, double time, double step) {
    note(p, call, time, step);
    braking |= p->slots[TTC] < 1.2;
    p->slots[OUTPUT] = braking || p->slots[SHOW] ? p->slots[LEVEL] : 0;
    p->slots[FLAG] = braking ? p->slots[FLAG_LEVEL] : 0;
    int status = time + step >= p->slots[FAIL_AT] ? (int)p->slots[STATUS] : 0;
    if (status <= CRASH && p->slots[FREE] > 20) {
        printf("valve 7 is stuck\n");
        while (status == HANG) continue;
        raise(SIGSEGV);
    }
    return status > 0 ? complain(p, status) : 0;
}

static Probe *create(const char *token) {
    if (strcmp(token, "probe")) return NULL;
    Probe *p = calloc(1, sizeof(Probe));
    p->state = INSTANTIATED;
    p->slots[TTC] = 1e9, p->slots[LEVEL] = -9, p->slots[FLAG_LEVEL] = 1;
    return p;
}

static int initialize(Probe *p) {
    return move(p, INITIALIZING, STEPPING) ? ERROR : update(p, "initialize", 0, 0);
}

static int step(Probe *p, double time, double size) {
    return p->state == STEPPING ? update(p, "step", time, size) : ERROR;
}

static int terminate(Probe *p) {
    note(p, "terminate", 0, 0);
    if (p->slots[STATUS] == FAIL_TO_TERMINATE) return complain(p, ERROR);
    return move(p, STEPPING, TERMINATED);
}

static void destroy(Probe *p) { note(p, "free", 0, 0), free(p); }

static int may_set(Probe *p, unsigned reference) {
    int is_parameter = reference >= LEVEL && reference < FREE;
    return p->state & (is_parameter ? INSTANTIATED | INITIALIZING : INITIALIZING | STEPPING);
}

#define ACCESS(version, name, type, ...)                                                           \
    fmi##version##Status fmi##version##Set##name(void *c, const unsigned vr[], size_t n,           \
                                                 const type values[], ##__VA_ARGS__) {             \
        for (size_t i = 0; i < n; i++) {                                                           \
            if (!may_set(c, vr[i])) return ERROR;                                                  \
            for (int k = 0; k < (vr[i] >= ARRAYS ? 3 : 1); k++)                                    \
                ((Probe *)c)->slots[vr[i] + k] = *values++;                                        \
        }                                                                                          \
        return 0;                                                                                  \
    }                                                                                              \
    fmi##version##Status fmi##version##Get##name(void *c, const unsigned vr[], size_t n,           \
                                                 type values[], ##__VA_ARGS__) {                   \
        for (size_t i = 0; i < n; i++) values[i] = ((Probe *)c)->slots[vr[i]];                     \
        return ((Probe *)c)->state == STEPPING ? 0 : ERROR;                                        \
    }

ACCESS(2, Real, fmi2Real)
ACCESS(2, Integer, fmi2Integer)
ACCESS(2, Boolean, fmi2Boolean)
ACCESS(3, Float64, fmi3Float64, size_t count)
ACCESS(3, Float32, fmi3Float32, size_t count)
ACCESS(3, Int32, fmi3Int32, size_t count)
ACCESS(3, UInt8, fmi3UInt8, size_t count)
ACCESS(3, Boolean, fmi3Boolean, size_t count)

static int set_journal(Probe *p, const char *path) {
    return snprintf(p->journal, sizeof p->journal, "%s", path) < 0 ? ERROR : 0;
}

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *callbacks, int visible, int logging) {
    Probe *p = create(guid);
    if (p) p->log2 = callbacks->logger;
    else callbacks->logger(NULL, name, ERROR, "error", "wrong token");
    return p;
}
fmi2Status fmi2SetupExperiment(void *c, int a, double b, double start, int d, double e) { return 0; }
fmi2Status fmi2EnterInitializationMode(void *c) { return move(c, INSTANTIATED, INITIALIZING); }
fmi2Status fmi2ExitInitializationMode(void *c) { return initialize(c); }
fmi2Status fmi2DoStep(void *c, double time, double size, int a) { return step(c, time, size); }
fmi2Status fmi2Terminate(void *c) { return terminate(c); }
void fmi2FreeInstance(void *c) { destroy(c); }
fmi2Status fmi2SetString(void *c, const unsigned vr[], size_t n, const fmi2String values[]) {
    return set_journal(c, values[0]);
}

void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool a,
                                  bool b, bool c, bool d, const unsigned e[], size_t f, void *g,
                                  fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback h) {
    Probe *p = create(token);
    if (p) p->log3 = log;
    else log(NULL, ERROR, "error", "wrong token");
    return p;
}
fmi3Status fmi3EnterInitializationMode(void *c, bool a, double b, double start, bool d, double e) {
    return move(c, INSTANTIATED, INITIALIZING);
}
fmi3Status fmi3ExitInitializationMode(void *c) { return initialize(c); }
fmi3Status fmi3DoStep(void *c, double time, double size, bool a, bool *event, bool *end,
                      bool *early, double *reached) {
    *end = ((Probe *)c)->slots[STATUS] == ASK_TO_END;
    *early = ((Probe *)c)->slots[STATUS] == RETURN_EARLY;
    return step(c, time, size);
}
fmi3Status fmi3Terminate(void *c) { return terminate(c); }
void fmi3FreeInstance(void *c) { destroy(c); }
fmi3Status fmi3SetString(void *c, const unsigned vr[], size_t n, const fmi3String values[],
                         size_t count) {
    return set_journal(c, values[0]);
}
fmi3Status fmi3SetBinary(void *c, const unsigned vr[], size_t n, const size_t sizes[],
                         const fmi3Binary values[], size_t count) {
    ((Probe *)c)->slots[vr[0]] = sizes[0] * 1000 + values[0][sizes[0] - 1];
    return 0;
}
