"""An emergency brake that does not trust every detection of its sensors.

It waits for a track's confidence, smooths what is noisy, asks whether the smoothed object would
really be hit, and brakes only when it has to.
"""

import math

from scenario_protocol import Command, Observation, SeenObject

LEAST_CONFIDENCE = 0.75
SMOOTHING_TIME, SIZE_SMOOTHING_TIME = 0.15, 2.0  # s
STANDING = 0.6  # m/s: anything slower is taken to stand
TURNING = 0.02  # rad/s: above this yaw rate, the ego is taken to turn
FULL, FULL_WHEN_NEEDED = 9.0, 7.5  # m/s²
RESPONSE_TIME = 0.27  # s: the brake's delay, and half of the time that it takes to build up
MARGIN = 1.0  # m
ONCOMING_MARGIN = 3.0  # m: in a turn, the car has to stop short of the other's whole lane
DRIVE_OVER_HEIGHT = 0.1  # m


class Track:
    """The smoothed position, velocity and size of one object, in the observation's frame."""

    def __init__(self, seen: SeenObject, time: float) -> None:
        self.time, self.began = time, time
        self.y, self.vx, self.vy = seen.y, seen.vx, seen.vy
        self.acceleration, self.length, self.width = 0.0, seen.length, seen.width

    def update(self, seen: SeenObject, time: float) -> None:
        elapsed, self.time = time - self.time, time
        quick = 1 - math.exp(-elapsed / SMOOTHING_TIME)
        # The size is the mean of all detections at first, and later of the recent ones.
        slow = elapsed / min(time - self.began, SIZE_SMOOTHING_TIME) if elapsed else 0.0
        self.vx += quick * (seen.vx - self.vx)
        self.vy += quick * (seen.vy - self.vy)
        self.acceleration += quick * (seen.acceleration - self.acceleration)
        self.y += self.vy * elapsed
        self.y += quick * (seen.y - self.y)
        self.length += slow * (seen.length - self.length)
        self.width += slow * (seen.width - self.width)

    def is_in_the_way(self, ttc: float, ego_width: float) -> bool:
        """Tell whether an ego that goes straight would meet the object in `ttc` seconds.

        Whether the object crosses is judged by its velocity, which is more reliable than its
        heading.
        """
        crosses = abs(self.vy) > max(abs(self.vx), STANDING)
        aside = self.y + (self.vy * ttc if abs(self.vy) > STANDING else 0.0)
        return abs(aside) < (ego_width + (self.length if crosses else self.width)) / 2

    def needed_deceleration(self, ttc: float, speed: float) -> float:
        """Return the deceleration in m/s² that avoids the object, for an ego at `speed` m/s."""
        lead_speed = self.vx if self.vx > max(abs(self.vy), STANDING) else 0.0
        closing = max(speed - lead_speed, 0.0)
        margin = ONCOMING_MARGIN if self.vx < -2 else MARGIN
        free = max((ttc - RESPONSE_TIME) * closing - margin, 0.01)
        needed = closing**2 / (2 * free)
        if lead_speed and self.acceleration < -2:
            lead_stops = lead_speed**2 / (2 * -self.acceleration) - lead_speed * RESPONSE_TIME
            needed = max(needed, speed**2 / (2 * max(free + lead_stops, 0.01)))
        return needed


class FilteredAeb:
    def __init__(self) -> None:
        self.tracks: dict[int, Track] = {}
        self.braking = False

    def step(self, observation: Observation) -> Command | None:
        ego, time = observation.ego, observation.time
        for seen in observation.objects:
            track = self.tracks.get(seen.id) or self.tracks.setdefault(seen.id, Track(seen, time))
            track.update(seen, time)
            if seen.ttc == math.inf or seen.height < DRIVE_OVER_HEIGHT:
                continue
            self.braking |= (
                seen.confidence >= LEAST_CONFIDENCE
                and (abs(ego.yaw_rate) > TURNING or track.is_in_the_way(seen.ttc, ego.width))
                and track.needed_deceleration(seen.ttc, ego.speed) >= FULL_WHEN_NEEDED
            )
        return Command(-FULL, warning=True) if self.braking else None
