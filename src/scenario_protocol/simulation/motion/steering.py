"""Moves the egos that their SuT steers, and those that a driver takes back to their path."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.simulation.motion.single_track import SLOWEST, Chassis, turn
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State, Turning
from scenario_protocol.sut.equipment import Vehicle

LONGEST_STEP = 0.01
LOOK_AHEAD_TIME, NEAREST_LOOK = 1.2, 5.0
"""The driver aims at the path this many seconds ahead, and at least this many metres ahead."""
RESPONSE_TIME = 0.1
"""The seconds that the car takes to respond to steering. The driver turns in this much sooner."""


def chassis_of(state: State, vehicle: Vehicle) -> Chassis:
    return Chassis.of(vehicle, 2 * state.scenes.half_length[EGO], state.scenes.mass[EGO])


def turning_of(state: State, vehicle: Vehicle) -> Turning:
    """How every ego turns in this state. An ego that is not steered turns as its path does."""
    paths, distance, speed = state.scenes.ego_paths, state.distance[EGO], state.speed[EGO]
    if (now := state.turning) is not None and now.steered.all():
        return now
    turn_of_body, (_, _, heading, course) = paths.turn_of_body(distance), paths.poses(distance)
    steering = chassis_of(state, vehicle).steering_for(turn_of_body, speed)
    on_path = steering, speed * turn_of_body, course - heading, speed**2 * paths.curvature(distance)
    if now is None:
        return Turning(np.zeros(state.cases, bool), *on_path)
    steered = now.steering, now.yaw_rate, now.slip, now.lateral_acceleration
    return Turning(now.steered, *np.where(now.steered, steered, on_path))


class Steering(PerCase):
    """Moves steered egos. A command gets an angle limit, then a dead time, then a rate limit."""

    def __init__(self, vehicle: Vehicle, time_step: float) -> None:
        self._vehicle, self._time_step = vehicle, time_step
        self._substeps = math.ceil(time_step / LONGEST_STEP - EARLY)
        self._delay = round(vehicle.steering_delay / time_step * self._substeps)
        """The steering's dead time, in substeps."""
        self._waiting: list[Array] = []

    def advance(self, before: State, now: Turning, on_paths: State, command: Array | None) -> State:
        """The state at the end of the tick, with the steered egos moved by their steering.

        `on_paths` is that state as it would be without steering. `command` is the steering angle in
        radians, (cases,), and NaN for a case without one.
        """
        vehicle, step = self._vehicle, self._time_step / self._substeps
        car = chassis_of(before, vehicle)
        wanted, steered = self._driver(before, now, car), now.steered
        if command is not None:
            steered = steered | ~np.isnan(command)
            wanted = np.where(np.isnan(command), wanted, command)
        wanted = wanted.clip(-vehicle.max_steering, vehicle.max_steering)
        # Until a case is first steered, its delayed commands are the angle that its path needs.
        waiting = self._waiting or [now.steering] * self._delay
        self._waiting = [np.where(now.steered, delayed, now.steering) for delayed in waiting]

        x, y, heading = before.x[EGO], before.y[EGO], before.heading[EGO]
        angle, slip, yaw_rate = now.steering, now.slip, now.yaw_rate
        speeds, acceleration = self._progress(before, on_paths)
        most, sideways = vehicle.max_steering_rate * step, np.zeros(before.cases)
        for speed in speeds:
            self._waiting.append(wanted)
            start, aim = angle, self._waiting.pop(0)
            angle = start + (aim - start).clip(-most, most)
            # A wheel that reaches its aim early in the step stays there for the rest of it.
            mean = angle - (angle - start) * np.minimum(abs(angle - start) / most, 1) / 2
            course = heading + slip
            slip, yaw_rate, turned, swung = turn(
                car, slip, yaw_rate, np.tan(mean), speed, acceleration, before.scenes.grip, step
            )
            course = course + swung * (step / 2)
            x, y = x + np.cos(course) * speed * step, y + np.sin(course) * speed * step
            heading, sideways = heading + turned * step, sideways + swung * speed / len(speeds)
        yaw_rate = yaw_rate * np.minimum(on_paths.speed[EGO] / SLOWEST, 1)
        return on_paths.with_steered_egos(
            x, y, heading, Turning(steered, angle, yaw_rate, slip, sideways)
        )

    def _progress(self, before: State, on_paths: State) -> tuple[Array, Array]:
        """The ego's mean speeds (substeps, cases), and its acceleration for as long as it moves.

        A car that stops within the tick brakes harder than the tick's mean, and has less grip left.
        """
        tick, start, end = self._time_step, before.speed[EGO], on_paths.speed[EGO]
        travelled = on_paths.distance[EGO] - before.distance[EGO]
        to_stop = (2 * travelled / np.maximum(start, EARLY)).clip(EARLY, tick)
        moving_for = np.where(end > 0, tick, to_stop)
        acceleration = (end - start) / moving_for
        times = np.minimum(np.linspace(0, tick, self._substeps + 1)[:, None], moving_for)
        covered = (start + acceleration * times / 2) * times
        shares = np.diff(covered, axis=0) / np.maximum(covered[-1], 1e-30)
        return shares * (travelled * self._substeps / tick), acceleration

    def _driver(self, state: State, now: Turning, car: Chassis) -> Array:
        paths, distance, speed = state.scenes.ego_paths, state.distance[EGO], state.speed[EGO]
        lag = self._vehicle.steering_delay + self._time_step / 2 + RESPONSE_TIME
        look = np.maximum(speed * max(LOOK_AHEAD_TIME, 5 * lag), NEAREST_LOOK)
        astray = state.heading[EGO] + now.slip - paths.poses(distance)[3]
        correction = -2 * (state.offset.clip(-look, look) + look * np.sin(astray)) / look**2
        wanted = car.steering_for(paths.turn_of_body(distance + speed * lag) + correction, speed)
        return np.where(state.scenes.hands_off, 0.0, wanted)
