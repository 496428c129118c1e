"""An emergency lane keeper: it warns and steers back when the car is about to cross a line."""

import math

from scenario_protocol import Command, Observation

WHEELBASE, UNDERSTEER = 2.67, 0.0034  # m, rad for each m/s²: those of the default vehicle
ACTS_WITHIN, LETS_GO_FROM = 0.1, 0.3  # m from the car's side to the line
LOOK_AHEAD = 0.6  # s
OFFSET_GAIN, DRIFT_GAIN, MOST_SIDEWAYS = 1.2, 2.2, 2.5  # 1/s², 1/s, m/s²


def wheel_angle(observation: Observation, sideways: float) -> float:
    """Return the front wheels' angle in radians, positive to the left.

    The angle follows the lane's bend, and adds an acceleration of `sideways` m/s² to the left.
    """
    speed = max(observation.ego.speed, 1.0)
    curvature = observation.lane.curvature + sideways / speed**2
    return math.atan(curvature * (WHEELBASE + UNDERSTEER * speed**2))


class LaneKeeper:
    def __init__(self) -> None:
        self.correcting = False

    def step(self, observation: Observation) -> Command | None:
        ego, lane = observation.ego, observation.lane
        leftward = -ego.speed * math.sin(lane.heading)
        left, right = lane.left_distance - ego.width / 2, lane.right_distance - ego.width / 2
        room = min(left - leftward * LOOK_AHEAD, right + leftward * LOOK_AHEAD)
        if room < ACTS_WITHIN and abs(lane.curvature) < 0.005:
            self.correcting = True
        elif min(left, right) > LETS_GO_FROM and abs(leftward) < 0.01:
            self.correcting = False
        if not self.correcting:
            return None
        sideways = OFFSET_GAIN * (left - right) / 2 - DRIFT_GAIN * leftward
        sideways = max(-MOST_SIDEWAYS, min(sideways, MOST_SIDEWAYS))
        return Command(warning=room < ACTS_WITHIN, steering=wheel_angle(observation, sideways))
