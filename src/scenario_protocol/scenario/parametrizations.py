"""How a target reacts to the ego: the three parametrizations of Glasmacher et al."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array, Number
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.parameters import Parameter


@dataclass(frozen=True)
class Encounter:
    """What a reacting target knows in one tick. Arrays are (cases,), in SI units."""

    time: float
    ego_speed: Array
    target_speed: Array
    ego_to_conflict: Array
    target_to_conflict: Array
    """The metres until the target enters the conflict area, as `ego_to_conflict` is for the ego.
    Both are negative once it has entered, and NaN where there is no conflict area.
    """
    nominal_speed: Array
    """The highest speed in the target's own plan."""
    top_speed: Array
    values: Mapping[str, Array]
    """The values of the parametrization's parameters, by name."""


@dataclass(frozen=True)
class Reaction:
    """A target's response to one tick, in SI units.

    In the cases in which `where` is true, the target changes its speed toward `speed` as fast as
    `max_acceleration` allows. In the others it holds its speed, or follows its own plan if it has
    never reacted.
    """

    speed: Number
    max_acceleration: Number
    where: bool | Array = True


@dataclass(frozen=True)
class Parametrization:
    """A way in which the target reacts to the ego.

    `react` is called once a tick. If it is None, the target follows its plan.
    """

    name: str
    react: Callable[[Encounter], Reaction] | None
    parameters: Sequence[Parameter] = ()
    needs_conflict: bool = False
    """Whether to refuse scenes in which the paths of the ego and the target do not cross."""


def _speed_to_meet(now: Encounter) -> Array:
    """The speed that brings the target to the conflict area together with the ego."""
    distances = now.ego_to_conflict, now.target_to_conflict
    return _matched_speed(*distances, now.ego_speed, np.maximum(now.top_speed, now.nominal_speed))


@formula
def _matched_speed(ego_way: Array, own_way: Array, ego_speed: Array, top_speed: Array) -> Array:
    approaching = ego_way > 0
    matched = np.where(approaching, own_way * ego_speed, 0.0) / np.where(approaching, ego_way, 1.0)
    return np.where(approaching, np.minimum(matched, top_speed), top_speed)


def _adapt(now: Encounter) -> Reaction:
    return Reaction(_speed_to_meet(now), now.values["max_acceleration"], now.target_to_conflict > 0)


def _synchronize(now: Encounter) -> Reaction:
    before_point = now.target_to_conflict > now.values["sync_time"] * now.nominal_speed
    return Reaction(_speed_to_meet(now), now.values["sync_acceleration"], before_point)


def _limit(name: str, label: str) -> Parameter:
    return Parameter(
        name,
        "The target's limit for speeding up and slowing down",
        unit="m/s²",
        default=GRAVITY,
        minimum=0,
        maximum=100,
        label=label,
    )


CONSTANT = Parametrization("constant", None)
ADAPTIVE = Parametrization("adaptive", _adapt, [_limit("max_acceleration", "amax")], True)
SYNCHRONIZED = Parametrization(
    "synchronized",
    _synchronize,
    [
        Parameter(
            "sync_time",
            "The target stops reacting this long before the conflict area, at its nominal speed",
            unit="s",
            default=1.0,
            minimum=0,
            maximum=120,
            label="sync",
        ),
        _limit("sync_acceleration", "async"),
    ],
    True,
)
