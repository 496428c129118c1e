"""An emergency brake that swerves to the left when braking would come too late."""

import math

from lane_keeper import wheel_angle

from scenario_protocol import Command, Observation, SeenObject

ACTS_AT_TTC = 1.4  # s
BRAKING, RESPONSE_TIME = 9.0, 0.27  # m/s², s
CLEARANCE = 0.6  # m beside the object
OFFSET_GAIN, DRIFT_GAIN, MOST_SIDEWAYS = 6.0, 4.4, 7.0  # 1/s², 1/s, m/s²


class SwervingAeb:
    def __init__(self) -> None:
        self.braking = False
        self.line: float | None = None
        """The distance in metres to keep from the road's left edge, or None before a swerve."""
        self.passed_at = math.inf

    def step(self, observation: Observation) -> Command | None:
        if not self.braking and self.line is None:
            for seen in observation.objects:
                if seen.ttc < ACTS_AT_TTC and seen.height > 0.1:
                    self.choose(seen, observation)
                    break
        if self.braking:
            return Command(-BRAKING, warning=True)
        if self.line is None or observation.time > self.passed_at:
            return None
        lane = observation.lane
        leftward = -observation.ego.speed * math.sin(lane.heading)
        sideways = OFFSET_GAIN * (lane.left_edge - self.line) - DRIFT_GAIN * leftward
        sideways = max(-MOST_SIDEWAYS, min(sideways, MOST_SIDEWAYS))
        return Command(warning=True, steering=wheel_angle(observation, sideways))

    def choose(self, seen: SeenObject, observation: Observation) -> None:
        """Swerve if it is too late to brake and the way is clear, and otherwise brake."""
        ego = observation.ego
        closing = ego.speed - seen.vx
        too_late = closing / (2 * BRAKING) + RESPONSE_TIME > seen.ttc
        shift = seen.y + (seen.width + ego.width) / 2 + CLEARANCE
        line = observation.lane.left_edge - shift
        stays_in_line = abs(seen.vy) < 0.2 and seen.vx > -1 and seen.acceleration > -1
        is_alone = len(observation.objects) == 1
        if too_late and stays_in_line and is_alone and line > ego.width / 2 + CLEARANCE:
            self.line = line
            # Once the car has passed the object, the driver takes it back to its lane.
            self.passed_at = observation.time + seen.ttc + (seen.length + ego.length) / closing
        else:
            self.braking = True
