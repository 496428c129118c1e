"""The road users of a batch at one instant, as backends and measures see them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.scenario.scene import RoadUser


@dataclass(frozen=True, eq=False)
class World(ABC):
    """The road users of a batch at one instant, in SI units.

    Arrays are (road users, cases): the ego in row 0, the target in row 1, then the others.
    Positions are box centres in a right-handed frame, headings are anticlockwise radians, and
    `distance` is the progress along each path. A world is never changed: do not write to it.
    """

    time: float
    x: Array
    y: Array
    heading: Array
    speed: Array
    acceleration: Array
    distance: Array

    @property
    @abstractmethod
    def vx(self) -> Array: ...

    @property
    @abstractmethod
    def vy(self) -> Array: ...

    @property
    @abstractmethod
    def present(self) -> Array:
        """Whether each road user is in the world: false if taken away, and in padding rows."""

    @property
    @abstractmethod
    def night(self) -> Array:
        """Whether it is night in each case, (cases,)."""

    @property
    def steering(self) -> Array:
        """The angle of the ego's front wheels in radians, (cases,). NaN until the SuT steers."""
        return np.full(self.x.shape[1], np.nan)

    @abstractmethod
    def road_users(self, case: int = 0) -> list[RoadUser]:
        """The road users of one case, as they are now."""

    @abstractmethod
    def as_measured(
        self,
        *,
        x: Array,
        y: Array,
        heading: Array,
        vx: Array,
        vy: Array,
        acceleration: Array,
        ego_yaw_rate: Array | None = None,
    ) -> World:
        """Copy this world with the states that a simulator reports in place of the planned ones.

        Raises `BackendError` if a value of a road user that is present is not finite.
        """
