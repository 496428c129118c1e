"""Between the protocol's frame and CARLA's.

The protocol's is right-handed, in radians, and follows box centres. CARLA's is left-handed, in
degrees, and follows actor origins. A planar vector is a complex number here, x + iy, so the
mirror between the two frames is the conjugate.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import carla

from scenario_protocol import World


class State(NamedTuple):
    """A box centre in the protocol's frame: m, anticlockwise radians, m/s."""

    position: complex
    heading: float
    velocity: complex = 0j

    def coasted(self, duration: float) -> State:
        return self._replace(position=self.position + self.velocity * duration)


def states_of(world: World) -> list[State]:
    """Each road user of a batch of one."""
    fields = (each[:, 0].tolist() for each in (world.x, world.y, world.heading, world.vx, world.vy))
    return [
        State(complex(x, y), heading, complex(vx, vy))
        for x, y, heading, vx, vy in zip(*fields, strict=True)
    ]


def unit(angle: float) -> complex:
    return cmath.rect(1.0, angle)


def turn_between(first: float, second: float) -> float:
    """The shortest turn from one heading to another, in radians."""
    return math.remainder(second - first, math.tau)


def to_vector(vector: complex) -> carla.Vector3D:
    return carla.Vector3D(vector.real, -vector.imag, 0.0)


def to_spin(yaw_rate: float) -> carla.Vector3D:
    """CARLA's angular velocity for a yaw rate in anticlockwise rad/s."""
    return carla.Vector3D(0.0, 0.0, -math.degrees(yaw_rate))


class Shape(NamedTuple):
    """A blueprint's bounding box, in metres."""

    blueprint: str
    length: float
    width: float
    height: float
    offset: complex
    """From the actor's origin to the box's centre: forward + i * left."""
    origin_height: float
    """Of the origin, when the box stands on the ground."""

    @classmethod
    def of(cls, blueprint: str, box: carla.BoundingBox) -> Shape:
        half, centre = box.extent, box.location
        offset = complex(centre.x, -centre.y)
        return cls(blueprint, 2 * half.x, 2 * half.y, 2 * half.z, offset, half.z - centre.z)

    def transform(self, state: State, lift: float = 0.0) -> carla.Transform:
        origin = state.position - self.offset * unit(state.heading)
        return carla.Transform(
            carla.Location(origin.real, -origin.imag, self.origin_height + lift),
            carla.Rotation(yaw=math.degrees(turn_between(state.heading, 0.0))),
        )

    def state(self, actor: carla.ActorSnapshot) -> State:
        transform, velocity = actor.get_transform(), actor.get_velocity()
        heading = -math.radians(transform.rotation.yaw)
        origin = complex(transform.location.x, -transform.location.y)
        return State(
            origin + self.offset * unit(heading), heading, complex(velocity.x, -velocity.y)
        )
