"""The controller of one case: passes observations to an FMU, and keeps its clock in step."""

from __future__ import annotations

import math
from collections.abc import Mapping

from scenario_protocol import Command, Observation
from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.instance import FmuError, Instance
from scenario_protocol_fmu.signals import most_critical_first, sample
from scenario_protocol_fmu.variables import FLOAT_TYPES
from scenario_protocol_fmu.wiring import Bus, Wiring

# In steps. It keeps 0.29 s from counting as 28 steps of 0.01 s.
_ROUNDING = 1e-6


class FmuController:
    """At each tick the FMU gets the new inputs and then catches up with the simulation.

    So it never runs ahead of what was observed, and its answer is not a tick late. Without a
    `step_size` in seconds, it takes one step a tick.
    """

    def __init__(self, archive: Archive, wiring: Wiring, step_size: float | None) -> None:
        self._instance = Instance(archive)
        self._wiring, self._step_size = wiring, step_size
        self._steps_taken = 0
        self._command: Command | None = None

    def step(self, observation: Observation) -> Command:
        if self._command is None:
            with self._instance:
                self._initialize(observation)
                self._command = self._read_command()
            return self._command
        # Cases start at time 0, so the second tick's time is the simulation's step.
        size = self._step_size = self._step_size or observation.time
        due = int(observation.time / size + _ROUNDING)
        if due > self._steps_taken:
            with self._instance:
                self._write_inputs(observation)
                for number in range(self._steps_taken, due):
                    self._instance.advance(number * size, size)
                self._steps_taken = due
                self._command = self._read_command()
        return self._command

    def close(self) -> None:
        self._instance.close()

    def _initialize(self, observation: Observation) -> None:
        instance = self._instance
        instance.instantiate()
        for type_, reference, values in self._wiring.parameters:
            instance.set(type_, [reference], values)
        instance.enter_initialization()
        for type_, reference, values in self._wiring.constant_inputs:
            instance.set(type_, [reference], values)
        self._write_inputs(observation)
        instance.exit_initialization()

    def _write_inputs(self, observation: Observation) -> None:
        objects = most_critical_first(observation.objects)
        for type_, bus in self._wiring.inputs.items():
            values = []
            for signal, rank, unit, lowest, highest in bus.wires:
                value = sample(signal, rank, observation, objects) / unit
                values.append(lowest if value < lowest else highest if value > highest else value)
            self._instance.set(
                type_, bus.references, values if type_ in FLOAT_TYPES else list(map(int, values))
            )

    def _read_command(self) -> Command:
        return _command(self._read(self._wiring.outputs), self._read(self._wiring.own_numbers))

    def _read(self, buses: Mapping[str, Bus]) -> dict[str, float]:
        outputs = {}
        for type_, bus in buses.items():
            values = self._instance.get(type_, bus.references)
            for wire, value in zip(bus.wires, values, strict=True):
                outputs[wire.signal] = value * wire.unit
        return outputs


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
