"""The emergency brake of aeb.c, translated line by line into Python.

Both give the same case table. Times are in seconds, and accelerations in m/s².
"""

import math

from scenario_protocol import Command, Observation

WARNING_TTC = 2.6
PARTIAL_BRAKING_TTC = 1.6
FULL_BRAKING_TTC = 0.9
PARTIAL_BRAKING = -4.0
FULL_BRAKING = -9.0
CONFIRMATION_TIME = 0.0999


class TwinAeb:
    threatened = False
    threatened_since = 0.0
    acceleration = 0.0

    def step(self, observation: Observation) -> Command:
        time = observation.time
        ttc = min((seen.ttc for seen in observation.objects), default=math.inf)

        if not self.threatened:
            self.threatened_since = time
        self.threatened = ttc < WARNING_TTC
        warning = self.threatened and time - self.threatened_since > CONFIRMATION_TIME

        if observation.ego.speed <= 0.0:
            self.acceleration = 0.0
        elif warning and ttc < FULL_BRAKING_TTC:
            self.acceleration = FULL_BRAKING
        elif warning and ttc < PARTIAL_BRAKING_TTC:
            self.acceleration = min(self.acceleration, PARTIAL_BRAKING)
        return Command(acceleration=self.acceleration or None, warning=warning)
