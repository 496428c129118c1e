"""Drives the cases of `carla-check`, and turns their results into findings."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

from scenario_protocol import (
    Body,
    Command,
    KinematicBackend,
    Observation,
    Protocol,
    Sut,
    run,
)
from scenario_protocol_carla.backend import CarlaBackend
from scenario_protocol_carla.car import KPH
from scenario_protocol_carla.findings import Findings

AGREEMENT_KPH = 1.0
TIME_STEP = 0.05
START_SPEEDS_KPH = (20, 25, 30, 40, 130)
"""Tyre chatter shows at the low start speeds, and a wrong gear at the high one."""
HELD_SPEED_KPH = 2.0
"""An ego without commands must drift by less, or the drift reads as an intervention."""
SWERVE_SPEED, SWERVE_ANGLE = 12.0, 0.03
LEAST_VELOCITY_SHARE = 0.5

_CASES = {
    "car-stop": ("longitudinal", "car", {"ego_speed_kph": 30}),
    "car-hit": ("longitudinal", "car", {"ego_speed_kph": 90}),
    "adult": ("crossing", "adult", {"ego_speed_kph": 70, "target_speed_kph": 5}),
    "bicycle": ("longitudinal", "bicycle", {"ego_speed_kph": 50, "target_speed_kph": 15}),
    "turn": (
        "turning",
        "car",
        {"ego_speed_kph": 15, "target_speed_kph": 45, "target_offset": 1.75},
    ),
}
_ALONE = {f"start-{kph}": kph * KPH for kph in START_SPEEDS_KPH} | {"swerve": SWERVE_SPEED}

_Rows: TypeAlias = dict[str, dict[Any, Any]]


def _swerve(observation: Observation) -> Command | None:
    return Command(steering=SWERVE_ANGLE)


class _SameSizes(KinematicBackend):
    def __init__(self, carla: CarlaBackend) -> None:
        self._carla = carla

    def fit(self, body: Body) -> Body:
        return self._carla.fit(body)


def check_cases(backend: CarlaBackend, findings: Findings) -> None:
    """Drive the check's cases in CARLA, and compare them with the kinematic backend.

    All cases share one run, since each run loads the map again, which can crash a server.
    """
    scenarios: list[dict[str, Any]] = [
        {"name": name, "layout": layout, "target": target, "fixed": values}
        for name, (layout, target, values) in _CASES.items()
    ]
    scenarios += [
        {
            "name": name,
            "layout": "longitudinal",
            "target": "none",
            "fixed": {"ego_speed": speed},
            "time_limit": 3,
        }
        for name, speed in _ALONE.items()
    ]
    protocol = Protocol.from_mapping(
        {"name": "check", "time_step": TIME_STEP, "scenario": scenarios}
    )
    suts = "ref-aeb", Sut("steers", lambda: _swerve)
    ids = [f"ref-aeb::{name}[" for name in (*_CASES, *_ALONE) if name != "swerve"] + [
        "steers::swerve["
    ]
    results = run(protocol, suts, backend=backend, select=ids)
    findings.keep("Cases", results.cases.to_csv(index=False))
    for item, error in results.errors.items():
        findings.problem(error.splitlines()[0])
        findings.keep(item, error)
    sound = results.cases[results.cases["outcome"] != "error"]
    rows = {row["scenario"]: row for row in sound.to_dict("records")}
    if not rows:
        return
    wanted = [case_id for case_id in ids if case_id.partition("::")[2][:-1] in rows]
    planned = run(protocol, suts, backend=_SameSizes(backend), select=wanted).cases
    plans = {row["scenario"]: row for row in planned.to_dict("records")}
    by_velocity = backend.describe()["drive"] == "velocity"
    _compare(rows, plans, by_velocity, findings)
    findings.say()
    _starts(rows, findings)
    _steering(rows, plans, findings)
    _others(rows, findings)


def _compare(rows: _Rows, plans: _Rows, must_agree: bool, findings: Findings) -> None:
    findings.say(f"{'Case':10}{'Kinematic':15}{'CARLA':15}{'Sensor':8}{'Braking':12}Position error")
    for name in _CASES:
        if (row := rows.get(name)) is None:
            findings.say(f"{name:10}error")
            continue
        sensor = "-" if math.isnan(row["carla_sensor_time"]) else "hit"
        braking = f"{row['carla_peak_deceleration']:.1f} m/s2"
        findings.say(
            f"{name:10}{_ending(plans[name]):15}{_ending(row):15}{sensor:8}{braking:12}"
            f"{row['carla_position_error'] * 1000:.0f} mm"
        )
        # With pedals, a difference is the effect of CARLA's physics, and no fault.
        if must_agree and not _agree(plans[name], row):
            findings.problem(f"the backends disagree on {name}")


def _starts(rows: _Rows, findings: Findings) -> None:
    for kph in START_SPEEDS_KPH:
        if (row := rows.get(f"start-{kph}")) is None:
            findings.say(f"{f'It starts at {kph} km/h, and holds that':44}error")
            continue
        start, drift = row["carla_start_speed_error"] / KPH, row["speed_deviation"] / KPH
        findings.measured(
            f"It starts at {kph} km/h, and holds that",
            f"{start:.2f} and {drift:.2f} km/h off",
            drift < HELD_SPEED_KPH,
            f"left alone at {kph} km/h, the ego gets {drift:.1f} km/h off its speed",
        )


def _steering(rows: _Rows, plans: _Rows, findings: Findings) -> None:
    if row := rows.get("swerve"):
        # The ego is steered off the road. The deviation tests the direction of the steering, and
        # the end time tests its rate.
        plan = plans["swerve"]
        findings.measured(
            "Steered left, it leaves the road",
            f"at {row['end_time']:.2f} s; planned {plan['end_time']:.2f}",
            abs(row["path_deviation"] - plan["path_deviation"]) < 1
            and 0.7 < row["end_time"] / plan["end_time"] < 1.4,
            "the ego does not follow its steering",
        )


def _others(rows: _Rows, findings: Findings) -> None:
    for name, who in (("adult", "A walker"), ("bicycle", "A bicycle"), ("turn", "A car")):
        if row := rows.get(name):
            share = row["carla_velocity_share"]
            findings.measured(
                f"{who} has its velocity",
                f"in {share:.0%} of the ticks",
                share >= LEAST_VELOCITY_SHARE,
                None,
            )
    for name, who in (("car-hit", "a car"), ("adult", "a walker")):
        if (row := rows.get(name)) and row["collided"]:
            delay = row["carla_sensor_time"] - row["collision_time"]
            found = "never" if math.isnan(delay) else f"after {delay:.2f} s"
            findings.measured(
                f"The collision sensor reports {who}", found, not math.isnan(delay), None
            )
    for name, row in rows.items():
        if name in _CASES and "carla_place" in row:
            findings.say(f"{name} ran in {row['carla_place']}")


def _ending(case: dict[Any, Any]) -> str:
    return f"hit, {case['impact_speed'] / KPH:.1f} km/h" if case["collided"] else "avoided"


def _agree(first: dict[Any, Any], second: dict[Any, Any]) -> bool:
    if first["collided"] and second["collided"]:
        return bool(abs(first["impact_speed"] - second["impact_speed"]) / KPH <= AGREEMENT_KPH)
    return not (first["collided"] or second["collided"])
