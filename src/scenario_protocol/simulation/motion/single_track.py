"""The sideways motion of a car by the single-track model, which has one wheel on each axle.

Each axle's sideways force is its load, times its cornering stiffness, times its slip angle. The
centre of mass is the centre of the box, and the tyres are as far apart as the box is wide. The
equations are solved implicitly in steps of at most 0.01 s, so they hold down to a standstill.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.bodies import WHEELBASE_SHARE
from scenario_protocol.sut.equipment import Vehicle

SLOWEST = 0.1
"""The equations divide by speed, so a car below this many m/s turns as it would at this speed."""
LEAST_LOAD = 0.05


class Chassis(NamedTuple):
    """The parameters of the single-track model, each (cases,). The centre of mass is the box's."""

    front: Array
    rear: Array
    """`front` and `rear` are the metres from the centre to each axle."""
    height: Array
    gyration: Array
    """The yaw inertia divided by the mass, in m²."""
    front_stiffness: Array
    rear_stiffness: Array

    @classmethod
    def of(cls, vehicle: Vehicle, length: Array, mass: Array) -> Chassis:
        ones = np.ones_like(length)
        wheelbase = (
            length * WHEELBASE_SHARE if vehicle.wheelbase is None else vehicle.wheelbase * ones
        )
        front, rear = (
            wheelbase * (1 - vehicle.front_load_share),
            wheelbase * vehicle.front_load_share,
        )
        return cls(
            front,
            rear,
            vehicle.centre_of_mass_height * ones,
            front * rear if vehicle.yaw_inertia is None else vehicle.yaw_inertia / mass,
            vehicle.front_cornering_stiffness * ones,
            vehicle.rear_cornering_stiffness * ones,
        )

    def steering_for(self, curvature: Array, speed: Array) -> Array:
        """The steering angle in radians that holds this curvature at a steady speed."""
        understeer = (1 / self.front_stiffness - 1 / self.rear_stiffness) / GRAVITY
        return np.asarray(np.arctan(curvature * (self.front + self.rear + understeer * speed**2)))


@formula
def turn(
    car: Chassis,
    slip: Array,
    yaw_rate: Array,
    tangent: Array,
    speed: Array,
    acceleration: Array,
    grip: Array,
    step: float,
) -> tuple[Array, Array, Array, Array]:
    """Advance the single-track model by `step` seconds.

    Returns the slip angle and the yaw rate after the step, and the mean rates at which the heading
    and the direction of travel turn in it. `tangent` is the tangent of the steering angle. It,
    `speed` and `acceleration` are means over the step.
    """
    v, wheelbase = np.maximum(speed, SLOWEST), car.front + car.rear
    shifted = acceleration * car.height / GRAVITY
    front_load = np.minimum(
        np.maximum((car.rear - shifted) / wheelbase, LEAST_LOAD), 1 - LEAST_LOAD
    )
    front = car.front_stiffness * GRAVITY * front_load
    rear = car.rear_stiffness * GRAVITY * (1 - front_load)

    # The equations are stiff at low speed, so the tyre forces are taken at a state that is solved
    # for. That state lies in the middle of the step, and nearer its end the stiffer they are.
    stiff = step * (front + rear) / v
    reach = step * (stiff + 1) / (stiff + 2)
    imbalance = rear * car.rear - front * car.front
    slip_by_slip = 1 + reach * (front + rear) / v
    slip_by_yaw = reach * (1 - imbalance / (v * v))
    yaw_by_slip = -reach * imbalance / car.gyration
    damping = front * car.front * car.front + rear * car.rear * car.rear
    yaw_by_yaw = 1 + reach * damping / (car.gyration * v)
    pushed_slip = slip + reach * front * tangent / v
    pushed_yaw = yaw_rate + reach * front * car.front * tangent / car.gyration
    determinant = slip_by_slip * yaw_by_yaw - slip_by_yaw * yaw_by_slip
    mean_slip = (pushed_slip * yaw_by_yaw - slip_by_yaw * pushed_yaw) / determinant
    mean_yaw = (slip_by_slip * pushed_yaw - yaw_by_slip * pushed_slip) / determinant

    # Braking comes first, and cornering gets the friction that is left.
    left = np.sqrt(np.maximum(grip * grip - acceleration * acceleration, 0))
    at_front = front * (tangent - mean_slip - car.front * mean_yaw / v)
    at_rear = rear * (car.rear * mean_yaw / v - mean_slip)
    front_force = _within(at_front, left * car.rear / wheelbase)
    rear_force = _within(at_rear, left * car.front / wheelbase)
    free_yaw = yaw_rate + step * (car.front * front_force - car.rear * rear_force) / car.gyration
    # The yaw rate is limited as by stability control, which keeps the car from spinning.
    new_yaw = _within(free_yaw, left / v)
    is_linear = (front_force == at_front) & (rear_force == at_rear) & (new_yaw == free_yaw)
    mean_yaw = np.where(is_linear, mean_yaw, (yaw_rate + new_yaw) / 2)
    course_rate, rolling = (front_force + rear_force) / v, speed / v
    new_slip = slip + step * (course_rate - mean_yaw) * rolling
    return new_slip, new_yaw, mean_yaw * rolling, course_rate * rolling


def _within(value: Array, limit: Array) -> Array:
    return np.minimum(np.maximum(value, -limit), limit)
