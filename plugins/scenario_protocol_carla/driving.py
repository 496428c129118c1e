"""The two ways to make CARLA's ego do what the loop has planned for it."""

from __future__ import annotations

import math
from typing import Any

import carla

from scenario_protocol import Command, RoadUser
from scenario_protocol_carla.car import Car
from scenario_protocol_carla.frames import (
    Shape,
    Site,
    State,
    to_spin,
    turn_between,
    unit,
)

LEAST_WEIGHT = 0.4


class ImposedVelocity:
    """Sets, before each tick, the velocity that takes the ego to a pose.

    Drag and tyres act after that, so what they have lately taken away is added. One tick's loss
    is not trusted alone: where tyres chatter, the next one has the opposite sign.
    """

    def __init__(self, actor_id: int, shape: Shape, site: Site, time_step: float) -> None:
        self._id, self._shape, self._site, self._time_step = actor_id, shape, site, time_step
        self._loss, self._lost_turn, self._ticks = 0j, 0.0, 0
        self.velocity = 0j
        """The last that was imposed."""
        self._yaw_rate = 0.0
        self._from: State | None = None

    def commands(self, now: State, goal: State) -> list[Any]:
        velocity, yaw_rate = self._rates(now, goal)
        if self._from is not None:
            achieved, turned = self._rates(self._from, now)
            self._ticks += 1
            weight = max(1 / self._ticks, LEAST_WEIGHT)
            self._loss += (self.velocity - achieved - self._loss) * weight
            self._lost_turn += (self._yaw_rate - turned - self._lost_turn) * weight
        velocity, yaw_rate = velocity + self._loss, yaw_rate + self._lost_turn
        self._from, self.velocity, self._yaw_rate = now, velocity, yaw_rate
        return [
            carla.command.ApplyTargetVelocity(self._id, self._site.vector(velocity)),
            carla.command.ApplyTargetAngularVelocity(self._id, to_spin(yaw_rate)),
        ]

    def teleport(self, state: State) -> list[Any]:
        self._from = None
        return [
            carla.command.ApplyTransform(self._id, self._site.transform(self._shape, state)),
            carla.command.ApplyTargetVelocity(self._id, self._site.vector(state.velocity)),
        ]

    def _rates(self, first: State, second: State) -> tuple[complex, float]:
        """Of the actor's origin, which is what a velocity moves."""
        swing = self._shape.offset * (unit(second.heading) - unit(first.heading))
        moved = second.position - first.position - swing
        turned = turn_between(first.heading, second.heading)
        return moved / self._time_step, turned / self._time_step


FULL_THROTTLE, FULL_BRAKE = 4.0, 12.0
"""First guesses in m/s². The brake is taken as strong, so that a wrong guess brakes too little."""
PEDAL_LAG = 0.2
SPEED_GAIN, TRIM_GAIN = 2.0, 3.0
"""Per second."""
GEAR_HELD_WITHIN = 1.0
"""A shift cuts the drive, so the gear is held until the speed has changed by this many m/s."""
STEERING_PREVIEW = 0.1
LOOK_AHEAD, SHORTEST_LOOK_AHEAD = 0.5, 3.0
"""In seconds, and in metres: how far on a sideways error is meant to be gone."""


class Pedals:
    """Throttle and brake for an acceleration, and steering for a path."""

    def __init__(self, actor_id: int, car: Car, time_step: float, speed: float) -> None:
        self._id, self._car, self._time_step = actor_id, car, time_step
        self._gear, self._first_speed = car.gear_for(speed), speed
        """Left alone, the gearbox would start in first gear and shift once in 2 s."""
        self._speed = speed
        """What the speed should be by now."""
        self._expected = self._trim = 0.0
        self._learning = False

    def commands(self, speed: float, acceleration: float, steer: float, stop: bool) -> list[Any]:
        """`stop`: the plan has the ego at rest after this tick."""
        step = self._time_step
        if acceleration < 0 or stop:
            # Braking that the lag has cost is not made up for, which would flatter the SuT.
            self._speed = speed
        wanted = acceleration + SPEED_GAIN * (self._speed - speed)
        self._speed += acceleration * step
        self._expected += (wanted - self._expected) * -math.expm1(-step / PEDAL_LAG)
        effort = wanted + self._trim
        self._learning = not stop and -FULL_BRAKE < effort < FULL_THROTTLE
        if stop:
            self._expected, self._trim = 0.0, max(self._trim, 0.0)
        if abs(speed - self._first_speed) > GEAR_HELD_WITHIN:
            self._gear = 0
        control = carla.VehicleControl(
            throttle=0.0 if stop else _clipped(effort / FULL_THROTTLE),
            brake=1.0 if stop else _clipped(-effort / FULL_BRAKE),
            steer=steer,
            manual_gear_shift=bool(self._gear),
            gear=self._gear,
        )
        return [carla.command.ApplyVehicleControl(self._id, control)]

    def hand_over(self, control: carla.VehicleControl, speed: float) -> list[Any]:
        """An agent works the pedals itself in this tick."""
        self._speed, self._expected, self._learning = speed, 0.0, False
        return [carla.command.ApplyVehicleControl(self._id, control)]

    def as_command(self, control: carla.VehicleControl, speed: float) -> Command:
        """Roughly what it asks for. That only feeds measures such as `brake_time`."""
        braking = max(control.brake, float(control.hand_brake))
        acceleration = -FULL_BRAKE * braking if braking else FULL_THROTTLE * control.throttle
        return Command(acceleration=acceleration, steering=self._car.angle_of(control.steer, speed))

    def learn(self, acceleration: float) -> None:
        """Correct the pedals by the acceleration that the last tick brought."""
        miss = self._expected - acceleration
        if self._learning or miss * self._trim < 0:
            self._trim += TRIM_GAIN * miss * self._time_step

    def steer(self, now: State, plan: RoadUser) -> float:
        """CARLA's steering value, positive to the right, for a plan that is one tick ahead."""
        speed = abs(now.velocity)
        here = float(plan.start) - speed * self._time_step
        x, y, heading = map(float, plan.path.pose(here))
        ahead = here + speed * STEERING_PREVIEW
        before, after = (float(plan.path.pose(ahead + each)[2]) for each in (-0.5, 0.5))
        aside = ((complex(x, y) - now.position) * unit(-heading)).imag
        reach = max(speed * LOOK_AHEAD, SHORTEST_LOOK_AHEAD)
        curvature = turn_between(before, after)
        curvature += 2 * turn_between(now.heading, heading) / reach + 2 * aside / reach**2
        return self._car.steer_for(math.atan(self._car.wheelbase * curvature), speed)


def within_range(control: carla.VehicleControl) -> carla.VehicleControl:
    """A copy, since agents change and return the same object."""
    steer = min(max(control.steer, -1.0), 1.0)
    pedals = _clipped(control.throttle), steer, _clipped(control.brake), control.hand_brake
    return carla.VehicleControl(*pedals, False, control.manual_gear_shift, control.gear)


def _clipped(pedal: float) -> float:
    return min(max(pedal, 0.0), 1.0)
