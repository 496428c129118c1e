/* Emergency braking in three stages: a warning, partial braking and full braking. SI units. */
#include <math.h>
#include <stdbool.h>

/* The caller owns the state, so that cases can run side by side. All fields start at zero. */
typedef struct {
    double acceleration; /* In m/s^2. 0 means that the AEB requests nothing. */
    double threatened_since;
    bool warning;
    bool threatened;
} Aeb;

static const double WARNING_TTC = 2.6, PARTIAL_BRAKING_TTC = 1.6, FULL_BRAKING_TTC = 0.9;
static const double PARTIAL_BRAKING = -4.0, FULL_BRAKING = -9.0;
/* A threat must last 0.1 s. The value is just below, so that rounding cannot cost a tick. */
static const double CONFIRMATION_TIME = 0.0999;

void aeb_update(Aeb *aeb, double time, double speed, double ttc) {
    if (!aeb->threatened) aeb->threatened_since = time;
    aeb->threatened = ttc < WARNING_TTC;
    aeb->warning = aeb->threatened && time - aeb->threatened_since > CONFIRMATION_TIME;

    /* Once the AEB brakes, it lets go only at a standstill. */
    if (speed <= 0.0) {
        aeb->acceleration = 0.0;
    } else if (aeb->warning && ttc < FULL_BRAKING_TTC) {
        aeb->acceleration = FULL_BRAKING;
    } else if (aeb->warning && ttc < PARTIAL_BRAKING_TTC) {
        aeb->acceleration = fmin(aeb->acceleration, PARTIAL_BRAKING);
    }
}
