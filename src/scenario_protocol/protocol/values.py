"""Reads the values of one key: a single value, a list, or a range that is expanded on demand."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.text import choose, unknown
from scenario_protocol.scenario.parameters import Parameter

Value: TypeAlias = float | str


@dataclass(frozen=True)
class _Range:
    first: float
    last: float
    count: int

    def values(self) -> list[float]:
        # Rounding to twelve decimals makes 0.1 + 0.2 the 0.3 that was meant.
        return (np.linspace(self.first, self.last, self.count).round(12) + 0.0).tolist()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Axis:
    """A key as the protocol wrote it, with its values in that key's unit."""

    key: str
    parameter: Parameter
    given: _Range | tuple[Value, ...]

    @property
    def count(self) -> int:
        return self.given.count if isinstance(self.given, _Range) else len(self.given)

    @cached_property
    def values(self) -> tuple[Value, ...]:
        return tuple(self.given.values()) if isinstance(self.given, _Range) else self.given

    @property
    def is_text(self) -> bool:
        return bool(self.parameter.choices)


def parse_axis(key: str, parameter: Parameter, written: Any) -> Axis:
    try:
        if isinstance(written, dict):
            given = parse_range(written)
            for end in (given.first, given.last):
                check_value(key, parameter, end)
            return Axis(key, parameter, given)
        listed = written if isinstance(written, list) else [written]
        values = tuple(check_value(key, parameter, value) for value in listed)
        if not values:
            raise ScenarioError("the list of values is empty")
        if len(set(values)) < len(values):
            twice = next(value for value in values if values.count(value) > 1)
            raise ScenarioError(f"duplicate value {twice!r}")
        return Axis(key, parameter, values)
    except ScenarioError as error:
        raise ScenarioError(f"{key}: {error}") from None


def parse_range(written: dict[str, Any]) -> _Range:
    for key in written:
        if key not in ("from", "to", "step", "count"):
            raise ScenarioError(unknown("key", key, ("from", "to", "step", "count")))
    if not {"from", "to"} <= set(written) or ("step" in written) == ("count" in written):
        raise ScenarioError("a range needs 'from', 'to' and either 'step' or 'count'")
    first, last = _number(written["from"]), _number(written["to"])
    if last < first:
        raise ScenarioError(f"the range runs backward, from {first:g} to {last:g}")
    if "count" in written:
        count = written["count"]
        if type(count) is not int or count < 1 or (count == 1) != (first == last):
            raise ScenarioError(
                f"count must be a whole number above 1, or 1 where from equals to, not {count!r}"
            )
        return _Range(first, last, count)
    if (step := _number(written["step"])) <= 0:
        raise ScenarioError(f"step must be positive; a zero or negative step, {step:g}, never ends")
    strides = math.floor(min((last - first) / step + 1e-9, 1e30))
    return _Range(first, min(first + strides * step, last), strides + 1)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ScenarioError(f"must be a number, not {reprlib.repr(value)}")
    if not abs(value) < 1e300:
        raise ScenarioError(
            f"must be a finite number, not {'NaN' if value != value else 'infinity'}"
        )
    return float(value) + 0.0


def check_value(key: str, parameter: Parameter, value: Any) -> Value:
    if parameter.choices:
        return choose("value", str(value), parameter.choices)
    number, factor = _number(value), parameter.spellings[key]
    lowest, highest = parameter.minimum / factor, parameter.maximum / factor
    if not lowest - 1e-9 <= number <= highest + 1e-9:
        raise ScenarioError(f"must be from {lowest:g} to {highest:g}, not {number:g}")
    return number


def tidy(value: Value) -> Value:
    """Turn a whole float into an integer, so that 55.0 is written as 55."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def label(key: str, parameter: Parameter, value: Value) -> str:
    """Return the value's part of an item's id. Padding keeps `-k v015` from matching 150."""
    if isinstance(value, str):
        return value
    prefix = parameter.name if parameter.label is None else parameter.label
    if key.endswith(("_kph", "_percent", "_deg")):
        return f"{prefix}{value:03.10g}"
    return f"{prefix}{value:.10g}{'ms' if parameter.unit == 'm/s' else ''}"
