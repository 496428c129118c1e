"""Connects an FMU's variables to signals and constants, and refuses any left unconnected."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from scenario_protocol import ScenarioError
from scenario_protocol_fmu import signals
from scenario_protocol_fmu.units import unit_size
from scenario_protocol_fmu.variables import FLOAT_TYPES, Variable, suggestion

_SIGNAL = re.compile(r"(?P<name>\w+)(?:\[(?P<rank>[1-9]\d*)\])?(?: in (?P<unit>\S+))?")
# OSMP passes a message as the two halves of its address and a size, or in FMI 3 as a Binary.
_OSI_MESSAGE = re.compile(r"(.+)\.base\.(?:lo|hi)|(OSMP\w+(?:\[\d+\])?)")
_QUANTITIES = {"input": signals.INPUT_QUANTITIES, "output": signals.OUTPUT_QUANTITIES}


class Wire(NamedTuple):
    """One number that passes between a signal and a variable."""

    signal: str
    rank: int
    """The rank selects an object, counting from 0 for the most critical."""
    unit: float
    """The size of the variable's unit in SI units."""
    lowest: float
    highest: float
    """`lowest` and `highest` are the variable's range, in its own unit."""


@dataclass
class Bus:
    """The variables of one type, which one FMI call gets or sets. An array has several wires."""

    references: list[int] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)


class Constant(NamedTuple):
    type: str
    reference: int
    values: list[Any]


@dataclass(eq=False)
class Wiring:
    inputs: dict[str, Bus] = field(default_factory=dict)
    outputs: dict[str, Bus] = field(default_factory=dict)
    own_numbers: dict[str, Bus] = field(default_factory=dict)
    parameters: list[Constant] = field(default_factory=list)
    constant_inputs: list[Constant] = field(default_factory=list)


def connect(
    description: Any, mapping: Mapping[str, str], values: Mapping[str, Any], ignore: Sequence[str]
) -> Wiring:
    is_fmi2 = description.fmiVersion == "2.0"
    variables = {
        described.name: Variable.of(described, is_fmi2) for described in description.modelVariables
    }
    for name in (*mapping, *values):
        if name not in variables:
            raise ScenarioError(f"has no variable '{name}'.{suggestion(name, variables)}")
    wiring, taken = Wiring(), set()

    def add(variable: Variable, signal: str | None) -> None:
        with _about(variable):
            if variable.identity in taken:
                raise ScenarioError("is given twice, by this name or an alias")
            taken.add(variable.identity)
            if signal is None:
                _add_constant(wiring, variable, values[variable.name])
            else:
                _add_wires(wiring, variable, signal, description.unitDefinitions)

    for name in values:
        add(variables[name], None)
    for name, signal in mapping.items():
        add(variables[name], str(signal))
    _refuse_osi_inputs(
        [variable for variable in variables.values() if variable.identity not in taken]
    )
    taken |= {variable.identity for variable in variables.values() if _is_ignored(variable, ignore)}
    for variable in variables.values():
        if variable.identity not in taken and _is_named_after_a_signal(variable):
            add(variable, variable.name)
    _refuse_loose([variable for variable in variables.values() if variable.identity not in taken])
    _check_outputs([wire.signal for bus in wiring.outputs.values() for wire in bus.wires])
    return wiring


@contextmanager
def _about(variable: Variable) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(
            f"the {variable.causality} variable '{variable.name}' {error}"
        ) from None


def _refuse_osi_inputs(variables: Sequence[Variable]) -> None:
    for variable in variables:
        if variable.causality == "input" and (found := _OSI_MESSAGE.fullmatch(variable.name)):
            raise ScenarioError(
                f"takes the OSI message '{found[1] or found[2]}', as an OSMP FMU does. That is not "
                "supported: export it with plain signals, or put it behind process_sut"
            )


def _is_ignored(variable: Variable, patterns: Sequence[str]) -> bool:
    may_be = variable.causality == "output" or not variable.is_a_number
    return may_be and any(
        fnmatchcase(variable.name, pattern.replace("[", "[[]")) for pattern in patterns
    )


def _is_named_after_a_signal(variable: Variable) -> bool:
    parts = _SIGNAL.fullmatch(variable.name)
    return parts is not None and parts["name"] in _QUANTITIES.get(variable.causality, ())


def _add_constant(wiring: Wiring, variable: Variable, value: Any) -> None:
    if variable.causality not in ("parameter", "input"):
        raise ScenarioError("cannot be set: `values` is for parameters and inputs")
    constants = wiring.parameters if variable.causality == "parameter" else wiring.constant_inputs
    constants.append(Constant(variable.type, variable.reference, variable.checked(value)))


def _add_wires(wiring: Wiring, variable: Variable, text: str, unit_definitions: Any) -> None:
    if (quantities := _QUANTITIES.get(variable.causality)) is None:
        raise ScenarioError("cannot carry a signal: `variables` is for inputs and outputs")
    if text == signals.OWN_NUMBER and variable.causality == "output":
        _add_own_number(wiring, variable)
        return
    parts = _SIGNAL.fullmatch(text)
    if parts is None or parts["name"] not in quantities:
        raise ScenarioError(
            f"cannot carry '{text}'.{suggestion(text, quantities)} "
            f"The {variable.causality} signals are: {', '.join(quantities)}"
        )
    signal, quantity = parts["name"], quantities[parts["name"]]
    if not _holds(variable, quantity):
        raise ScenarioError(f"is of type {variable.declared_type}, which cannot carry {signal}")
    unit = unit_size(quantity, variable.unit, parts["unit"], unit_definitions)
    buses = wiring.inputs if variable.causality == "input" else wiring.outputs
    bus = buses.setdefault(variable.type, Bus())
    bus.references.append(variable.reference)
    bus.wires += [
        Wire(signal, rank, unit, variable.lowest, variable.highest)
        for rank in _ranks(variable, signal, parts["rank"])
    ]


def _add_own_number(wiring: Wiring, variable: Variable) -> None:
    if not variable.is_single or not _holds(variable, signals.FLAG):
        raise ScenarioError("is not a single number, so it cannot go into the trace")
    bus = wiring.own_numbers.setdefault(variable.type, Bus())
    bus.references.append(variable.reference)
    bus.wires.append(Wire(variable.name, 0, 1.0, variable.lowest, variable.highest))


def _holds(variable: Variable, quantity: str) -> bool:
    # An enumeration gives its numbers its own meanings, which may not be the signal's.
    is_integer = variable.is_integer and variable.declared_type != "Enumeration"
    return (
        variable.type in FLOAT_TYPES
        or (is_integer and quantity in (signals.FLAG, signals.COUNT))
        or (variable.type == "Boolean" and quantity == signals.FLAG)
    )


def _ranks(variable: Variable, signal: str, number: str | None) -> Sequence[int]:
    if signal not in signals.OBJECT_SIGNALS and (number or not variable.is_single):
        raise ScenarioError(f"cannot be one of several: {signal} is a single value")
    if len(variable.shape) > 1:
        raise ScenarioError("has more than one dimension")
    first = int(number or 1) - 1
    return range(first, first + (variable.shape[0] if variable.shape else 1))


def _refuse_loose(variables: Sequence[Variable]) -> None:
    """Raise `ScenarioError` if any of these variables is an input or an output.

    An unconnected input keeps its start value, and an unread output may be what enables the brake.
    """
    remedies = {
        "input": "give each a signal in `variables`, or a constant in `values`",
        "output": "give each a signal in `variables`, or list it in `ignore`",
    }
    lines = []
    for causality, remedy in remedies.items():
        if loose := [variable for variable in variables if variable.causality == causality]:
            lines.append(f"These {causality}s are not connected. In fmu_sut(), {remedy}:")
            lines += [f"  {variable.name}{_advice(variable)}" for variable in loose]
    if lines:
        raise ScenarioError("\n".join(["not all variables are named after signals.", *lines]))


def _advice(variable: Variable) -> str:
    if variable.is_a_number:
        return suggestion(variable.name, _QUANTITIES[variable.causality])
    return f" No signal is of type {variable.type}. `ignore` leaves it as it is."


def _check_outputs(connected: list[str]) -> None:
    requests = [signal for signal in connected if signal in ("acceleration", "deceleration")]
    if len(requests) > 1 or len(set(connected)) < len(connected):
        raise ScenarioError(f"has outputs that compete: {', '.join(sorted(connected))}")
    if "steering_active" in connected and "steering" not in connected:
        raise ScenarioError("has an output for steering_active, but none for steering")
    stands_alone = connected and set(connected) <= {"warning", "steering", "steering_active"}
    if not requests and not stands_alone:
        raise ScenarioError(
            "needs an output for acceleration or deceleration, or only a warning or steering"
        )
