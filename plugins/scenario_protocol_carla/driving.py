"""Makes CARLA's ego follow the loop's plan, by an imposed velocity or by its pedals."""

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

    Drag and tyres then slow the ego, so the average of recent losses is added to the velocity. One
    tick's loss is not trusted alone: where tyres chatter, the next has the opposite sign.
    """

    def __init__(self, actor_id: int, shape: Shape, site: Site, time_step: float) -> None:
        self._id, self._shape, self._site, self._time_step = actor_id, shape, site, time_step
        self._loss, self._lost_turn, self._ticks = 0j, 0.0, 0
        self.velocity = 0j
        """This is the velocity that was last imposed, in m/s in the protocol's frame."""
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
        """Return the velocity and yaw rate that lead from `first` to `second` in one tick.

        They are in m/s and rad/s. The velocity is that of the actor's origin, not of its box
        centre, since CARLA applies it there.
        """
        swing = self._shape.offset * (unit(second.heading) - unit(first.heading))
        moved = second.position - first.position - swing
        turned = turn_between(first.heading, second.heading)
        return moved / self._time_step, turned / self._time_step


FULL_THROTTLE, FULL_BRAKE = 4.0, 12.0
"""These are first guesses of what each full pedal achieves, in m/s².

The brake is assumed to be strong, so that a wrong guess brakes too little.
"""
PEDAL_LAG = 0.2
SPEED_GAIN, TRIM_GAIN = 2.0, 3.0
"""Both gains are in 1/s."""
GEAR_HELD_WITHIN = 1.0
"""A shift cuts the drive, so the gear is held until the speed has changed by this many m/s."""
STEERING_PREVIEW = 0.1
LOOK_AHEAD, SHORTEST_LOOK_AHEAD = 0.5, 3.0
"""The steering aims to remove a sideways error within this time in s, or distance in m.

Whichever reaches further applies.
"""


class Pedals:
    """Works the throttle and brake to reach an acceleration, and steers along a path."""

    def __init__(self, actor_id: int, car: Car, time_step: float, speed: float) -> None:
        self._id, self._car, self._time_step = actor_id, car, time_step
        self._gear, self._first_speed = car.gear_for(speed), speed
        """The gear is set by hand, as the gearbox would start in first and shift once in 2 s."""
        self._speed = speed
        """This is the speed in m/s that the ego should have reached by now."""
        self._expected = self._trim = 0.0
        self._learning = False

    def commands(self, speed: float, acceleration: float, steer: float, stop: bool) -> list[Any]:
        """Return the commands that work the pedals for `acceleration`, in m/s².

        `stop` says that the plan has the ego at rest after this tick.
        """
        step = self._time_step
        if acceleration < 0 or stop:
            # Making up for braking that was lost to the lag would favour the SuT.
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
        """Return the commands that apply an agent's own `control` in this tick."""
        self._speed, self._expected, self._learning = speed, 0.0, False
        return [carla.command.ApplyVehicleControl(self._id, control)]

    def as_command(self, control: carla.VehicleControl, speed: float) -> Command:
        """Return a `Command` that approximates `control`, only for measures like `brake_time`."""
        braking = max(control.brake, float(control.hand_brake))
        acceleration = -FULL_BRAKE * braking if braking else FULL_THROTTLE * control.throttle
        return Command(acceleration=acceleration, steering=self._car.angle_of(control.steer, speed))

    def learn(self, acceleration: float) -> None:
        """Correct the pedals by the acceleration that the last tick brought."""
        miss = self._expected - acceleration
        if self._learning or miss * self._trim < 0:
            self._trim += TRIM_GAIN * miss * self._time_step

    def steer(self, now: State, plan: RoadUser) -> float:
        """Return CARLA's steering value, positive to the right, that follows the planned path.

        `plan` is one tick ahead of `now`.
        """
        speed = abs(now.velocity)
        here = float(plan.start) - speed * self._time_step
        x, y, heading = map(float, plan.path.pose(here))
        ahead = here + speed * STEERING_PREVIEW
        before, after = (float(plan.path.pose(ahead + offset)[2]) for offset in (-0.5, 0.5))
        aside = ((complex(x, y) - now.position) * unit(-heading)).imag
        reach = max(speed * LOOK_AHEAD, SHORTEST_LOOK_AHEAD)
        curvature = turn_between(before, after)
        curvature += 2 * turn_between(now.heading, heading) / reach + 2 * aside / reach**2
        return self._car.steer_for(math.atan(self._car.wheelbase * curvature), speed)


def within_range(control: carla.VehicleControl) -> carla.VehicleControl:
    """Return a clipped copy of `control`. Agents change and return the same object each tick."""
    steer = min(max(control.steer, -1.0), 1.0)
    pedals = _clipped(control.throttle), steer, _clipped(control.brake), control.hand_brake
    return carla.VehicleControl(*pedals, False, control.manual_gear_shift, control.gear)


def _clipped(pedal: float) -> float:
    return min(max(pedal, 0.0), 1.0)
