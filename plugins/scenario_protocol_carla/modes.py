"""What each way of driving tells CARLA, and what it reports to the loop."""

from __future__ import annotations

from typing import Any

import carla
import numpy as np

from scenario_protocol import BackendError, EpisodeSetup, World
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.driving import Pedals
from scenario_protocol_carla.episode import TOUCHING, CarlaEpisode, is_at
from scenario_protocol_carla.frames import State, turn_between, unit
from scenario_protocol_carla.server import Server


class VelocityEpisode(CarlaEpisode):
    """The ego is held to the plan, and the plan is reported for as long as CARLA bears it out.

    The loop plans each tick from the last report. Were the readings reported instead, drag and
    single-precision rounding would add up from tick to tick, and no case would be repeatable.
    """

    drive = "velocity"
    run_up = 0.5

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
"""In m/s. A standing vehicle trembles on its springs."""
JOLT, JOLT_WHEN_TOUCHING = 2.5, 0.1
"""An unforeseen change of velocity in one tick, in m/s, that only a collision explains.

The first is high, since CARLA's brakes take the last metres a second away at once.
"""


class PedalEpisode(CarlaEpisode):
    """CARLA's vehicle physics moves the ego, and its readings are reported."""

    drive = "pedals"
    # Time for the gearbox to find its gear, and for the throttle to learn the drag.
    run_up = 3.0

    def __init__(self, server: Server, actors: Actors, setup: EpisodeSetup) -> None:
        super().__init__(server, actors, setup)
        speed = abs(self._states[0].velocity)
        wheelbase = setup.start.road_users()[0].body.wheelbase
        self._pedals = Pedals(actors.ego.id, wheelbase, self._time_step, speed)
        self._acceleration = self._yaw_rate = 0.0

    def _run_up_to(self, goal: State, commands: list[Any]) -> carla.WorldSnapshot:
        speed = abs(goal.velocity)
        pedals = self._pedals.commands(speed, 0.0, 0.0, stop=speed == 0)
        snapshot = super()._run_up_to(goal, commands + pedals)
        self._pedals.learn(
            (abs(self._ego.velocity) - abs(self._imposed.velocity)) / self._time_step
        )
        return snapshot

    def _commands(self, planned: World, goal: State) -> list[Any]:
        now = self._states[0]
        steer = self._pedals.steer(now, planned.road_users()[0])
        demand = float(planned.acceleration[0, 0])
        return self._pedals.commands(abs(now.velocity), demand, steer, stop=goal.velocity == 0)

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
        # After a collision CARLA reads the rebound. The impact is that of the undisturbed motion.
        if jolt > (JOLT if self._gap > TOUCHING else JOLT_WHEN_TOUCHING):
            self._opinion.note(self._time, "the ego was jolted as by a collision")
        elif self._gap > 0:
            states[0] = ego
            self._gap = self._least_gap(states)
            self._acceleration = (abs(ego.velocity) - abs(last.velocity)) / step
            self._yaw_rate = turn_between(last.heading, ego.heading) / step
            self._pedals.learn(self._acceleration)
        self._check_path(planned, states[0])
        positions, headings, velocities = (
            np.array(each)[:, None] for each in zip(*states, strict=True)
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
    each.drive: each for each in (VelocityEpisode, PedalEpisode)
}
