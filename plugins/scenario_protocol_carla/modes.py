"""Defines the episodes for driving by velocity and by pedals.

Each decides what to send to CARLA, and what to report to the loop.
"""

from __future__ import annotations

import math
from typing import Any

import carla
import numpy as np

from scenario_protocol import BackendError, ScenarioError, World
from scenario_protocol_carla.car import Car
from scenario_protocol_carla.driving import Pedals, within_range
from scenario_protocol_carla.episode import TOUCHING, CarlaEpisode
from scenario_protocol_carla.frames import State, is_at, turn_between, unit


class VelocityEpisode(CarlaEpisode):
    """Holds the ego to the plan, and reports the plan for as long as CARLA follows it.

    The loop plans each tick from the last report. Were the readings reported instead, drag and
    single-precision rounding would add up from tick to tick, and no case would be repeatable.
    """

    drive = "velocity"
    run_up = 0.5
    note = (
        "CARLA's ego was driven by velocity: these are the numbers of the kinematic plan, which "
        "CARLA followed. They hold nothing of its vehicle physics."
    )

    def _commands(self, planned: World, goal: State) -> list[Any]:
        return self._imposed.commands(self._ego, goal)

    def _expected(self, goal: State) -> State:
        return goal

    def _report(self, planned: World, states: list[State]) -> World:
        if not is_at(self._ego, states[0]):
            self._opinion.note(self._time, "the ego did not reach its planned pose")
        elif self._gap > TOUCHING:
            error = abs(self._ego.position - states[0].position)
            self._position_error = max(self._position_error, error)
        return planned


PATH_TOLERANCE = 0.5
AT_REST = 0.02
"""Below this speed in m/s the ego may count as at rest: a standing vehicle still vibrates."""
JOLT, JOLT_WHEN_TOUCHING = 2.5, 0.1
"""Only a collision explains an unexpected change of velocity this large in one tick, in m/s.

`JOLT` is high, since CARLA's brakes remove the last few m/s at once.
"""


class PedalEpisode(CarlaEpisode):
    """CARLA's vehicle physics moves the ego, and its readings are reported."""

    drive = "pedals"
    # This gives the throttle time to adapt to the drag.
    run_up = 3.0
    note = "CARLA's ego was driven by pedals: these are the numbers of CARLA's vehicle physics."

    def _settled(self) -> None:
        ego, speed = self._actors.ego, abs(self._states[0].velocity)
        self._car = Car.of(ego.get_physics_control())
        self._pedals = Pedals(ego.id, self._car, self._time_step, speed)
        self._acceleration = self._yaw_rate = 0.0
        self._earlier_speed = speed
        self._own_control: carla.VehicleControl | None = None

    def read_control(self, control: carla.VehicleControl | None) -> Any:
        self._own_control = None
        if control is None:
            return None
        if self._setup.friction < 1:
            raise ScenarioError(
                f"a carla.VehicleControl goes to CARLA's tyres, which know nothing of a friction "
                f"of {self._setup.friction:g}. Answer with a Command"
            )
        reverses = control.reverse or (control.manual_gear_shift and control.gear < 0)
        if reverses or not math.isfinite(control.throttle + control.brake + control.steer):
            raise ScenarioError(
                f"the ego cannot reverse, or follow what is not a number: {control}"
            )
        self._own_control = within_range(control)
        return self._pedals.as_command(self._own_control, abs(self._states[0].velocity))

    def _run_up_to(self, goal: State, commands: list[Any]) -> carla.WorldSnapshot:
        speed = abs(goal.velocity)
        pedals = self._pedals.commands(speed, 0.0, 0.0, stop=speed == 0)
        snapshot = super()._run_up_to(goal, commands + pedals)
        self._pedals.learn(
            (abs(self._ego.velocity) - abs(self._imposed.velocity)) / self._time_step
        )
        return snapshot

    def _commands(self, planned: World, goal: State) -> list[Any]:
        now, angle = self._states[0], float(planned.steering[0])
        speed, own = abs(now.velocity), self._own_control
        if math.isnan(angle):
            steer = self._pedals.steer(now, planned.road_users()[0])
        else:
            steer = self._car.steer_for(angle, speed)
        if own is None:
            demand = float(planned.acceleration[0, 0])
            return self._pedals.commands(speed, demand, steer, stop=goal.velocity == 0)
        control = within_range(own)
        if math.isnan(angle):  # The scenario's driver still holds the wheel.
            control.steer = steer
        return self._pedals.hand_over(control, speed)

    def _expected(self, goal: State) -> State:
        last, step = self._states[0], self._time_step
        speed = abs(last.velocity)
        course = last.velocity / speed if speed else unit(last.heading)
        turn = self._yaw_rate * step
        velocity = course * unit(turn) * max(speed + self._acceleration * step, 0.0)
        position = last.position + (last.velocity + velocity) * step / 2
        return State(position, last.heading + turn, velocity)

    def _report(self, planned: World, states: list[State]) -> World:
        last, step, ego = self._states[0], self._time_step, self._ego
        if abs(ego.velocity) < AT_REST and planned.speed[0, 0] == 0:
            ego = ego._replace(velocity=0j)
        jolt = abs(ego.velocity - states[0].velocity)
        # After a collision CARLA reads the rebound, so the impact uses the expected state.
        if jolt > (JOLT if self._gap > TOUCHING else JOLT_WHEN_TOUCHING):
            self._opinion.note(self._time, "the ego was jolted as by a collision")
        elif self._gap > 0:
            states[0] = ego
            self._gap = self._least_gap(states)
            # Averaging over two ticks cancels the remaining tyre chatter.
            self._acceleration = (abs(ego.velocity) - self._earlier_speed) / (2 * step)
            self._earlier_speed = abs(last.velocity)
            self._yaw_rate = turn_between(last.heading, ego.heading) / step
            self._pedals.learn((abs(ego.velocity) - abs(last.velocity)) / step)
        if math.isnan(planned.steering[0]):
            self._check_path(planned, states[0])
        positions, headings, velocities = (
            np.array(values)[:, None] for values in zip(*states, strict=True)
        )
        acceleration = planned.acceleration.copy()
        acceleration[0] = (abs(states[0].velocity) - abs(last.velocity)) / step
        return planned.as_measured(
            x=positions.real,
            y=positions.imag,
            heading=headings,
            vx=velocities.real,
            vy=velocities.imag,
            acceleration=acceleration,
            ego_yaw_rate=np.array([self._yaw_rate]),
        )

    def _check_path(self, planned: World, ego: State) -> None:
        off = ego.position - complex(planned.x[0, 0], planned.y[0, 0])
        aside = abs((off * unit(-planned.heading[0, 0])).imag)
        self._position_error = max(self._position_error, aside)
        if aside > PATH_TOLERANCE:
            raise BackendError(
                f"at {self._time:.2f} s the steering has let the ego get {aside:.2f} m off its path"
            )


EPISODES: dict[str, type[CarlaEpisode]] = {
    episode.drive: episode for episode in (VelocityEpisode, PedalEpisode)
}
