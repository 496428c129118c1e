"""Tells which corrections of release 0.3.0 can have changed a step, for older baselines."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.protocol.equipment_keys import changed_sensors, changed_vehicle
from scenario_protocol.protocol.step import Step
from scenario_protocol.sut.equipment import Vehicle
from scenario_protocol.sut.sensor_errors import errors_of
from scenario_protocol.sut.sut import Sut


def corrections_of_cases(sut: Sut, step: Step, cases: Columns) -> list[str]:
    setting, equipment = step.scenario.setting, step.by_equipment(np.arange(step.cases))
    vehicles = [changed_vehicle(setting.vehicle_of(sut), changes) for changes in equipment]
    sensors = [
        sensor
        for changes in equipment
        for sensor in changed_sensors(setting.sensors_of(sut), changes)
    ]
    followed_a_car = cases["min_time_gap"] >= 0
    touched_by = {
        "the brake delay is no longer rounded down": (cases["speed_deviation"] > 0).any()
        and any(_delay_ends_within_a_tick(vehicle, setting.time_step) for vehicle in vehicles),
        "ghosts are there from the start": any(errors_of(sensor).ghost_rate for sensor in sensors),
        "a moving follower is run to the time limit": (
            cases["collided"] & followed_a_car & (cases["mean_acceleration"] > 0)
        ).any(),
        "comfort excuses less in a harmless scenario": (
            cases["harmless"] & cases["intervened"] & cases["comfort_intervened"]
        ).any(),
    }
    return [text for text, applies in touched_by.items() if applies]


def _delay_ends_within_a_tick(vehicle: Vehicle, time_step: float) -> bool:
    return round(vehicle.brake_delay / time_step, 9) % 1 > 0 and math.isfinite(vehicle.max_jerk)
