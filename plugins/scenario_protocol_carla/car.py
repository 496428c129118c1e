"""Reads the gears and steering geometry of the ego from its CARLA physics control."""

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
    """The inner wheel turns by at most this angle at a standstill, in radians."""
    steering_curve: list[tuple[float, float]]
    """Each point pairs a speed in m/s with the share of `full_lock` available at that speed."""
    top_speeds: list[float]
    """Each gear shifts up at its speed in this list, in m/s."""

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
                [(point.x * KPH, point.y) for point in physics.steering_curve] or [(0.0, 1.0)],
                [
                    rim_speed * gear.up_ratio / (gear.ratio * physics.final_ratio)
                    for gear in physics.forward_gears
                ],
            )
        except (AttributeError, ValueError, ZeroDivisionError) as error:
            raise BackendError(
                f"the ego's physics control is not that of a car in CARLA 0.9.16 ({error}). "
                "Drive it by velocity"
            ) from None

    def gear_for(self, speed: float) -> int:
        """Return the lowest gear that the automatic gearbox would stay in at `speed`, in m/s."""
        return min(
            sum(speed >= top_speed for top_speed in self.top_speeds) + 1,
            max(len(self.top_speeds), 1),
        )

    def _lock_at(self, speed: float) -> float:
        speeds, shares = zip(*self.steering_curve, strict=True)
        return self.full_lock * float(np.interp(speed, speeds, shares))

    def steer_for(self, angle: float, speed: float) -> float:
        """Return CARLA's steering value, from -1 to 1 and positive to the right.

        `angle` is that of a wheel midway between the front wheels, in radians and positive to the
        left. `speed` is in m/s.
        """
        tan = math.tan(abs(angle))
        inner = math.atan2(tan, 1 - tan * self.track / (2 * self.wheelbase))
        return -math.copysign(min(inner / max(self._lock_at(speed), 1e-9), 1.0), angle)

    def angle_of(self, steer: float, speed: float) -> float:
        tan = math.tan(abs(steer) * self._lock_at(speed))
        return -math.copysign(math.atan2(tan, 1 + tan * self.track / (2 * self.wheelbase)), steer)
