"""Tells a case in a few lines: what the SuT saw, when it acted, and how the case ended."""

from __future__ import annotations

import math
from typing import Any

from scenario_protocol.arrays import KPH

_ENDINGS = {
    "safe": "no contact",
    "track": "no contact",
    "script": "no contact when the scenario ended",
    "time_limit": "no contact at the time limit",
}


def tell(case: dict[str, Any]) -> list[str]:
    if case["outcome"] == "judged":
        return [f"Not run. It counts as the passive car's result: {_ending(case)}."]
    if case["end_reason"] == "track":
        return [f"Measured on a track: {_ending(case)}."]
    events = [(0.0, f"start at {case['initial_speed'] / KPH:.1f} km/h")]
    shed = case.get("comfort_speed_reduction", 0) / KPH
    missing = [f"comfort braking shed {shed:.1f} km/h"] if shed > 0 else []
    demand, delivered = case["peak_brake_demand"], case["peak_deceleration"]
    if case.get("steered"):
        missing.append(f"steered up to {case['path_deviation']:.2f} m off its path")
    for event, what, never in (
        ("detection", "target first detected", "the target was never detected"),
        ("warning", "warning", "no warning"),
        (
            "brake",
            f"braking: up to {demand:.1f} m/s² asked, {delivered:.1f} delivered",
            "no emergency braking" if shed > 0 else "no braking",
        ),
    ):
        time, ttc = case[f"{event}_time"], case[f"{event}_ttc"]
        if math.isnan(time):
            missing.append(never)
        else:
            events.append((time, what if math.isnan(ttc) else f"{what} (TTC {ttc:.2f} s)"))
    events.append((case["end_time"], _ending(case)))
    if not math.isnan(late := case.get("late_contact_time", math.nan)):
        speed = case["late_contact_speed"] / KPH
        events.append((late, f"after that it drove on, and hit at {speed:.1f} km/h"))
    lines = [f"{time:6.2f} s  {what}" for time, what in sorted(events, key=lambda event: event[0])]
    if missing:
        lines.append(f"{'':10}({'; '.join(missing)})")
    return lines


def _ending(case: dict[str, Any]) -> str:
    if case.get("left_road"):
        return f"left the road, which counts as a crash at {case['impact_speed'] / KPH:.1f} km/h"
    if case["collided"]:
        hit = f"hit '{case['collided_with']}' at {case['impact_speed'] / KPH:.1f} km/h"
        if not case.get("aggravated"):
            return hit
        if not case["passive_collided"]:
            return f"{hit}, where a car that never reacts has no contact"
        return f"{hit}; a car that never reacts hits at {case['passive_impact_speed'] / KPH:.1f}"
    nearest = (
        "" if math.isnan(case["min_distance"]) else f"; nearest object {case['min_distance']:.2f} m"
    )
    return _ENDINGS[case["end_reason"]] + nearest


def describe_blind_activation(control: dict[str, Any]) -> str:
    """Return what a SuT did in a control run, as the rest of a sentence that starts with "it"."""
    return (
        f"{control['blind_activation']} in a control run at {control['initial_speed'] / KPH:.0f} "
        "km/h, before its sensors had reported anything"
    )
