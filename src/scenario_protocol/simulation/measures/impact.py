"""The state at the instant of a collision, and the kinetic energy lost in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from scenario_protocol.arrays import Array, Columns, PerCase, into_frame
from scenario_protocol.scenario.boxes import CORNERS, GRAZE, Box, Pair, View
from scenario_protocol.simulation.failure import one_number_each
from scenario_protocol.simulation.geometry.contact import Passage


@dataclass(frozen=True)
class Party(PerCase):
    """One road user in a collision: its box and its velocity over ground. Arrays are (cases,)."""

    mass: Array
    length: Array
    width: Array
    x: Array
    y: Array
    heading: Array
    vx: Array
    vy: Array


@dataclass(frozen=True)
class Impact(PerCase):
    """Collisions at their first touch, in the world's frame and SI units.

    `x` and `y` are the contact point. Arrays are (cases,).
    """

    ego: Party
    other: Party
    x: Array
    y: Array


def impact_at(share: Array, passages: Array, travel: Array, mass: Array) -> Impact:
    """Build the `Impact` of contacts that happen at `share` of their tick.

    `passages` is (fields of `Passage`, 2, contacts) and `mass` is (2, contacts), with the ego
    first. `travel` holds the directions of travel as (2, 2, 2, contacts): the tick's start and end,
    x and y, and the ego and the other road user.
    """
    both = Passage(*passages)
    done = both.progress(share)
    box, course = both.box(done, done), travel[0] + (travel[1] - travel[0]) * np.clip(share, 0, 1)
    velocity = course * (both.speed_at(share) / np.maximum(np.hypot(*course), 1e-9))
    sizes, heading = (2 * box.half_length, 2 * box.half_width), both.heading + both.turn * done
    parties = np.array([mass, *sizes, box.x, box.y, heading, *velocity]).swapaxes(0, 1)
    ego, other = (Box(*fields) for fields in np.array(box).swapaxes(0, 1))
    ahead, left = _contact_point(Pair.of(ego, other))
    x, y = into_frame(ahead, left, ego.cos, -ego.sin)
    return Impact(Party(*parties[0]), Party(*parties[1]), ego.x + x, ego.y + y)


def _contact_point(pair: Pair) -> Array:
    """Where touching boxes meet, in the ego's frame: a corner, or the middle of a shared edge."""
    ahead, left = np.array(CORNERS).T[..., None]

    def corner_distances(view: View) -> Array:
        x, y = view.other.corner(ahead, left)
        outside = np.maximum([abs(x) - view.half_length, abs(y) - view.half_width], 0)
        return np.asarray(np.hypot(*outside))

    ours = pair.from_ego
    own_corners = ahead * ours.half_length, left * ours.half_width
    points = np.concatenate([ours.other.corner(ahead, left), own_corners], axis=1)
    distance = np.concatenate(list(map(corner_distances, pair)))
    touching = distance <= distance.min(axis=0) + 5 * GRAZE
    low = np.where(touching, points, np.inf).min(axis=1)
    return np.asarray((low + np.where(touching, points, -np.inf).max(axis=1)) / 2)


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
