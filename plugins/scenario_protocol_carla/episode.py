"""One case in CARLA, from the spawn to its last tick."""

from __future__ import annotations

import math
import traceback
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import carla
import numpy as np

from scenario_protocol import BackendError, Episode, EpisodeSetup, World
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.contact import GRAZE, SecondOpinion, least_gap
from scenario_protocol_carla.driving import ImposedVelocity
from scenario_protocol_carla.frames import State, states_of, turn_between
from scenario_protocol_carla.server import Server

OnSpawn = Callable[[Any, Any, Any], Any]

POSITION_TOLERANCE, HEADING_TOLERANCE = 0.05, math.radians(1)
START_SPEED_TOLERANCE = 0.25
TOUCHING = 0.05
"""Within this gap, in metres, a collision may already have changed CARLA's readings."""
NEARBY = 2.0
JUMP = 0.5
"""A plan that moves the ego this much further than its speed allows has put it elsewhere."""
FLUSH_TICKS = 3
AVERAGING_TIME = 0.1


def is_at(actual: State, planned: State) -> bool:
    return (
        abs(actual.position - planned.position) <= POSITION_TOLERANCE
        and abs(turn_between(actual.heading, planned.heading)) <= HEADING_TOLERANCE
    )


class CarlaEpisode(Episode):
    """All that the two ways of driving share."""

    drive: ClassVar[str]
    run_up: ClassVar[float]
    """Seconds at the initial speed before time zero."""

    def __init__(self, server: Server, actors: Actors, setup: EpisodeSetup) -> None:
        self._server, self._actors, self._setup = server, actors, setup
        self._time_step, self._time = setup.time_step, 0.0
        self._bodies = [user.body for user in actors.users]
        self._states = states_of(setup.start)
        """As the loop has them."""
        self._gap, self._position_error = math.inf, 0.0

        present, ticks = setup.start.present[:, 0], round(self.run_up / self._time_step)
        self._run_up = [self._states[0].coasted(-n * self._time_step) for n in range(ticks, -1, -1)]
        actors.spawn([self._run_up[0], *self._states[1:]], present.tolist())
        names = {actor.id: actors.users[row].name for row, actor in actors.by_row.items()}
        # Listening starts some time after the call, so it has to come before the settling.
        self._opinion = SecondOpinion(actors.attach_collision_sensor(), names, self._time_step)
        self._imposed = ImposedVelocity(actors.ego.id, actors.shapes[0], self._time_step)

    def start(self, on_spawn: OnSpawn | None) -> None:
        """Settle, call the user, and run up to the state at time zero."""
        actors, start = self._actors, self._setup.start
        actors.settle(self._time_step)
        if start.night[0]:
            lights = carla.VehicleLightState.Position | carla.VehicleLightState.LowBeam
            actors.ego.set_light_state(carla.VehicleLightState(lights))
        if on_spawn is not None and self._setup.controllers:
            self._call(on_spawn)
        self._ego = actors.read(self._server.tick(), 0)
        """As CARLA has it."""
        for goal in self._run_up[1:-1]:
            self._run_up_to(goal, [])
        others = actors.place_others(self._states, start.present[:, 0].tolist())
        snapshot = self._run_up_to(self._run_up[-1], others)
        self._check_others(snapshot, self._states)
        speed_error = abs(self._ego.velocity - self._states[0].velocity)
        if not is_at(self._ego, self._states[0]) or speed_error > START_SPEED_TOLERANCE:
            raise BackendError(
                f"the run-up left the ego {abs(self._ego.position - self._states[0].position):.2f}"
                f" m and {speed_error:.2f} m/s from its initial state"
            )
        self._first_frame = self._frame = snapshot.frame
        self._speeds = [abs(self._ego.velocity)]

    def _call(self, on_spawn: OnSpawn) -> None:
        world, actors = self._server.world, self._actors
        frame = world.get_snapshot().frame
        try:
            actors.adopt(on_spawn(world, actors.ego, self._setup.controllers[0]))
        except Exception:
            # What it has spawned shows, and can be cleared away, only after a tick.
            self._server.tick()
            raise BackendError(f"the spawn hook raised:\n{traceback.format_exc()}") from None
        if world.get_snapshot().frame != frame:
            raise BackendError("the spawn hook must not tick the world")

    def _run_up_to(self, goal: State, commands: list[Any]) -> carla.WorldSnapshot:
        snapshot = self._server.tick([*commands, *self._imposed.commands(self._ego, goal)])
        self._ego = self._actors.read(snapshot, 0)
        return snapshot

    def advance(self, planned: World) -> World:
        with self._server.talking():
            states, present = states_of(planned), planned.present[:, 0].tolist()
            commands = self._actors.place_others(states, present) + self._follow_jump(states[0])
            snapshot = self._server.tick(commands + self._commands(planned, states[0]))
            self._time, self._frame = planned.time, snapshot.frame
            self._check_others(snapshot, states)
            self._ego = self._actors.read(snapshot, 0)
            states[0] = self._expected(states[0])
            self._gap = self._least_gap(states)
            world = self._report(planned, states)
            self._states = states
            self._speeds.append(abs(self._ego.velocity) if self._gap > TOUCHING else math.nan)
            self._opinion.collect(self._first_frame, self._frame)
            self._opinion.check(self._time)
            return world

    @abstractmethod
    def _commands(self, planned: World, goal: State) -> list[Any]:
        """For the ego, in the coming tick."""

    @abstractmethod
    def _expected(self, goal: State) -> State:
        """Where this tick takes the ego if it hits nothing."""

    @abstractmethod
    def _report(self, planned: World, states: list[State]) -> World:
        """The world for the loop. `states[0]` is the expected ego, and may be corrected."""

    def _least_gap(self, states: list[State]) -> float:
        solid = [row for row in self._actors.by_row if row and not self._bodies[row].drive_over]
        return least_gap(self._states, states, self._bodies, solid)

    def _follow_jump(self, goal: State) -> list[Any]:
        """A script may put the ego on a path somewhere else."""
        assert self._server.road is not None
        if not self._server.road.holds(goal.position):
            raise BackendError(f"the ego left the generated road at {self._time:.2f} s")
        last = self._states[0]
        reach = max(abs(last.velocity), abs(goal.velocity)) * self._time_step + JUMP
        if abs(goal.position - last.position) <= reach:
            return []
        self._ego = self._states[0] = goal.coasted(-self._time_step)
        return self._imposed.teleport(self._ego)

    def _check_others(self, snapshot: carla.WorldSnapshot, states: list[State]) -> None:
        for row in list(self._actors.by_row)[1:]:
            if not is_at(self._actors.read(snapshot, row), states[row]):
                name = self._actors.users[row].name
                raise BackendError(f"at {self._time:.2f} s '{name}' is off its plan in CARLA")

    def columns(self) -> Mapping[str, Any]:
        with self._server.talking():
            for _ in range(FLUSH_TICKS):
                self._server.tick()
            self._opinion.collect(self._first_frame, self._frame)
            if self._gap < NEARBY:
                self._opinion.wait_for_late_events()
                self._opinion.collect(self._first_frame, self._frame)
        self._opinion.check(self._time, may_be_borne_out=self._gap < -GRAZE)
        span = max(round(AVERAGING_TIME / self._time_step), 1)
        speeds = np.array(self._speeds)
        rates = (speeds[span:] - speeds[:-span]) / (span * self._time_step)
        rates = rates[~np.isnan(rates)]
        cast = zip(self._actors.users, self._actors.shapes, strict=True)
        return {
            "carla_drive": self.drive,
            "carla_blueprints": ", ".join(f"{user.name}={each.blueprint}" for user, each in cast),
            "carla_peak_acceleration": max(0.0, rates.max()) if len(rates) else math.nan,
            "carla_peak_deceleration": max(0.0, -rates.min()) if len(rates) else math.nan,
            "carla_position_error": self._position_error,
            "carla_sensor_time": self._opinion.sensor_time,
        }
