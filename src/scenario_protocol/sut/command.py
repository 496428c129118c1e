"""What a controller answers."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(slots=True)  # not frozen, which would make each one three times as slow to build
class Command:
    """An acceleration along the path in m/s², negative to brake, and a warning to the driver.

    With no acceleration the car follows the scenario's speed plan.
    """

    acceleration: float | None = None
    warning: bool = False


@dataclass(frozen=True, slots=True)
class BatchCommand:
    """A `Command` for each case of a batch. Each field is one value, or an array (cases,).

    `acceleration` applies where `where` is true; the other cases get no command.
    """

    acceleration: ArrayLike | None = None
    warning: ArrayLike = False
    where: ArrayLike = True
