"""An FMU's variables, with the differences between FMI 2 and FMI 3 evened out."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from scenario_protocol import ScenarioError

FLOAT_TYPES = ("Real", "Float32", "Float64")
_INTEGER_TYPE = re.compile(r"(U?)Int(\d+|eger)")


@dataclass(frozen=True)
class Variable:
    name: str
    reference: int
    causality: str
    declared_type: str
    type: str
    """The type is spelled as in the names of the FMI functions that get and set the variable."""
    shape: tuple[int, ...]
    unit: str | None
    lowest: float
    highest: float

    @classmethod
    def of(cls, described: Any, is_fmi2: bool) -> Variable:
        def attribute(name: str) -> Any:
            return getattr(described, name) or getattr(described.declaredType, name, None)

        type_ = described.type
        if type_ == "Enumeration":
            type_ = "Integer" if is_fmi2 else "Int64"
        lowest, highest = _range_of(type_)
        try:
            lowest = max(lowest, float(attribute("min") or lowest))
            highest = min(highest, float(attribute("max") or highest))
        except ValueError as error:
            raise ScenarioError(f"the min or max of '{described.name}': {error}") from None
        return cls(
            described.name,
            described.valueReference,
            described.causality,
            described.type,
            type_,
            tuple(described.shape or ()),
            attribute("unit"),
            lowest,
            highest,
        )

    @property
    def identity(self) -> tuple[str, str, int]:
        """A key that is the same for all aliases of this variable."""
        return self.causality, self.type, self.reference

    @property
    def is_integer(self) -> bool:
        return _INTEGER_TYPE.fullmatch(self.type) is not None

    @property
    def is_single(self) -> bool:
        return self.shape in ((), (1,))

    @property
    def is_a_number(self) -> bool:
        return self.type not in ("Binary", "String", "Clock")

    def checked(self, value: Any) -> list[Any]:
        """Check the user's value for this variable, and return it as a flat list.

        Unchecked, ctypes would wrap or truncate a value that does not fit.
        """
        values = list(value) if self.shape and isinstance(value, Iterable) else [value]
        if len(values) != math.prod(self.shape):
            raise ScenarioError(f"takes {math.prod(self.shape)} values, not {len(values)}")
        for element in values:
            if not self._takes(element):
                bounded = math.isfinite(self.lowest) or math.isfinite(self.highest)
                limits = f" from {self.lowest:g} to {self.highest:g}" if bounded else ""
                raise ScenarioError(f"is of type {self.declared_type}{limits}, unlike {element!r}")
        plain: Any = float if self.type in FLOAT_TYPES else int if self.is_integer else None
        return list(map(plain, values)) if plain else values

    def _takes(self, value: Any) -> bool:
        if isinstance(value, str):
            return self.type == "String"
        if isinstance(value, bytes):
            return self.type == "Binary"
        if isinstance(value, bool):
            return self.type == "Boolean"
        fits = self.type in FLOAT_TYPES or (self.is_integer and isinstance(value, Integral))
        return fits and isinstance(value, Real) and self.lowest <= float(value) <= self.highest


def _range_of(type_: str) -> tuple[float, float]:
    if (integer := _INTEGER_TYPE.fullmatch(type_)) is None:
        return -math.inf, math.inf
    bits = int(integer[2]) if integer[2].isdigit() else 32
    return (0, 2**bits - 1) if integer[1] else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or "" if none is near."""
    by_lower = {known_name.lower(): known_name for known_name in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""
