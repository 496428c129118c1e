"""A cruise control that follows, with an emergency brake beneath it.

It marks its commands as comfort while they stay within ISO 15622's limits. Where those do not
suffice, it warns and brakes in earnest.
"""

import math
from typing import NamedTuple

import numpy as np

from scenario_protocol import Command, Observation, SeenObject

CYCLE_TIME = 0.05  # s
TIME_GAP, STANDSTILL_GAP = 1.8, 4.0  # s, m
SPEED_GAIN, GAP_GAIN, CLOSING_GAIN = 0.5, 0.15, 0.7  # 1/s, 1/s², 1/s
COMFORTABLE_ACCELERATION = 1.5  # m/s²
GENTLE_BRAKING, COMFORTABLE_BRAKING, FULL_BRAKING = 1.0, 3.5, 9.0  # m/s²
EMERGENCY_BEHIND_LEAD, EMERGENCY_AT_CROSSING = 4.0, 6.0  # m/s² that are needed
LANE_CHANGE_SPEED = 0.15  # m/s
RESPONSE_TIME = 0.3  # s: the brake's delay, and half of the time that it takes to build up
MARGIN = 1.0  # m
PASSING_MARGIN = 0.3  # s
DRIVE_OVER_HEIGHT = 0.1  # m


class OnRoad(NamedTuple):
    """An object, along the ego's path and beside it."""

    gap: float
    side_gap: float
    speed: float
    inward_speed: float
    follows_the_road: bool


class CruiseControl:
    def __init__(self) -> None:
        self.emergency = False

    def step(self, observation: Observation) -> Command | None:
        ego = observation.ego
        wanted = min(SPEED_GAIN * (ego.set_speed - ego.speed), COMFORTABLE_ACCELERATION)
        needed = 0.0
        for seen in observation.objects:
            if seen.height < DRIVE_OVER_HEIGHT:
                continue
            other = on_road(seen, observation)
            if is_lead(seen, other, observation):
                braking = braking_to_stay_behind(other, ego.speed, -seen.acceleration)
                wanted = min(wanted, following(other, ego.speed))
                if braking > GENTLE_BRAKING:
                    wanted = min(wanted, -braking)
                needed = max(needed, braking)
            elif seen.ttc < math.inf and not other.follows_the_road:
                # Someone who crosses may yet stop, so only an emergency is a reason to brake.
                room = ego.speed * (seen.ttc - RESPONSE_TIME) - MARGIN
                braking = ego.speed**2 / (2 * max(room, 0.01))
                needed = max(
                    needed, braking if braking > EMERGENCY_AT_CROSSING or self.emergency else 0
                )
        self.emergency = needed > (GENTLE_BRAKING if self.emergency else EMERGENCY_BEHIND_LEAD)
        signals = {"needed braking": min(needed, FULL_BRAKING)}
        if self.emergency:
            return Command(-FULL_BRAKING, warning=True, signals=signals)
        if abs(wanted) < 0.01:
            return Command(signals=signals)
        return Command(max(wanted, -COMFORTABLE_BRAKING), comfort=True, signals=signals)


def on_road(seen: SeenObject, observation: Observation) -> OnRoad:
    path = observation.path
    nearest = int(np.hypot(path[:-1, 0] - seen.x, path[:-1, 1] - seen.y).argmin())
    (x, y), (next_x, next_y) = path[nearest : nearest + 2].tolist()
    spacing, course = math.hypot(next_x - x, next_y - y), math.atan2(next_y - y, next_x - x)
    cos, sin = math.cos(course), math.sin(course)
    along = nearest * spacing + (seen.x - x) * cos + (seen.y - y) * sin
    left = (seen.y - y) * cos - (seen.x - x) * sin
    angle = seen.heading - course
    width = seen.width * abs(math.cos(angle)) + seen.length * abs(math.sin(angle))
    return OnRoad(
        gap=along - seen.length / 2,
        side_gap=abs(left) - (width + observation.ego.width) / 2,
        speed=seen.vx * cos + seen.vy * sin,
        inward_speed=(seen.vx * sin - seen.vy * cos) * math.copysign(1, left),
        follows_the_road=math.cos(angle) > 0.7 or math.cos(angle) < -0.99,
    )


def is_lead(seen: SeenObject, other: OnRoad, observation: Observation) -> bool:
    """In the ego's way, or cutting in before the ego can be past it."""
    ego = observation.ego
    if not other.follows_the_road or other.gap < 0:
        return False
    if other.side_gap < 0:
        return True
    closing = ego.speed - other.speed
    if other.inward_speed < LANE_CHANGE_SPEED or other.speed < 1 or closing <= 0:
        return False
    if braking_to_stay_behind(other, ego.speed, 0) > FULL_BRAKING:
        # Braking would only keep the ego beside it for longer.
        return seen.ttc < math.inf
    time_to_pass = (other.gap + seen.length + ego.length) / closing
    return other.side_gap / other.inward_speed < time_to_pass + PASSING_MARGIN


def following(lead: OnRoad, speed: float) -> float:
    """The acceleration that settles at the time gap."""
    surplus = lead.gap - STANDSTILL_GAP - TIME_GAP * speed
    return GAP_GAIN * surplus + CLOSING_GAIN * (lead.speed - speed)


def braking_to_stay_behind(lead: OnRoad, speed: float, lead_braking: float) -> float:
    closing = max(speed - lead.speed, 0)
    room = max(lead.gap - MARGIN - closing * RESPONSE_TIME, 0.01)
    braking = closing**2 / (2 * room)
    if lead_braking > 0.5:
        lead_stops = max(lead.speed, 0) ** 2 / (2 * lead_braking)
        room = max(lead.gap + lead_stops - MARGIN - speed * RESPONSE_TIME, 0.01)
        braking = max(braking, speed**2 / (2 * room))
    return braking
