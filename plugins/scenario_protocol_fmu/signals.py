"""The signals that an FMU's variables can be wired to, and their values in one tick."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from scenario_protocol import Observation, SeenObject

# These are the quantities that a signal can measure. The first three have no unit.
FLAG, COUNT, RATIO = "flag", "count", "ratio"
LENGTH, TIME, SPEED, ACCELERATION, ANGLE = "length", "time", "speed", "acceleration", "angle"
ANGULAR_SPEED, CURVATURE = "angular speed", "curvature"

_LINE_CODES = {"": 0, "solid": 1, "dashed": 2, "unmarked": 3, "edge": 4}
_KIND_CODES = {"car": 1, "motorcycle": 2, "bicycle": 3, "scooter": 4, "pedestrian": 5, "object": 6}


class EgoSignal(NamedTuple):
    quantity: str
    read: Callable[[Observation], float]


class ObjectSignal(NamedTuple):
    quantity: str
    read: Callable[[SeenObject], float]
    absent: float = 0.0
    """The signal takes this value when there is no such object."""


def _priority(seen: SeenObject) -> float:
    """Return the object's predicted priority, or 0 where its path does not cross the ego's."""
    return 0.0 if math.isnan(seen.predicted_priority) else seen.predicted_priority


EGO_SIGNALS = {
    "time": EgoSignal(TIME, attrgetter("time")),
    "ego_speed": EgoSignal(SPEED, attrgetter("ego.speed")),
    "ego_acceleration": EgoSignal(ACCELERATION, attrgetter("ego.acceleration")),
    "ego_set_speed": EgoSignal(SPEED, attrgetter("ego.set_speed")),
    "ego_length": EgoSignal(LENGTH, attrgetter("ego.length")),
    "ego_width": EgoSignal(LENGTH, attrgetter("ego.width")),
    "ego_height": EgoSignal(LENGTH, attrgetter("ego.height")),
    "ego_yaw_rate": EgoSignal(ANGULAR_SPEED, attrgetter("ego.yaw_rate")),
    "ego_steering": EgoSignal(ANGLE, attrgetter("ego.steering")),
    **{
        f"lane_{name}": EgoSignal(LENGTH, attrgetter(f"lane.{name}"))
        for name in ("left_distance", "right_distance", "left_edge", "right_edge")
    },
    "lane_left_type": EgoSignal(COUNT, lambda now: _LINE_CODES[now.lane.left_type]),
    "lane_right_type": EgoSignal(COUNT, lambda now: _LINE_CODES[now.lane.right_type]),
    "lane_heading": EgoSignal(ANGLE, attrgetter("lane.heading")),
    "lane_curvature": EgoSignal(CURVATURE, attrgetter("lane.curvature")),
    "junction_distance": EgoSignal(LENGTH, attrgetter("junction_distance")),
    "object_count": EgoSignal(COUNT, lambda observation: len(observation.objects)),
}

OBJECT_SIGNALS = {
    "object_detected": ObjectSignal(FLAG, lambda seen: True),
    "object_id": ObjectSignal(COUNT, attrgetter("id")),
    "object_kind": ObjectSignal(COUNT, lambda seen: _KIND_CODES[seen.kind]),
    # With 0 for no object, an FMU that ignores object_detected would always brake, and so avoid
    # every collision.
    "object_x": ObjectSignal(LENGTH, attrgetter("x"), math.inf),
    "object_y": ObjectSignal(LENGTH, attrgetter("y")),
    "object_vx": ObjectSignal(SPEED, attrgetter("vx")),
    "object_vy": ObjectSignal(SPEED, attrgetter("vy")),
    "object_acceleration": ObjectSignal(ACCELERATION, attrgetter("acceleration")),
    "object_heading": ObjectSignal(ANGLE, attrgetter("heading")),
    "object_length": ObjectSignal(LENGTH, attrgetter("length")),
    "object_width": ObjectSignal(LENGTH, attrgetter("width")),
    "object_height": ObjectSignal(LENGTH, attrgetter("height")),
    "object_ttc": ObjectSignal(TIME, attrgetter("ttc"), math.inf),
    "object_headway": ObjectSignal(LENGTH, attrgetter("headway"), math.inf),
    "object_predicted_pet": ObjectSignal(TIME, attrgetter("predicted_pet"), math.inf),
    "object_predicted_priority": ObjectSignal(RATIO, _priority),
    "object_confidence": ObjectSignal(RATIO, attrgetter("confidence")),
}

INPUT_QUANTITIES = {
    name: signal.quantity
    for signals in (EGO_SIGNALS, OBJECT_SIGNALS)
    for name, signal in signals.items()
}
OUTPUT_QUANTITIES = {
    "acceleration": ACCELERATION,
    "deceleration": ACCELERATION,
    "active": FLAG,
    "warning": FLAG,
    "comfort": FLAG,
    "steering": ANGLE,
    "steering_active": FLAG,
}
OWN_NUMBER = "signal"
"""An output that is mapped to this word goes into the trace under the variable's name."""


def most_critical_first(objects: Sequence[SeenObject]) -> Sequence[SeenObject]:
    if len(objects) < 2:
        return objects
    return sorted(objects, key=lambda seen: (seen.ttc, seen.headway, math.hypot(seen.x, seen.y)))


def sampler(signal: str, rank: int) -> Callable[[Observation, Sequence[SeenObject]], float]:
    """A function that gives an input's value in SI units. `rank` is an index into the objects."""
    if signal in EGO_SIGNALS:
        of_ego = EGO_SIGNALS[signal].read
        return lambda observation, _: of_ego(observation)
    _, read, absent = OBJECT_SIGNALS[signal]
    return lambda _, objects: read(objects[rank]) if rank < len(objects) else absent
