"""`scenario-protocol carla-check`: does this server give what the backend expects of it?"""

from __future__ import annotations

import math
from contextlib import closing
from typing import Any

from scenario_protocol import (
    BackendError,
    BackendLostError,
    Body,
    KinematicBackend,
    Protocol,
    run,
)
from scenario_protocol_carla.backend import CarlaBackend
from scenario_protocol_carla.blueprints import CANDIDATES

KPH = 1 / 3.6
AGREEMENT_KPH = 1.0

_CASES = {
    "car-stop": ("longitudinal", "car", {"ego_speed_kph": 30}),
    "car-hit": ("longitudinal", "car", {"ego_speed_kph": 90}),
    "adult": ("crossing", "adult", {"ego_speed_kph": 70, "target_speed_kph": 5}),
    "turn": (
        "turning",
        "car",
        {"ego_speed_kph": 15, "target_speed_kph": 45, "target_offset": 1.75},
    ),
}


class _SameSizes(KinematicBackend):
    def __init__(self, carla: CarlaBackend) -> None:
        self._carla = carla

    def fit(self, body: Body) -> Body:
        return self._carla.fit(body)


def check(backend: CarlaBackend) -> int:
    """Print the findings. The exit status is 1 if any of them is a problem."""
    server = backend._server
    with closing(backend):
        with server.talking():
            print(f"Client {server.versions['client']}")
            print(f"Server {server.versions['server']} at {server.address}")
        problems = _check_blueprints(backend) + _check_cases(backend)
    print("", *problems or ["No problems found."], sep="\n")
    return 1 if problems else 0


def _check_blueprints(backend: CarlaBackend) -> list[str]:
    print(f"\n{'Road user':13}{'Blueprint':32}Length x width x height, m")
    problems = []
    for name in CANDIDATES:
        try:
            shape = backend._catalogue.shape(name, name)
        except BackendLostError:
            raise
        except BackendError as error:
            print(f"{name:13}none")
            problems.append(f"Problem: {error}")
        else:
            size = f"{shape.length:.2f} x {shape.width:.2f} x {shape.height:.2f}"
            print(f"{name:13}{shape.blueprint:32}{size}")
    return problems


def _check_cases(backend: CarlaBackend) -> list[str]:
    scenarios = [
        {"name": name, "layout": layout, "target": target, "fixed": values}
        for name, (layout, target, values) in _CASES.items()
    ]
    protocol = Protocol.from_mapping({"name": "check", "time_step": 0.05, "scenario": scenarios})
    drive = backend.describe()["drive"]
    print(f"\nref-aeb, driven by {drive}, beside the kinematic backend with the same sizes")
    results = run(protocol, "ref-aeb", backend=backend)
    if results.errors:
        reasons = (error.splitlines()[0] for error in results.errors.values())
        return [f"Problem: {reason}" for reason in dict.fromkeys(reasons)]
    reference = run(protocol, "ref-aeb", backend=_SameSizes(backend))
    print(f"{'Case':10}{'Kinematic':15}{'CARLA':15}{'Sensor':8}{'Braking':12}Position error")
    problems = []
    for ours, theirs in zip(
        reference.cases.to_dict("records"), results.cases.to_dict("records"), strict=True
    ):
        sensor = "-" if math.isnan(theirs["carla_sensor_time"]) else "hit"
        braking = f"{theirs['carla_peak_deceleration']:.1f} m/s2"
        print(
            f"{ours['scenario']:10}{_ending(ours):15}{_ending(theirs):15}{sensor:8}{braking:12}"
            f"{theirs['carla_position_error'] * 1000:.0f} mm"
        )
        # With pedals, the difference is what the user came to see.
        if drive == "velocity" and not _agree(ours, theirs):
            problems.append(f"Problem: the backends disagree on {ours['scenario']}")
    return problems


def _ending(case: dict[Any, Any]) -> str:
    return f"hit, {case['impact_speed'] / KPH:.1f} km/h" if case["collided"] else "avoided"


def _agree(first: dict[Any, Any], second: dict[Any, Any]) -> bool:
    if first["collided"] and second["collided"]:
        return bool(abs(first["impact_speed"] - second["impact_speed"]) / KPH <= AGREEMENT_KPH)
    return not (first["collided"] or second["collided"])
