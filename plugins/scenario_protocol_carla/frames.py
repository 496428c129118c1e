"""Converts between the protocol's frame and CARLA's.

The protocol's frame is right-handed, in radians, and follows box centres. CARLA's is left-handed,
in degrees, and follows actor origins. A planar vector is a complex number here, x + iy, so the
mirror between the two frames is the conjugate.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import carla
import numpy as np

from scenario_protocol import World

OUT_OF_PLAY = 50_000.0
POSITION_TOLERANCE, HEADING_TOLERANCE = 0.05, math.radians(1)


class State(NamedTuple):
    """The state of a box centre in the protocol's frame, in m, anticlockwise radians and m/s."""

    position: complex
    heading: float
    velocity: complex = 0j

    def coasted(self, duration: float) -> State:
        return self._replace(position=self.position + self.velocity * duration)


def states_of(world: World) -> list[State]:
    """Return the state of each road user in a world that holds one case."""
    fields = (
        values[:, 0].tolist() for values in (world.x, world.y, world.heading, world.vx, world.vy)
    )
    return [
        State(complex(x, y), heading, complex(vx, vy))
        for x, y, heading, vx, vy in zip(*fields, strict=True)
    ]


def rows_in_play(world: World) -> list[int]:
    """Return the rows of the road users present, except those a script keeps far off for later."""
    distance = np.hypot(world.x - world.x[0], world.y - world.y[0])
    return np.flatnonzero(world.present & (distance < OUT_OF_PLAY)).tolist()


def unit(angle: float) -> complex:
    return cmath.rect(1.0, angle)


def turn_between(first: float, second: float) -> float:
    """The shortest turn from one heading to another, in radians."""
    return math.remainder(second - first, math.tau)


def is_at(actual: State, planned: State) -> bool:
    return (
        abs(actual.position - planned.position) <= POSITION_TOLERANCE
        and abs(turn_between(actual.heading, planned.heading)) <= HEADING_TOLERANCE
    )


def to_spin(yaw_rate: float) -> carla.Vector3D:
    """CARLA's angular velocity for a yaw rate in anticlockwise rad/s."""
    return carla.Vector3D(0.0, 0.0, -math.degrees(yaw_rate))


class Shape(NamedTuple):
    """A blueprint's bounding box, in metres. A size of 0 is unknown."""

    blueprint: str
    length: float
    width: float
    height: float
    offset: complex
    """This leads from the actor's origin to the box's centre, as forward + i * left."""
    origin_height: float
    """The actor's origin is this high when the box stands on the ground."""

    @classmethod
    def of(cls, blueprint: str, box: carla.BoundingBox) -> Shape:
        half, centre = box.extent, box.location
        if blueprint.startswith("walker.") and not math.isclose(half.x, half.y, rel_tol=1e-3):
            # This box is a skeleton's, not a capsule's, and changes as the walker moves.
            return cls(blueprint, 0.0, 0.0, 2 * half.z, 0j, half.z - centre.z)
        offset = complex(centre.x, -centre.y)
        return cls(blueprint, 2 * half.x, 2 * half.y, 2 * half.z, offset, half.z - centre.z)


class Site(NamedTuple):
    """The position of the scene's frame on the map, and the height of the ground there.

    The values are in OpenDRIVE's frame, in metres and anticlockwise radians.
    """

    shift: complex = 0j
    turn: float = 0.0
    height: float = 0.0

    @classmethod
    def putting(cls, ego: State, position: complex, heading: float) -> Site:
        """Return the site that puts the ego's start at this position and heading on the map."""
        turn = heading - ego.heading
        return cls(position - ego.position * unit(turn), turn)

    def location(self, point: complex, above: float = 0.0) -> carla.Location:
        on_map = self.shift + point * unit(self.turn)
        return carla.Location(on_map.real, -on_map.imag, self.height + above)

    def vector(self, vector: complex) -> carla.Vector3D:
        turned = vector * unit(self.turn)
        return carla.Vector3D(turned.real, -turned.imag, 0.0)

    def yaw(self, heading: float) -> float:
        return math.degrees(turn_between(heading + self.turn, 0.0))

    def transform(self, shape: Shape, state: State, lift: float = 0.0) -> carla.Transform:
        origin = state.position - shape.offset * unit(state.heading)
        location = self.location(origin, shape.origin_height + lift)
        return carla.Transform(location, carla.Rotation(yaw=self.yaw(state.heading)))

    def state(self, shape: Shape, actor: carla.ActorSnapshot) -> State:
        transform, velocity, back = actor.get_transform(), actor.get_velocity(), unit(-self.turn)
        heading = -math.radians(transform.rotation.yaw) - self.turn
        origin = (complex(transform.location.x, -transform.location.y) - self.shift) * back
        position = origin + shape.offset * unit(heading)
        return State(position, heading, complex(velocity.x, -velocity.y) * back)
