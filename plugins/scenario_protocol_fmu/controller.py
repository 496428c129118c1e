"""The controller of one case: passes observations to an FMU, and keeps its clock in step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scenario_protocol import Command, Observation
from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.calls import calls_for
from scenario_protocol_fmu.instance import FmuError, Instance
from scenario_protocol_fmu.signals import most_critical_first
from scenario_protocol_fmu.wiring import Wire, Wiring

# This tolerance, in steps, keeps 0.29 s from counting as 28 steps of 0.01 s.
_ROUNDING = 1e-6


class StepSize(NamedTuple):
    """The step size of an FMU, in seconds."""

    own: float | None
    is_fixed: bool
    """If the size is not fixed, the simulation's time step is used where that is shorter."""

    def given(self, tick: float) -> float:
        return min(self.own or tick, math.inf if self.is_fixed else tick)


class FmuController:
    """Runs an FMU as a controller. At each tick it gets new inputs and steps up to that time.

    So the FMU never runs ahead of what was observed, and its answer is not a tick late. It is
    initialized with the observation at time 0, and its outputs then are the first command. Several
    steps in one tick get the same inputs, and a step that ends between two ticks is taken at the
    later one.
    """

    def __init__(self, archive: Archive, wiring: Wiring, step_size: StepSize) -> None:
        self._instance = Instance(archive)
        self._calls, self._step_size = calls_for(wiring, archive.is_fmi2), step_size
        self._seconds_a_step = 0.0
        self._steps_taken = 0
        self._outputs: list[float] = []
        self._command: Command | None = None

    def step(self, observation: Observation) -> Command:
        if self._command is None:
            with self._instance:
                self._initialize(observation)
                self._command = self._read_command()
            return self._command
        # Cases start at time 0, so the second tick's time is the simulation's step.
        time = observation.time
        size = self._seconds_a_step = self._seconds_a_step or self._step_size.given(time)
        due = int(time / size + _ROUNDING)
        if due > self._steps_taken:
            with self._instance:
                self._write_inputs(observation)
                for number in range(self._steps_taken, due):
                    self._advance(number * size, size)
                self._steps_taken = due
                self._command = self._read_command()
        return self._command

    def close(self) -> None:
        self._instance.close()

    def _initialize(self, observation: Observation) -> None:
        self._instance.instantiate()
        for call in self._calls.preparations:
            self._instance.make(call)
        self._write_inputs(observation)
        self._instance.exit_initialization()

    def _write_inputs(self, observation: Observation) -> None:
        objects = most_critical_first(observation.objects)
        for call, wires, takes_floats in self._calls.inputs:
            values = []
            for sample, unit, lowest, highest in wires:
                value = sample(observation, objects) / unit
                values.append(lowest if value < lowest else highest if value > highest else value)
            call.values[:] = values if takes_floats else list(map(int, values))
            self._instance.make(call)

    def _advance(self, start: float, duration: float) -> None:
        """Step the FMU by `duration` from `start`, both in seconds on the FMU's clock."""
        calls = self._calls
        calls.start.value, calls.duration.value = start, duration
        calls.terminate.value = calls.returned_early.value = False
        self._instance.make(calls.step)
        if calls.terminate or calls.returned_early:
            what = "asked to end the simulation" if calls.terminate else "returned early"
            raise FmuError(f"fmi3DoStep {what}.")

    def _read_command(self) -> Command:
        calls, values = self._calls, []
        for call in calls.outputs:
            self._instance.make(call)
            values += call.values[:]
        if self._command is not None and values == self._outputs:
            return self._command
        self._outputs, first_own = values, len(calls.command_wires)
        outputs = _by_signal(calls.command_wires, values[:first_own])
        return _command(outputs, _by_signal(calls.own_wires, values[first_own:]))


def _by_signal(wires: Sequence[Wire], values: Sequence[float]) -> dict[str, float]:
    return {wire.signal: value * wire.unit for wire, value in zip(wires, values, strict=True)}


def _command(outputs: Mapping[str, float], own_numbers: Mapping[str, float]) -> Command:
    for signal, value in outputs.items():
        if not math.isfinite(value):
            raise FmuError(f"its output for {signal} is {value}.")
    request = outputs.get("acceleration", 0.0) - outputs.get("deceleration", 0.0)
    active = outputs.get("active", request)
    steering = outputs.get("steering", 0.0)
    return Command(
        request if active else None,
        warning=bool(outputs.get("warning")),
        steering=steering if outputs.get("steering_active", steering) else None,
        comfort=bool(outputs.get("comfort")),
        signals=own_numbers or None,
    )
