"""What a controller answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike


@dataclass(slots=True)  # Not frozen, since that would make it three times as slow to build.
class Command:
    """An acceleration along the path in m/s², negative to brake, and a warning to the driver.

    With no acceleration the car follows the scenario's speed plan.
    """

    acceleration: float | None = None
    warning: bool = False
    _: KW_ONLY
    steering: float | None = None
    """The front wheels' angle in radians, positive to the left. If None, the driver steers."""
    comfort: bool = False
    """Marks a command of cruise control, not of an emergency function. The mark counts only while
    the acceleration is within the comfort limits.
    """
    signals: Mapping[str, float] | None = None
    """The controller's own values by name, which are kept in the trace and shown in the replay."""


@dataclass(frozen=True, slots=True)
class BatchCommand:
    """A `Command` for each case of a batch. Each field is one value, or an array (cases,).

    `acceleration` applies where `where` is true, and `steering` where `steering_where` is.
    """

    acceleration: ArrayLike | None = None
    warning: ArrayLike = False
    where: ArrayLike = True
    _: KW_ONLY
    steering: ArrayLike | None = None
    steering_where: ArrayLike = True
    comfort: ArrayLike = False
    signals: Mapping[str, ArrayLike] | None = None
