"""The named values that layouts and parametrizations take."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

from scenario_protocol.arrays import KPH

_UNIT_SUFFIXES = {
    "m/s": {"": 1.0, "_kph": KPH},
    "share": {"_percent": 0.01},
    "rad": {"_deg": math.pi / 180},
}


@dataclass(frozen=True)
class Parameter:
    """A value that a protocol can set. Code receives it in SI units, under `name`.

    `unit` decides how a protocol may write it: "m/s" as `name` or `name_kph`, "share" as
    `name_percent`, "rad" as `name_deg`, and any other as `name`.
    """

    name: str
    description: str = ""
    _: KW_ONLY
    unit: str = ""
    default: float | str | None = None
    required: bool = False
    minimum: float = -math.inf
    maximum: float = math.inf
    choices: tuple[str, ...] = ()
    """The allowed values, for a parameter that is text."""
    discrete: bool = False
    """Whether only the listed numbers have a meaning, so that falsification tries no others."""
    label: str | None = None
    """The text before the value in an item's id. By default it is the name."""

    @property
    def spellings(self) -> dict[str, float]:
        """The keys that a protocol may use, each with its factor to SI."""
        suffixes = _UNIT_SUFFIXES.get(self.unit, {"": 1.0})
        return {self.name + suffix: factor for suffix, factor in suffixes.items()}


LIGHT = Parameter("light", "Day or night", default="day", choices=("day", "night"))
SET_SPEED = Parameter(
    "set_speed",
    "Of the cruise control; by default the planned speed",
    unit="m/s",
    minimum=0,
    maximum=100,
    label="set",
)
FRICTION = Parameter(
    "friction", "The road's limit, in g; by default the protocol's", minimum=0.01, maximum=3
)
OF_EVERY_LAYOUT = (SET_SPEED, FRICTION)
"""The parameters that every layout takes. A plugin's layout or parametrization may use one of these
names for a parameter with a meaning of its own.
"""
