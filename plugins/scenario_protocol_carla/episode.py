"""Runs one case in CARLA, from the spawn to its last tick.

The ego is dropped on the road, settles, and runs up to its stated speed and place. The other road
users wait overhead, and are put down for time zero. At night the ego has its low beams on.
"""

from __future__ import annotations

import math
import traceback
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import carla
import numpy as np

from scenario_protocol import BackendError, Episode, EpisodeSetup, ScenarioError, World
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.contact import GRAZE, SecondOpinion, least_gap
from scenario_protocol_carla.driving import ImposedVelocity
from scenario_protocol_carla.frames import State, is_at, rows_in_play, states_of
from scenario_protocol_carla.others import Others
from scenario_protocol_carla.server import Server
from scenario_protocol_carla.town import LEVEL, Place

OnSpawn = Callable[[Any, Any, Any], Any]

START_SPEED_TOLERANCE = 0.25
TOUCHING = 0.05
"""Within this gap, in metres, a collision may already have changed CARLA's readings."""
NEARBY = 2.0
JUMP = 0.5
"""A planned move this many metres longer than the speed allows counts as a teleport."""
FLUSH_TICKS = 3
AVERAGING_TIME = 0.1
"""Speeds are averaged over this many seconds, since single readings can chatter."""


class CarlaEpisode(Episode):
    """The base class of a case in CARLA, with what driving by velocity and by pedals share."""

    drive: ClassVar[str]
    run_up: ClassVar[float]
    """The ego drives at its initial speed for this many seconds before time zero."""

    note: ClassVar[str]
    """The run's summary shows this note about the way of driving."""

    def __init__(
        self, server: Server, actors: Actors, setup: EpisodeSetup, others_move: bool
    ) -> None:
        self._server, self._actors, self._setup = server, actors, setup
        self._time_step, self._time = setup.time_step, 0.0
        self._bodies = [user.body for user in actors.users]
        self._states = states_of(setup.start)
        """These are the states of all road users as the loop has them."""
        self._gap, self._position_error = math.inf, 0.0
        self._span = max(round(AVERAGING_TIME / self._time_step), 1)
        self._in_play = rows_in_play(setup.start)
        self.recording: str | None = None

        present, ticks = setup.start.present[:, 0], round(self.run_up / self._time_step)
        self._run_up = [self._states[0].coasted(-n * self._time_step) for n in range(ticks, -1, -1)]
        actors.spawn(self._run_up[0], present.tolist())
        self._others = Others(actors, self._bodies, self._time_step, others_move)
        names = {actor.id: actors.users[row].name for row, actor in actors.by_row.items()}
        # Listening starts some time after the call, so it has to come before the settling.
        sensor, in_town = actors.attach_collision_sensor(), server.town is not None
        self._opinion = SecondOpinion(sensor, names, self._time_step, in_town)
        self._imposed = ImposedVelocity(
            actors.ego.id, actors.shapes[0], actors.site, self._time_step
        )

    def start(self, on_spawn: OnSpawn | None) -> None:
        """Let the ego settle, call the spawn hook, and run up to the state at time zero."""
        actors, start = self._actors, self._setup.start
        actors.settle(self._time_step)
        self._settled()
        if start.night[0]:
            lights = carla.VehicleLightState.Position | carla.VehicleLightState.LowBeam
            actors.ego.set_light_state(carla.VehicleLightState(lights))
        if on_spawn is not None and self._setup.controllers:
            self._call(on_spawn)
        self._ego = actors.read(self._server.tick(), 0)
        """This is the ego's state as CARLA has it."""
        positions = [self._ego.position]
        for goal in self._run_up[1:-1]:
            self._run_up_to(goal, [])
            positions.append(self._ego.position)
        snapshot = self._run_up_to(
            self._run_up[-1], self._others.commands(self._states, self._in_play)
        )
        self._others.check(snapshot, self._states, 0.0)
        velocity = (self._ego.position - positions[-self._span]) / (self._span * self._time_step)
        self._start_speed_error = abs(velocity - self._states[0].velocity)
        if not is_at(self._ego, self._states[0]) or self._start_speed_error > START_SPEED_TOLERANCE:
            raise BackendError(
                f"the run-up left the ego {abs(self._ego.position - self._states[0].position):.2f}"
                f" m and {self._start_speed_error:.2f} m/s from its initial state"
            )
        self._first_frame = self._frame = snapshot.frame
        self._speeds = [abs(velocity)]
        """These are the ego's speeds in m/s, each from the distance covered in one tick."""

    def _settled(self) -> None:
        """Let a subclass prepare itself once the ego stands on the road."""

    def read_control(self, control: carla.VehicleControl | None) -> Any:
        """Take the controller's latest answer if it is a `VehicleControl`, and None otherwise.

        A subclass that accepts a control returns the `Command` that stands for it.
        """
        if control is not None:
            raise ScenarioError("a carla.VehicleControl needs --scenario-carla-drive=pedals")

    def _call(self, on_spawn: OnSpawn) -> None:
        world, actors = self._server.world, self._actors
        frame = world.get_snapshot().frame
        try:
            actors.adopt(on_spawn(world, actors.ego, self._setup.controllers[0]))
        except Exception:
            # Actors that the hook spawned can be found and destroyed only after a tick.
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
            states, self._in_play = states_of(planned), rows_in_play(planned)
            self._check_ground(states[0])
            commands = self._others.commands(states, self._in_play) + self._follow_jump(states[0])
            snapshot = self._server.tick(commands + self._commands(planned, states[0]))
            self._time, self._frame = planned.time, snapshot.frame
            self._others.check(snapshot, states, self._time)
            last, self._ego = self._ego, self._actors.read(snapshot, 0)
            states[0] = self._expected(states[0])
            self._gap = self._least_gap(states)
            world = self._report(planned, states)
            self._states = states
            speed = abs(self._ego.position - last.position) / self._time_step
            self._speeds.append(speed if self._gap > TOUCHING else math.nan)
            self._opinion.collect(self._first_frame, self._frame)
            self._opinion.check(self._time)
            return world

    @abstractmethod
    def _commands(self, planned: World, goal: State) -> list[Any]:
        """Return the CARLA commands that drive the ego in the coming tick."""

    @abstractmethod
    def _expected(self, goal: State) -> State:
        """Return the state that this tick takes the ego to if it hits nothing."""

    @abstractmethod
    def _report(self, planned: World, states: list[State]) -> World:
        """Return the world to report to the loop.

        `states[0]` is the ego's expected state, which this method may correct in place.
        """

    def _least_gap(self, states: list[State]) -> float:
        solid = [row for row in self._in_play if row and not self._bodies[row].drive_over]
        return least_gap(self._states, states, self._bodies, solid)

    def _check_ground(self, ego: State) -> None:
        """Raise `BackendError` if the ego has left the generated road or the level ground.

        A case can go on for longer, or elsewhere, than its place was chosen for.
        """
        road, town, site = self._server.road, self._server.town, self._actors.site
        if road is not None and not road.holds(ego.position):
            raise BackendError(f"the ego left the generated road at {self._time:.2f} s")
        height = None if town is None else town.height_at(site, ego.position)
        if height is not None and abs(height - site.height) > LEVEL:
            raise BackendError(f"at {self._time:.2f} s the ego reached ground that is not level")

    def _follow_jump(self, goal: State) -> list[Any]:
        """Return the commands that teleport the ego, if a script has put it on a distant path."""
        last = self._states[0]
        reach = max(abs(last.velocity), abs(goal.velocity)) * self._time_step + JUMP
        if abs(goal.position - last.position) <= reach:
            return []
        self._ego = self._states[0] = goal.coasted(-self._time_step)
        return self._imposed.teleport(self._ego)

    def columns(self) -> Mapping[str, Any]:
        with self._server.talking():
            for _ in range(FLUSH_TICKS):
                self._server.tick()
            self._opinion.collect(self._first_frame, self._frame)
            if self._gap < NEARBY:
                self._opinion.wait_for_late_events()
                self._opinion.collect(self._first_frame, self._frame)
        self._opinion.check(self._time, may_be_borne_out=self._gap < -GRAZE)
        span, speeds = self._span, np.array(self._speeds)
        if len(speeds) >= span:
            speeds = np.convolve(speeds, np.full(span, 1 / span), "valid")
        rates = (speeds[span:] - speeds[:-span]) / (span * self._time_step)
        rates = rates[~np.isnan(rates)]
        cast = zip(self._actors.users, self._actors.shapes, strict=True)
        columns: dict[str, Any] = {}
        if (town := self._server.town) is not None:
            columns["carla_place"] = f"{town.name} {Place.of(self._actors.site, self._run_up[-1])}"
        if self.recording is not None:
            columns["carla_recording"] = self.recording
        return columns | {
            "carla_start_speed_error": self._start_speed_error,
            "carla_velocity_share": self._others.share_with_velocity,
            "carla_drive": self.drive,
            "carla_blueprints": ", ".join(f"{user.name}={shape.blueprint}" for user, shape in cast),
            "carla_peak_acceleration": max(0.0, rates.max()) if len(rates) else math.nan,
            "carla_peak_deceleration": max(0.0, -rates.min()) if len(rates) else math.nan,
            "carla_position_error": self._position_error,
            "carla_sensor_time": self._opinion.sensor_time,
        }
