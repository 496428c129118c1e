"""A scene: the road users of a case, where they start and what they plan to do."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from scenario_protocol.arrays import Array, Number
from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.text import unknown
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.roads import Road

SpeedPlan: TypeAlias = Sequence[tuple[Number, Number]]
"""Pairs of time and speed, in order of time. The speed changes evenly between them, and is constant
before the first and after the last.
"""


@dataclass(frozen=True)
class RoadUser:
    """A body on a path. It starts `start` metres along it, at `speed` or by its `plan`."""

    name: str
    body: Body
    path: Path
    speed: Number = 0.0
    _: KW_ONLY
    start: Number = 0.0
    plan: SpeedPlan = ()
    present: bool = True
    """False for the placeholder target of a scene without one. It is neither seen nor hit."""


class Motion(NamedTuple):
    """The state of one road user: its box's centre and heading, and its progress on its path."""

    x: float
    y: float
    heading: float
    speed: float
    acceleration: float
    distance: float


class ScriptControls(Protocol):
    """What a `Script` sees of its case and can do to it. Road users go by their names."""

    @property
    def time(self) -> float: ...

    @property
    def time_step(self) -> float: ...

    def motion(self, name: str) -> Motion: ...

    def set_speed(self, name: str, speed: float, *, at_once: bool = False) -> None:
        """Have a road user reach this speed by the end of the tick, evenly or at once, and hold it.

        For the ego this changes the speed plan, which a SuT's command overrides.
        """

    def set_path(self, name: str, path: Path, start: float = 0.0) -> None:
        """Put a road user on another path, before it moves in this tick."""

    def remove(self, name: str) -> None:
        """Take a road user out of the world."""

    def put_back(self, name: str, *, visible: bool = True) -> None:
        """Put a road user back into the world. If not `visible`, it can be hit but not sensed."""

    def set_environment(self, *, night: bool | None = None, friction: float | None = None) -> None:
        """Change the light, or the road's friction in g. The case table keeps the step's values."""

    def finish(self) -> None:
        """End the case, as its time limit would."""


class Script(Protocol):
    """Directs one case, for scenes that speed plans cannot express. `step` runs once a tick."""

    def step(self, controls: ScriptControls) -> None: ...


@dataclass(frozen=True)
class Scene:
    """What a layout makes of a case's parameters. Any number may be an array (cases,)."""

    ego: RoadUser
    target: RoadUser
    others: Sequence[RoadUser] = ()
    _: KW_ONLY
    pre_crash_time: Number = 0.0
    """The time at which the road users are designed to meet. Before then, no case ends because its
    ego is waiting.
    """
    junction_distance: Number = math.inf
    """The metres from the ego's front bumper to the junction at the start."""
    script: Callable[[], Script] | None = None
    """Makes a fresh script for each run. A scripted case lasts until its script finishes it."""
    hazards: Sequence[str] = ()
    """The names of the road users that the SuT has to react to; by default the target alone.

    Control runs take them all away. The target is the main hazard. If the given target is not named
    here, the first named road user becomes the target, and the given one joins the `others`.
    """
    road: Road | None = None
    """The road. By default it has two lanes along the ego's path, with the ego in the right one."""
    hands_off: bool = False
    """Whether the ego's path leaves its lane. No driver steers back, and the case runs to its time
    limit.
    """
    wheel_held_for: Number = 0.0
    """Metres from the start over which the driver holds the wheel, so that no SuT can steer."""
    map_name: str | None = None
    """The map that the scene's coordinates refer to, for a backend that has maps of its own."""

    def __post_init__(self) -> None:
        named = [self.hazards] if isinstance(self.hazards, str) else list(self.hazards)
        objects = [self.target, *self.others]
        names = [road_user.name for road_user in objects]
        for name in named:
            if name not in names:
                raise ScenarioError(unknown("hazard", name, names))
        object.__setattr__(self, "hazards", tuple(named))
        if named and self.target.name not in named:
            object.__setattr__(self, "target", objects.pop(names.index(named[0])))
            object.__setattr__(self, "others", objects)

    @property
    def road_users(self) -> tuple[RoadUser, ...]:
        return (self.ego, self.target, *self.others)


def follow_plan(plan: SpeedPlan, time: Number) -> tuple[Array, Array]:
    """The speed at a time, and the distance covered since the plan's first point."""
    speed: Any = plan[0][1]
    distance = speed * (time - plan[0][0])
    for (start, before), (end, after) in pairwise(plan):
        duration = np.maximum(end - start, 1e-12)
        elapsed = np.maximum(time - start, 0)
        ramp = np.minimum(elapsed, duration)
        gain = (after - before) * (ramp / duration)
        speed = speed + gain
        distance = distance + gain * (elapsed - ramp / 2)
    return speed, distance


def planned_distance(plan: SpeedPlan, time: Number) -> Array:
    """The distance covered between time zero and this time."""
    return np.asarray(follow_plan(plan, time)[1] - follow_plan(plan, 0.0)[1])
