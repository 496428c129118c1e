"""Names the cause of a crash from its trace. docs/methods.md gives the rules in words.

Whether a crash was unavoidable has been decided by `execution.avoidability`. For the others, the
recorded ego is made to brake fully from ever earlier moments, and the first that avoids the crash
names the cause.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.causes.earlier_braking import EarlierBraking
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.provenance import Provenance
from scenario_protocol.simulation.measures.trace import Trace

HARD = 0.8
"""Braking counts as full from this share of the possible deceleration."""
PAUSE = 0.3
"""After a pause of more than this many seconds, braking counts as begun anew."""
UNAVOIDABLE = "unavoidable"


class Cause(NamedTuple):
    phrase: str
    detail: str = ""


def cause_of(
    provenance: Provenance, result: ItemResult, row: dict[str, Any], trace: Trace
) -> Cause:
    """Return why a case crashed. `row` is its row of the case table, and `trace` its recording."""
    if row.get("left_road"):
        return Cause("left the road")
    if not row["passive_collided"]:
        return Cause("caused by the intervention", "A car that never reacts has no contact.")
    info = result.info
    if math.isnan(friction := row.get("friction", math.nan)):
        friction = provenance.protocols[info.protocol].friction
    replay = EarlierBraking(trace, provenance.equipment_of(info, row)[1], friction)
    found = _first_moment_that_avoids(replay, trace, row)
    if row["case"] in (result.summary.unavoidable or ()):
        why = "Full braking still hits, even from the first report of the protocol's sensors."
        return Cause(UNAVOIDABLE, f"{why} {found.detail}" if found else why)
    if found:
        return found
    if result.summary.unavoidable is None:
        return Cause("no cause found", "No braking after the danger came into view avoids it.")
    if provenance.suts[info.sut].own_vehicle:
        return Cause("braked too weakly", "The protocol's brakes could avoid it, but not its own.")
    return Cause(
        "no cause found",
        "Full braking from the first report avoids it in a new run, but not in this recording. "
        "Either the others reacted to the ego, or it had already driven itself into the danger.",
    )


def _first_moment_that_avoids(
    replay: EarlierBraking, trace: Trace, case: dict[str, Any]
) -> Cause | None:
    """Try full braking from when the SuT braked, from when it saw, and from when it could have."""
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
    return None


def _start_of_braking(trace: Trace, danger: float, possible: float) -> float:
    """Return when the SuT's last full braking began, in seconds, or infinity if it never braked.

    If it never braked fully, braking counts from half of the most that it asked for. So an earlier
    touch of the brakes does not make it early.
    """
    time = trace.columns["time"]
    demand = np.where(time >= danger, -np.nan_to_num(trace.columns["command"]), 0)
    if (most := demand.max()) <= 0:
        return math.inf
    times = time[demand >= (HARD * possible if most >= HARD * possible else most / 2)]
    return float(times[np.diff(times, prepend=-math.inf) > PAUSE][-1])


def _moments(trace: Trace, other_name: str) -> tuple[float, float, float]:
    """Return when the collision course began, came into view and was reported. Never is
    infinity.
    """
    columns, time = trace.columns, trace.columns["time"]
    prefix = next(user["prefix"] for user in trace.road_users[1:] if user["name"] == other_name)

    def first(mask: Array) -> float:
        return float(time[mask].min(initial=math.inf))

    in_danger = time >= first(np.isfinite(columns["ttc"]))
    seen = first(in_danger & columns[f"{prefix}_detected"] & np.isfinite(columns["sensed_ttc"]))
    hidden_until = time[columns[f"{prefix}_hidden"] & (time < seen)].max(initial=-math.inf)
    return first(in_danger), first(in_danger & (time > hidden_until)), seen
