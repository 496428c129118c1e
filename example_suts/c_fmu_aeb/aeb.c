#include "aeb.h"

#include <math.h>

static const double WARNING_TTC = 2.6;
static const double PARTIAL_BRAKING_TTC = 1.6;
static const double PARTIAL_BRAKING = -4.0;
static const double FULL_BRAKING = -9.0;
/* A threat must last 0.1 s. The value is just below, so that rounding cannot cost a tick. */
static const double CONFIRMATION_TIME = 0.0999;

void aeb_start(Aeb *aeb) {
    *aeb = (Aeb){.numbers = {[OBJECT_TTC] = 100.0, [FULL_BRAKING_TTC] = 0.9}};
}

void aeb_update(Aeb *aeb, double time) {
    const double ttc = aeb->numbers[OBJECT_TTC];
    double *acceleration = &aeb->numbers[ACCELERATION];

    if (!aeb->threatened) aeb->threatened_since = time;
    aeb->threatened = ttc < WARNING_TTC;
    aeb->warning = aeb->threatened && time - aeb->threatened_since > CONFIRMATION_TIME;

    /* Once the AEB brakes, it lets go only at a standstill. */
    if (aeb->numbers[EGO_SPEED] <= 0.0) {
        *acceleration = 0.0;
    } else if (aeb->warning && ttc < aeb->numbers[FULL_BRAKING_TTC]) {
        *acceleration = FULL_BRAKING;
    } else if (aeb->warning && ttc < PARTIAL_BRAKING_TTC) {
        *acceleration = fmin(*acceleration, PARTIAL_BRAKING);
    }
}

bool aeb_get_numbers(const Aeb *aeb, const unsigned references[], size_t count, double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= NUMBERS) return false;
        values[i] = aeb->numbers[references[i]];
    }
    return true;
}

bool aeb_set_numbers(Aeb *aeb, const unsigned references[], size_t count, const double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= ACCELERATION) return false;
        aeb->numbers[references[i]] = values[i];
    }
    return true;
}
