"""The controller of one case: passes observations to an FMU, and keeps its clock in step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from scenario_protocol import Command, Observation
from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.instance import FmuError, Instance
from scenario_protocol_fmu.signals import most_critical_first, sampler
from scenario_protocol_fmu.variables import FLOAT_TYPES
from scenario_protocol_fmu.wiring import Wiring

# In steps. It keeps 0.29 s from counting as 28 steps of 0.01 s.
_ROUNDING = 1e-6


class StepSize(NamedTuple):
    """Of an FMU, in seconds."""

    own: float | None
    is_fixed: bool
    """If not, the simulation's step serves wherever that is the shorter one."""

    def given(self, tick: float) -> float:
        return min(self.own or tick, math.inf if self.is_fixed else tick)


class FmuController:
    """At each tick the FMU gets the new inputs and then catches up with the simulation.

    So it never runs ahead of what was observed, and its answer is not a tick late.
    """

    def __init__(self, archive: Archive, wiring: Wiring, step_size: StepSize) -> None:
        self._instance = Instance(archive)
        self._wiring, self._step_size = wiring, step_size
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
        instance, wiring = self._instance, self._wiring
        instance.instantiate()
        self._advance = instance.stepper()
        self._inputs = [
            (
                instance.writer(type_, bus.references, len(bus.wires)),
                [(sampler(each.signal, each.rank), *each[2:]) for each in bus.wires],
                type_ in FLOAT_TYPES,
            )
            for type_, bus in wiring.inputs.items()
        ]
        buses = [*wiring.outputs.items(), *wiring.own_numbers.items()]
        self._read_outputs = instance.reader([(type_, bus.references) for type_, bus in buses])
        self._output_wires = [wire for _, bus in buses for wire in bus.wires]
        self._command_wires = sum(len(bus.wires) for bus in wiring.outputs.values())
        for type_, reference, values in wiring.parameters:
            instance.set(type_, reference, values)
        instance.enter_initialization()
        for type_, reference, values in wiring.constant_inputs:
            instance.set(type_, reference, values)
        self._write_inputs(observation)
        instance.exit_initialization()

    def _write_inputs(self, observation: Observation) -> None:
        objects = most_critical_first(observation.objects)
        for write, wires, takes_floats in self._inputs:
            values = []
            for sample, unit, lowest, highest in wires:
                value = sample(observation, objects) / unit
                values.append(lowest if value < lowest else highest if value > highest else value)
            write(values if takes_floats else list(map(int, values)))

    def _read_command(self) -> Command:
        before, self._outputs = self._outputs, self._read_outputs()
        if self._command is not None and self._outputs == before:
            return self._command
        pairs = zip(self._output_wires, self._outputs, strict=True)
        named = [(wire.signal, value * wire.unit) for wire, value in pairs]
        return _command(dict(named[: self._command_wires]), dict(named[self._command_wires :]))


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
