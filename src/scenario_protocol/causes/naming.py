"""Why a crash happened, from its trace. docs/methods.md gives the rules in words.

The recorded ego is made to brake fully from earlier and earlier moments, while everyone else moves
as recorded. The first moment that avoids the crash names the cause.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.causes.earlier_braking import EarlierBraking
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.provenance import Provenance
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol.sut.equipment import Vehicle

HARD = 0.8
"""The share of the possible deceleration from which braking counts as full."""
PAUSE = 0.3
"""Seconds. After a longer pause, braking begins anew."""


class Cause(NamedTuple):
    phrase: str
    detail: str = ""


UNAVOIDABLE = Cause(
    "unavoidable", "Full braking still hits, even from the moment that the danger is in plain view."
)


def cause_of(provenance: Provenance, info: ItemInfo, case: dict[str, Any], trace: Trace) -> Cause:
    """`case` is the row of the case table of a case that ended in a crash."""
    if case.get("left_road"):
        return Cause("left the road")
    if not case["passive_collided"]:
        return Cause("caused by the intervention", "A car that never reacts has no contact.")
    vehicle = provenance.equipment_of(info, case)[1]
    if math.isnan(friction := case.get("friction", math.nan)):
        friction = provenance.protocols[info.protocol].friction
    replay = EarlierBraking(trace, vehicle, friction)
    danger, in_view, seen = _moments(trace, case["collided_with"])
    braked = _start_of_braking(trace, danger, replay.deceleration)

    def left(moment: float) -> str:
        return f"{replay.contact - moment:.2f} s before the impact"

    if replay.avoids(braked):
        return Cause(
            "braked too weakly",
            f"It began in time, {left(braked)}, and reached {case['peak_deceleration']:.1f} m/s². "
            f"Holding {replay.deceleration:.1f} m/s² from then on would have avoided the crash.",
        )
    if replay.avoids(seen):
        latest = replay.last_chance(seen, braked)
        if math.isfinite(braked):
            late = f"Full braking {braked - latest:.2f} s sooner would have avoided it."
        else:
            warned = "It only warned, and" if math.isfinite(case["warning_time"]) else "It"
            late = f"{warned} never braked. There was time until {left(latest)}."
        return Cause("seen but braked late", f"Seen {left(seen)}. {late}")
    if replay.avoids(in_view):
        when = "Never seen" if math.isinf(seen) else f"Seen {left(seen)}"
        latest = replay.contact - replay.last_chance(in_view, seen)
        return Cause("seen too late", f"{when}; braking had to begin {latest:.2f} s before.")
    # A SuT that brings brakes worse than the default cannot excuse itself with them.
    own_brakes = provenance.suts[info.sut].own_vehicle
    if own_brakes and EarlierBraking(trace, _usual(vehicle, case), friction).avoids(in_view):
        return Cause("braked too weakly", "The default brakes could avoid it, but not its own.")
    return UNAVOIDABLE


def _usual(vehicle: Vehicle, case: dict[str, Any]) -> Vehicle:
    """With at least the default brakes, where the step does not set them."""
    better = {
        name: pick(getattr(vehicle, name), getattr(Vehicle(), name))
        for name, pick in (("brake_delay", min), ("max_jerk", max), ("max_deceleration", max))
        if math.isnan(case.get(f"vehicle_{name}", math.nan))
    }
    return replace(vehicle, **better)


def _start_of_braking(trace: Trace, danger: float, possible: float) -> float:
    """Of its last full braking, or else of its last at half of what it asked for at most.

    A touch of the brakes before that does not make it early. Infinite if it never braked.
    """
    time = trace.columns["time"]
    demand = np.where(time >= danger, -np.nan_to_num(trace.columns["command"]), 0)
    if (most := demand.max()) <= 0:
        return math.inf
    times = time[demand >= (HARD * possible if most >= HARD * possible else most / 2)]
    return float(times[np.diff(times, prepend=-math.inf) > PAUSE][-1])


def _moments(trace: Trace, other_name: str) -> tuple[float, float, float]:
    """When the collision course began, came into view, and was reported. Infinite for never."""
    columns, time = trace.columns, trace.columns["time"]
    prefix = next(user["prefix"] for user in trace.road_users[1:] if user["name"] == other_name)

    def first(mask: Array) -> float:
        return float(time[mask].min(initial=math.inf))

    in_danger = time >= first(np.isfinite(columns["ttc"]))
    seen = first(in_danger & columns[f"{prefix}_detected"] & np.isfinite(columns["sensed_ttc"]))
    hidden_until = time[columns[f"{prefix}_hidden"] & (time < seen)].max(initial=-math.inf)
    return first(in_danger), first(in_danger & (time > hidden_until)), seen
