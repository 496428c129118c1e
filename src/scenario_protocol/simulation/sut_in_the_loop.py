"""The SuT's part of the loop: its sensors, controllers and vehicle, and their measurements."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.simulation.backend import Backend
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.controllers.interface import Controllers
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.measures.comfort import within_comfort_limits
from scenario_protocol.simulation.measures.measurements import Measurements
from scenario_protocol.simulation.measures.trace import Recorder
from scenario_protocol.simulation.motion.actuation import Actuator
from scenario_protocol.simulation.motion.driving import EgoControl
from scenario_protocol.simulation.motion.steering import Steering, turning_of
from scenario_protocol.simulation.perception.imperfect import tracker_of
from scenario_protocol.simulation.perception.snapshot import SensedSnapshot
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State, Turning


class SutInTheLoop(PerCase):
    def __init__(
        self, start: State, conditions: Conditions, controllers: Controllers, traced: Array | None
    ) -> None:
        step = conditions.time_step
        self.controllers, self._conditions = controllers, conditions
        if type(conditions.backend).read_answer is not Backend.read_answer:
            controllers.pass_answers_through(conditions.backend.read_answer)
        self._decision, self._cycle = Decision.none(start.cases), -1
        self.measurements = Measurements(start, conditions.measures, step)
        self.recorder = Recorder(start, traced) if traced is not None and traced.any() else None
        self._tracker = tracker_of(conditions.sensors, conditions.vehicle, start, step)
        self._actuator = Actuator(conditions.vehicle, step, start.cases)
        self._steering = Steering(conditions.vehicle, step)
        self.turning: Turning | None = None
        """How the egos turned at the start of this tick. It is None until some case is steered."""
        self._has_driver = bool(start.scenes.driver_deceleration.any())
        self.measuring = True
        """Whether any case has yet to end. Ended cases may run on, to find late contacts."""

    @property
    def asks_for_braking(self) -> Array:
        """A mask (cases,) of where the current command is a negative acceleration."""
        return self._decision.acceleration < 0

    def act(self, state: State, plan_speed: Array, rows: Array, cases: Array) -> EgoControl:
        """Sense, ask the controllers if their cycle is due, and return the acceleration delivered.

        `cases` are the numbers of the cases that still run, and `rows` are their rows in `state`.
        """
        scenes, perception, conditions = state.scenes, self._tracker.sense(state), self._conditions
        period = conditions.cycle_time or conditions.time_step
        if (cycle := math.floor((state.time + EARLY) / period)) > self._cycle:
            snapshot = SensedSnapshot(state, perception, conditions.vehicle, plan_speed, rows)
            self._cycle, self._decision = cycle, self._decide(snapshot, state, rows, cases)
        decision = self._decision
        if self.measuring or self._has_driver:
            self.measurements.note_decision(state, perception, decision)
        if self.recorder:
            self.recorder.note(state, perception, self._tracker.obstructed(), decision)
        demand, in_force = decision.acceleration, decision.commanded
        if self._has_driver:
            reacts_at = self.measurements.so_far["warning_time"] + scenes.driver_reaction_time
            braking = state.time + EARLY >= reacts_at
            demand = np.where(braking, np.minimum(demand, -scenes.driver_deceleration), demand)
            in_force = in_force | braking
            self.measurements.note_emergency(demand - decision.acceleration)
        self.measurements.commanded |= in_force
        self.measurements.note_blind_activation(
            state, perception, plan_speed, demand, in_force, decision.warning
        )
        return EgoControl(self._actuator.deliver(demand, scenes.grip), in_force)

    def _decide(
        self, snapshot: SensedSnapshot, state: State, rows: Array, cases: Array
    ) -> Decision:
        answer, conditions = self.controllers.decide(snapshot, cases), self._conditions
        if answer.steering is not None and not conditions.backend.can_steer:
            reason = f"the controller steers, and the backend '{conditions.backend.name}' cannot"
            self.controllers.fail(cases[~np.isnan(answer.steering)], Failure(state.time, reason))
            answer.steering = None
        decision = answer.spread(rows, state.cases)
        if decision.comfort is not None:
            decision.comfort &= within_comfort_limits(
                decision.acceleration, state.speed[EGO], conditions.comfort_deceleration
            )
        return decision

    def steer(self, before: State, on_paths: State) -> State:
        command = self._decision.steering
        if command is not None:
            scenes = before.scenes
            is_held = np.maximum(before.distance[EGO], scenes.start[EGO]) < scenes.wheel_held_until
            command = np.where(is_held, np.nan, command)
        if before.turning is None and command is None:
            return on_paths
        self.turning = turning_of(before, self._conditions.vehicle)
        return self._steering.advance(before, self.turning, on_paths, command)
