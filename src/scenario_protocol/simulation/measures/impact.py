"""The instant of a collision, and the energy that it costs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.simulation.failure import one_number_each


@dataclass(frozen=True)
class Party:
    """One side of some collisions: its box and its velocity over ground. Arrays are (cases,)."""

    mass: Array
    length: Array
    width: Array
    x: Array
    y: Array
    heading: Array
    vx: Array
    vy: Array


@dataclass(frozen=True)
class Impact:
    """Collisions at first touch, in the world's frame and SI units. `x`, `y`: the contact point."""

    ego: Party
    other: Party
    x: Array
    y: Array


EnergyModel: TypeAlias = Callable[[Impact], Array]


def plastic_energy(impact: Impact) -> Array:
    """The kinetic energy lost when two uniform rigid boxes stick at the contact point."""
    # The matrix that turns an impulse at the contact point into a change of relative velocity.
    xx, yy, xy = np.zeros((3, *impact.x.shape))
    for party in (impact.ego, impact.other):
        inertia = party.mass * (party.length**2 + party.width**2) / 12
        arm_x, arm_y = impact.x - party.x, impact.y - party.y
        xx += 1 / party.mass + arm_y**2 / inertia
        yy += 1 / party.mass + arm_x**2 / inertia
        xy -= arm_x * arm_y / inertia
    vx, vy = impact.ego.vx - impact.other.vx, impact.ego.vy - impact.other.vy
    return np.asarray((yy * vx**2 - 2 * xy * vx * vy + xx * vy**2) / (2 * (xx * yy - xy**2)))


def impact_columns(impact: Impact, energy: EnergyModel) -> Columns:
    ego, other = impact.ego, impact.other
    cos, sin = np.cos(ego.heading), np.sin(ego.heading)
    ego_speed = np.hypot(ego.vx, ego.vy)
    leftward = (impact.y - ego.y) * cos - (impact.x - ego.x) * sin
    joules = one_number_each("the impact energy model", energy, impact, len(ego_speed))
    return {
        "impact_speed": np.hypot(ego.vx - other.vx, ego.vy - other.vy),
        "ego_impact_speed": ego_speed,
        "target_impact_speed": np.hypot(other.vx, other.vy),
        "relative_impact_speed": ego_speed - (other.vx * cos + other.vy * sin),
        "impact_energy": joules,
        "contact_offset": leftward,
    }
