"""The state of a batch at one instant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenario_protocol.arrays import Array, direction
from scenario_protocol.scenario.scene import RoadUser
from scenario_protocol.simulation.geometry.prediction import Movers, Outlook
from scenario_protocol.simulation.scenes import SceneBatch


@dataclass(frozen=True)
class World:
    """Arrays are (road users, cases): the ego in row 0, the target in row 1, then the others.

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
    _cos: Array
    _sin: Array
    _travel_x: Array
    _travel_y: Array
    _scenes: SceneBatch

    @cached_property
    def vx(self) -> Array:
        return np.asarray(self.speed * self._travel_x)

    @cached_property
    def vy(self) -> Array:
        return np.asarray(self.speed * self._travel_y)

    @property
    def present(self) -> Array:
        """False for a road user that has been taken away, and in the spare rows of a batch."""
        return self._scenes.present

    @property
    def night(self) -> Array:
        """(cases,)."""
        return self._scenes.night

    def road_users(self, case: int = 0) -> list[RoadUser]:
        """The road users of one case, as they are now."""
        return [
            RoadUser(
                user.name,
                user.body,
                self._scenes.path(row, case),
                float(self.speed[row, case]),
                start=float(self.distance[row, case]),
            )
            for row, user in enumerate(self._scenes.scene(case).road_users)
        ]

    def as_measured(
        self, *, x: Array, y: Array, heading: Array, vx: Array, vy: Array, acceleration: Array
    ) -> World:
        """This world with the states that a simulator reports in place of the planned ones."""
        speed = np.hypot(vx, vy)
        moving = speed > 1e-6
        ahead = (x - self.x) * self._travel_x + (y - self.y) * self._travel_y
        heading = self.heading + (heading - self.heading + np.pi) % (2 * np.pi) - np.pi
        return World(
            self.time,
            x,
            y,
            heading,
            np.where(moving, speed, 0.0),
            acceleration,
            self.distance + ahead,
            *direction(heading),
            np.where(moving, vx / np.maximum(speed, 1e-6), self._travel_x),
            np.where(moving, vy / np.maximum(speed, 1e-6), self._travel_y),
            self._scenes,
        )


class Moment:
    """A world as the loop holds it: with its scenes, and the true predictions made once."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.scenes = world._scenes
        self.users = Movers(world.x, world.y, world._cos, world._sin)
        self.travel = world._travel_x, world._travel_y

    @cached_property
    def truth(self) -> Outlook:
        world = self.world
        objects = Movers(*(field[1:] for field in self.users))
        unturned = world._cos is self.scenes.cos
        return self.outlook(objects, world.vx[1:], world.vy[1:], unturned)

    def outlook(self, objects: Movers, vx: Array, vy: Array, unturned: bool = False) -> Outlook:
        """Predictions for the ego against these objects. `unturned`: all head as on the scenes."""
        ego = Movers(*(field[0] for field in self.users))
        speed, distance = self.world.speed[0], self.world.distance[0]
        return Outlook(self.scenes, ego, speed, distance, objects, vx, vy, unturned)

    def on_stage(self, scenes: SceneBatch) -> Moment:
        return Moment(replace(self.world, _scenes=scenes))


def place_on_paths(
    scenes: SceneBatch, time: float, distance: Array, speed: Array, acceleration: Array
) -> World:
    """The world in which every road user is exactly on its path."""
    x, y = scenes.cos * distance, scenes.sin * distance
    x += scenes.origin_x
    y += scenes.origin_y
    angles = [scenes.heading, scenes.cos, scenes.sin, scenes.cos, scenes.sin]
    if len(curved := scenes.curved):
        on_curve = scenes.curves.poses(scenes.curve.take(curved), distance.take(curved))
        cos, sin = direction(on_curve[2:])
        angles = [angle.copy() for angle in angles]
        values = (*on_curve[:3], cos[0], sin[0], cos[1], sin[1])
        for array, value in zip((x, y, *angles), values, strict=True):
            array.put(curved, value)
    heading, cos, sin, travel_x, travel_y = angles
    return World(
        time, x, y, heading, speed, acceleration, distance, cos, sin, travel_x, travel_y, scenes
    )


def initial_world(scenes: SceneBatch) -> World:
    return place_on_paths(
        scenes, 0.0, scenes.start, scenes.initial_speed(), np.zeros_like(scenes.start)
    )
