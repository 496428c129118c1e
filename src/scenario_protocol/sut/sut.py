"""A system under test: a controller with its sensors and vehicle."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.text import is_name
from scenario_protocol.sut.equipment import Sensor, Vehicle

LONGEST_CYCLE = 1


@dataclass(frozen=True)
class Sut:
    """A system under test.

    `controller` is called with no arguments for a fresh controller: once for each case, or once
    for each batch if what it returns has `step_batch`. A function that takes the observation
    serves as a controller without state. `sensors` and `vehicle` default to the protocol's.
    `max_batch=1` keeps cases from being interleaved, for code with global state. With a
    `cycle_time` in seconds the controller is called that often, and its command holds in between.
    With `isolate` each batch runs in a new child process, which may crash or hang without harm.
    """

    name: str
    controller: Callable[..., Any]
    _: KW_ONLY
    sensors: Sequence[Sensor] | None = None
    vehicle: Vehicle | None = None
    version: str | None = None
    max_batch: int | None = None
    cycle_time: float | None = None
    isolate: bool = False

    def __post_init__(self) -> None:
        if not is_name(name := self.name):
            raise ScenarioError(f"a SuT's name must be printable text without '::', not {name!r}")
        if not callable(self.controller):
            self._refuse("give the controller's class, not an instance: each case needs a new one")
        sensors: object = self.sensors
        if sensors is not None and not (
            isinstance(sensors, Sequence) and all(isinstance(sensor, Sensor) for sensor in sensors)
        ):
            self._refuse("sensors must be a list of Sensor, such as [Sensor.camera()]")
        if not isinstance(self.vehicle, Vehicle | None):
            self._refuse("vehicle must be a Vehicle, such as Vehicle.ideal()")
        if self.max_batch is not None and self.max_batch < 1:
            self._refuse("max_batch must be at least 1")
        if self.isolate and not hasattr(os, "fork"):
            self._refuse("a process of its own needs Linux or macOS; on Windows, use WSL")
        cycle: object = self.cycle_time
        is_number = isinstance(cycle, Real) and not isinstance(cycle, bool)
        if self.cycle_time is not None and not (is_number and 0 < self.cycle_time <= LONGEST_CYCLE):
            self._refuse(
                f"cycle_time is in seconds, above 0 and up to {LONGEST_CYCLE}, not {cycle!r}"
            )

    def _refuse(self, reason: str) -> None:
        raise ScenarioError(f"SuT '{self.name}': {reason}")


def controller_factory(sut: Sut) -> Callable[[], Any]:
    """The function to call, without arguments, for a fresh controller of this SuT."""
    if inspect.isfunction(sut.controller):
        try:
            inspect.signature(sut.controller).bind()
        except TypeError:
            return lambda: sut.controller
    return sut.controller


def has_step_batch(sut: Sut) -> bool:
    """Whether the SuT's controller has `step_batch`, as far as can be told without making one."""
    return hasattr(getattr(sut.controller, "func", sut.controller), "step_batch")
