// Emergency braking in three stages: a warning, partial braking and full braking. SI units.
#pragma once

#include <algorithm>

class Aeb {
  public:
    bool warning = false;
    double acceleration = 0.0;  // In m/s^2. 0 means that the AEB requests nothing.

    void update(double time, double speed, double ttc) {
        if (!threatened) threatened_since = time;
        threatened = ttc < warning_ttc;
        warning = threatened && time - threatened_since > confirmation_time;

        // Once the AEB brakes, it lets go only at a standstill.
        if (speed <= 0.0) {
            acceleration = 0.0;
        } else if (warning && ttc < full_braking_ttc) {
            acceleration = full_braking;
        } else if (warning && ttc < partial_braking_ttc) {
            acceleration = std::min(acceleration, partial_braking);
        }
    }

  private:
    static constexpr double warning_ttc = 2.6, partial_braking_ttc = 1.6, full_braking_ttc = 0.9;
    static constexpr double partial_braking = -4.0, full_braking = -9.0;
    // A threat must last 0.1 s. The value is just below, so that rounding cannot cost a tick.
    static constexpr double confirmation_time = 0.0999;

    bool threatened = false;
    double threatened_since = 0.0;
};
