"""The rear-end layout: a lead's speed changes in two phases, as in reconstructions of crashes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import RoadUser, Scene, SpeedPlan, planned_distance

_PHASES = ("first", "second")


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    plan, ego_speed, meeting = _plan(values), values["ego_speed"], values["pre_crash_time"]
    gap = ego_speed * meeting - planned_distance(plan, meeting)
    common.require(gap > 0, "the ego is too slow to reach the lead at the pre_crash_time")
    path = Path(gap + cast.target.length / 2, common.aimed_offset(values, cast), 0.0)
    return Scene(
        RoadUser("ego", cast.ego, Path(-cast.ego.length / 2, 0.0, 0.0), ego_speed),
        RoadUser("target", cast.target, path, plan=plan),
        common.place_obstructions(cast, gap, "right"),
        pre_crash_time=meeting,
        road=common.STRAIGHT_ROAD,
    )


def _plan(values: Mapping[str, Any]) -> SpeedPlan:
    """The lead's speed plan. A lead that stops within a phase stands until the phase ends."""
    time, speed, plan = values["change_time"], values["target_speed"], []
    for phase in _PHASES:
        rate, duration = values[f"{phase}_acceleration"], values[f"{phase}_duration"]
        changing = np.where(
            rate < 0, np.minimum(speed / np.maximum(-rate, 1e-9), duration), duration
        )
        reached = np.maximum(speed + rate * changing, 0)
        plan += [(time, speed), (time + changing, reached)]
        time, speed = time + duration, reached
    return plan


def _phase(name: str, number: int) -> tuple[Parameter, Parameter]:
    limits: dict[str, Any] = {"minimum": -30, "maximum": 30, "default": 0.0}
    return (
        Parameter(
            f"{name}_acceleration",
            f"Of the lead in its {name} phase; negative to brake",
            unit="m/s²",
            label=f"a{number}_",
            **limits,
        ),
        common.duration(f"{name}_duration", "Of that phase", f"d{number}_", default=0.0),
    )


REAR_END = Layout(
    "rear-end",
    place,
    (
        common.EGO_SPEED,
        common.speed("target_speed", "The lead's speed at the start", "vt", default=0.0),
        common.IMPACT_LOCATION,
        common.PRE_CRASH_TIME,
        common.duration("change_time", "When the lead's first phase begins", "tc", default=1.0),
        *(
            parameter
            for number, name in enumerate(_PHASES, 1)
            for parameter in _phase(name, number)
        ),
    ),
    vectorized=True,
    has_conflict=False,
)
