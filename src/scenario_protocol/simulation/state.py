"""The state of a batch at one tick: each road user's pose and velocity, and derived values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, PerCase, direction, into_frame
from scenario_protocol.errors import BackendError
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.boxes import Box
from scenario_protocol.scenario.scene import RoadUser
from scenario_protocol.simulation.geometry.bends import Bends, arc_chords
from scenario_protocol.simulation.geometry.prediction import Ego, TruePrediction
from scenario_protocol.simulation.scenes import EGO, OBJECTS, SceneBatch
from scenario_protocol.simulation.world import World


@dataclass(frozen=True)
class Turning(PerCase):
    """How the egos turn, in SI units. Arrays are (cases,), and positive values are to the left."""

    steered: Array
    """Whether the SuT has steered in this case, so that the ego is no longer held to its path."""
    steering: Array
    yaw_rate: Array
    slip: Array
    """The angle from the ego's heading to its direction of travel."""
    lateral_acceleration: Array

    def curvature(self, speed: Array) -> Array:
        return np.asarray(self.yaw_rate / np.maximum(speed, 1e-3))


@dataclass(frozen=True, eq=False)
class State(World, PerCase):
    cos: Array
    sin: Array
    travel_x: Array
    travel_y: Array
    """`travel_x` and `travel_y` are the direction of travel, which need not be the heading."""
    velocity: list[Array]
    offset: Array
    """How many metres the ego is to the left of its path, (cases,)."""
    scenes: SceneBatch
    turning: Turning | None = None
    """How the egos turn. It is None until the SuT steers in some case of the batch."""

    @classmethod
    def on_paths(
        cls, scenes: SceneBatch, time: float, distance: Array, speed: Array, acceleration: Array
    ) -> State:
        """The state in which every road user is exactly on its path, at `distance` along it."""
        x, y, vx, vy = _on_line(
            scenes.origin_x, scenes.origin_y, scenes.cos, scenes.sin, distance, speed
        )
        heading, cos, sin = scenes.heading, scenes.cos, scenes.sin
        travel_x, travel_y = cos, sin
        if len(curved := scenes.curved):
            pose = scenes.curves.poses(scenes.curve.take(curved), distance.take(curved))
            (own_cos, own_x), (own_sin, own_y) = direction(pose[2:])
            angles = np.array([heading, cos, sin, cos, sin])
            angles.reshape(5, -1)[:, curved] = pose[2], own_cos, own_sin, own_x, own_y
            heading, cos, sin, travel_x, travel_y = angles
            x.put(curved, pose[0])
            y.put(curved, pose[1])
            vx, vy = speed * travel_x, speed * travel_y
        motion = x, y, heading, speed, acceleration, distance
        on_path = np.zeros(scenes.cases)
        return cls(time, *motion, cos, sin, travel_x, travel_y, [vx, vy], on_path, scenes)

    @classmethod
    def initial(cls, scenes: SceneBatch) -> State:
        return cls.on_paths(
            scenes, 0.0, scenes.start, scenes.initial_speed(), np.zeros_like(scenes.start)
        )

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
    ) -> State:
        x, y, heading, vx, vy, acceleration = self._checked(
            x=x, y=y, heading=heading, vx=vx, vy=vy, acceleration=acceleration
        )
        speed = np.hypot(vx, vy)
        moving, divisor = speed > 1e-6, np.maximum(speed, 1e-6)
        ahead, aside = into_frame(x - self.x, y - self.y, self.travel_x, self.travel_y)
        heading = self.heading + (heading - self.heading + np.pi) % (2 * np.pi) - np.pi
        travel = (
            np.where(moving, vx / divisor, self.travel_x),
            np.where(moving, vy / divisor, self.travel_y),
        )
        speed = np.where(moving, speed, 0.0)
        turning = self.turning
        if turning is not None and ego_yaw_rate is not None:
            ahead_of_ego, left = into_frame(
                travel[0][EGO], travel[1][EGO], *direction(heading[EGO])
            )
            yaw_rate = np.zeros(self.cases) + ego_yaw_rate
            slip, sideways = np.arctan2(left, ahead_of_ego), yaw_rate * speed[EGO]
            turning = replace(turning, yaw_rate=yaw_rate, slip=slip, lateral_acceleration=sideways)
        return State(
            *(self.time, x, y, heading, speed, acceleration, self.distance + ahead),
            *direction(heading),
            *travel,
            [speed * travel[0], speed * travel[1]],
            self.offset + aside[EGO],
            self.scenes,
            turning,
        )

    def _checked(self, **reported: Array) -> Array:
        """Stack the values that a backend reported into one array (fields, road users, cases).

        A value that is not finite would read as no contact, so it raises `BackendError`. If its
        road user is not present, the planned value replaces it instead.
        """
        checked, present = np.empty((len(reported), *self.x.shape)), self.present
        for values, name in zip(checked, reported, strict=True):
            values[:] = reported[name]
            if (unknown := ~np.isfinite(values)).any():
                if len(lost := np.argwhere(unknown & present)):
                    user, case = lost[0]
                    raise BackendError(
                        f"the backend reported {name} = {values[user, case]} for "
                        f"'{self.scenes.scene(case).road_users[user].name}' at {self.time:.2f} s"
                    )
                values[unknown] = getattr(self, name)[unknown]
        return checked

    def with_steered_egos(self, x: Array, y: Array, heading: Array, turning: Turning) -> State:
        """Copy this state with the steered egos moved to the given poses, each (cases,)."""
        place = self.scenes.ego_paths.place_of(x, y, self.distance[EGO])
        travel_x, travel_y = direction(heading + turning.slip)
        own = {"x": x, "y": y, "heading": heading, "distance": place.distance}
        own |= dict(zip(("cos", "sin"), direction(heading), strict=True))
        own |= {"travel_x": travel_x, "travel_y": travel_y}
        changed: dict[str, Any] = {name: getattr(self, name).copy() for name in own}
        for name, values in own.items():
            np.copyto(changed[name][EGO], values, where=turning.steered)
        velocity = [self.speed * changed[name] for name in ("travel_x", "travel_y")]
        offset = np.where(turning.steered, place.offset, self.offset)
        return replace(self, **changed, velocity=velocity, offset=offset, turning=turning)

    @property
    def cases(self) -> int:
        return len(self.offset)

    @property
    def vx(self) -> Array:
        return self.velocity[0]

    @property
    def vy(self) -> Array:
        return self.velocity[1]

    @property
    def present(self) -> Array:
        return np.asarray(self.scenes.present | self.scenes.solid)

    @property
    def night(self) -> Array:
        return self.scenes.night

    @property
    def steering(self) -> Array:
        if self.turning is None:
            return super().steering
        return np.where(self.turning.steered, self.turning.steering, np.nan)

    def road_users(self, case: int = 0) -> list[RoadUser]:
        return [
            RoadUser(
                user.name,
                user.body,
                self.scenes.path(row, case),
                float(self.speed[row, case]),
                start=float(self.distance[row, case]),
                present=user.present,
            )
            for row, user in enumerate(self.scenes.scene(case).road_users)
        ]

    @property
    def boxes(self) -> Box:
        return Box(
            self.x, self.y, self.cos, self.sin, self.scenes.half_length, self.scenes.half_width
        )

    @cached_property
    def truth(self) -> TruePrediction:
        scenes, objects = self.scenes, Box(*[field[OBJECTS] for field in self.boxes])
        ego = self.ego_against(scenes.exists[OBJECTS], scenes.bends)
        return TruePrediction(ego, objects, self.vx[OBJECTS], self.vy[OBJECTS])

    def ego_against(self, objects: Array, bends: Bends | None) -> Ego:
        """The ego as a `Prediction` needs it, for the objects in a mask (slots, cases).

        `bends` must be those of the same objects.
        """
        scenes, distance, turning = self.scenes, self.distance[EGO], self.turning
        if bends is not None and self.offset.any():
            # Beside a curve, the distance is shorter by the offset times the angle turned.
            rows, distance = np.unique(bends.cases), distance.copy()
            course = scenes.curves.poses(scenes.curve[EGO, rows], distance[rows])[3]
            distance[rows] -= self.offset[rows] * course
        arcs = None if turning is None else self.arcs(turning, turning.steered & objects)
        own = Box(*[field[EGO] for field in self.boxes])
        return Ego(own, self.speed[EGO], distance, self.offset, bends, arcs)

    def arcs(self, turning: Turning, among: Array) -> Bends | None:
        """The arcs that the egos would drive if they held their yaw rate.

        There is one for each object in the mask `among` (slots, cases). Returns None if the mask is
        empty.
        """
        if not len(flat := np.flatnonzero(among)):
            return None
        cases = flat % self.cases
        x, y, heading = (values[EGO, cases] for values in (self.x, self.y, self.heading))
        curvature = turning.curvature(self.speed[EGO])[cases]
        chords = arc_chords(x, y, heading, heading + turning.slip[cases], curvature)
        return Bends(flat, cases, chords, np.array([half[EGO, cases] for half in self.boxes[4:]]))


@formula
def _on_line(
    x: Array, y: Array, cos: Array, sin: Array, distance: Array, speed: Array
) -> tuple[Array, Array, Array, Array]:
    return cos * distance + x, sin * distance + y, speed * cos, speed * sin
