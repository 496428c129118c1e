"""Prepares the calls of FMI 2 and FMI 3, with their arguments as C values.

All instances share one set of calls. With a set for each of some hundred instances, most of a
step's time went into fetching them from memory. Sharing is safe because only one thread uses them:
FMUs run one batch at a time.
"""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_uint
from functools import lru_cache
from typing import Any, NamedTuple

from scenario_protocol_fmu.signals import sampler
from scenario_protocol_fmu.variables import FLOAT_TYPES
from scenario_protocol_fmu.wiring import Bus, Constant, Wire, Wiring

_C_TYPES: dict[str, Any] = {
    "Real": c_double,
    "Float64": c_double,
    "Float32": ctypes.c_float,
    "Integer": c_int,
    "String": c_char_p,
    "Binary": c_char_p,
    **{
        name: getattr(ctypes, f"c_{name.lower()}")
        for bits in (8, 16, 32, 64)
        for name in (f"Int{bits}", f"UInt{bits}")
    },
}


class Call(NamedTuple):
    name: str
    """The function's name is given without the prefix `fmi2` or `fmi3`."""
    arguments: tuple[Any, ...] = ()
    """These arguments follow the instance pointer."""
    values: Any = None
    """This is the C array that the call gets or sets, if any."""


class Calls:
    def __init__(self, wiring: Wiring, is_fmi2: bool) -> None:
        self._is_fmi2 = is_fmi2
        self._flag: Any = c_int if is_fmi2 else c_bool
        # No tolerance, a start at time 0, and no end.
        experiment = self._flag(False), c_double(), c_double(), self._flag(False), c_double()
        entering = [Call("EnterInitializationMode", experiment)]
        if is_fmi2:
            entering = [Call("SetupExperiment", experiment), Call("EnterInitializationMode")]
        self.preparations = [
            *map(self._setting, wiring.parameters),
            *entering,
            *map(self._setting, wiring.constant_inputs),
        ]
        self.inputs = [
            (
                self._access("Set", type_, bus.references, len(bus.wires)),
                [(sampler(wire.signal, wire.rank), *wire[2:]) for wire in bus.wires],
                type_ in FLOAT_TYPES,
            )
            for type_, bus in wiring.inputs.items()
        ]
        self.outputs = [
            self._access("Get", type_, bus.references, len(bus.wires))
            for type_, bus in (*wiring.outputs.items(), *wiring.own_numbers.items())
        ]
        self.command_wires, self.own_wires = _wires(wiring.outputs), _wires(wiring.own_numbers)
        """The two lists together hold one wire for each value that `outputs` reads, in order."""

        self.start, self.duration = c_double(), c_double()
        self.terminate, self.returned_early = c_bool(), c_bool()
        reports = map(byref, list[Any]([c_bool(), self.terminate, self.returned_early, c_double()]))
        never_goes_back = self._flag(True)
        self.step = Call(
            "DoStep", (self.start, self.duration, never_goes_back, *(() if is_fmi2 else reports))
        )

    def _access(
        self, verb: str, type_: str, references: Sequence[int], count: int, *sizes: Any
    ) -> Call:
        values = ((self._flag if type_ in ("Boolean", "Clock") else _C_TYPES[type_]) * count)()
        which = (c_uint * len(references))(*references), c_size_t(len(references))
        how_many = [] if self._is_fmi2 else [c_size_t(count)]
        return Call(verb + type_, (*which, *sizes, values, *how_many), values)

    def _setting(self, constant: Constant) -> Call:
        type_, reference, values = constant
        sizes = [(c_size_t * len(values))(*map(len, values))] if type_ == "Binary" else []
        call = self._access("Set", type_, [reference], len(values), *sizes)
        call.values[:] = [value.encode() if isinstance(value, str) else value for value in values]
        return call


calls_for = lru_cache(maxsize=16)(Calls)


def _wires(buses: Mapping[str, Bus]) -> list[Wire]:
    return [wire for bus in buses.values() for wire in bus.wires]
