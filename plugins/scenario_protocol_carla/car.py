"""What the ego's blueprint says of its gears and its steering."""

from __future__ import annotations

import math
from typing import NamedTuple

import carla
import numpy as np

from scenario_protocol import BackendError

KPH = 1 / 3.6
CENTIMETRES = 0.01


class Car(NamedTuple):
    wheelbase: float
    track: float
    full_lock: float
    """Of the inner wheel at a standstill, in radians."""
    steering_curve: list[tuple[float, float]]
    """Speeds in m/s, each with the share of the lock that is left."""
    top_speeds: list[float]
    """At which each gear shifts up."""

    @classmethod
    def of(cls, physics: carla.VehiclePhysicsControl) -> Car:
        try:
            left, right, *_, last_left, last_right = wheels = list(physics.wheels)
            front, rear = (
                (a.position + b.position) / 2 for a, b in ((left, right), (last_left, last_right))
            )
            rim_speed = physics.max_rpm / 60 * math.tau * wheels[-1].radius * CENTIMETRES
            return cls(
                (front - rear).length() * CENTIMETRES,
                (left.position - right.position).length() * CENTIMETRES,
                math.radians(left.max_steer_angle),
                [(each.x * KPH, each.y) for each in physics.steering_curve] or [(0.0, 1.0)],
                [
                    rim_speed * x.up_ratio / (x.ratio * physics.final_ratio)
                    for x in physics.forward_gears
                ],
            )
        except (AttributeError, ValueError, ZeroDivisionError) as error:
            raise BackendError(
                f"the ego's physics control is not that of a car in CARLA 0.9.16 ({error}). "
                "Drive it by velocity"
            ) from None

    def gear_for(self, speed: float) -> int:
        """The lowest that the automatic gearbox would stay in."""
        return min(sum(speed >= each for each in self.top_speeds) + 1, max(len(self.top_speeds), 1))

    def _lock_at(self, speed: float) -> float:
        speeds, shares = zip(*self.steering_curve, strict=True)
        return self.full_lock * float(np.interp(speed, speeds, shares))

    def steer_for(self, angle: float, speed: float) -> float:
        """CARLA's value, positive to the right, for the angle of a wheel midway between the two."""
        tan = math.tan(abs(angle))
        inner = math.atan2(tan, 1 - tan * self.track / (2 * self.wheelbase))
        return -math.copysign(min(inner / max(self._lock_at(speed), 1e-9), 1.0), angle)

    def angle_of(self, steer: float, speed: float) -> float:
        tan = math.tan(abs(steer) * self._lock_at(speed))
        return -math.copysign(math.atan2(tan, 1 + tan * self.track / (2 * self.wheelbase)), steer)
