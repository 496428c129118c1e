"""The stepping loop: sense, decide, actuate, move, find contact, measure, and let cases go."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array, take_cases
from scenario_protocol.scenario.parametrizations import CONSTANT, Parametrization
from scenario_protocol.simulation.actuation import Actuator
from scenario_protocol.simulation.backend import Backend, Episode, EpisodeSetup, KinematicBackend
from scenario_protocol.simulation.conflict_area import ConflictArea
from scenario_protocol.simulation.contact import Contacts, find_contacts
from scenario_protocol.simulation.ending import CHECK_INTERVAL, Referee
from scenario_protocol.simulation.guard import Guard, Supervision
from scenario_protocol.simulation.impact import EnergyModel, plastic_energy
from scenario_protocol.simulation.measures import Measure, Meter
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.pilot import Pilot
from scenario_protocol.simulation.scripting import Scripts
from scenario_protocol.simulation.sensing import EARLY, Tracker
from scenario_protocol.simulation.snapshot import SensedSnapshot
from scenario_protocol.simulation.stage import Stage
from scenario_protocol.simulation.trace import Recorder
from scenario_protocol.simulation.traffic import Traffic
from scenario_protocol.simulation.world import Moment, initial_world
from scenario_protocol.sut.equipment import Sensor, Vehicle


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What all cases of a batch share. Without a controller, the ego is the passive reference."""

    time_step: float
    controller: Callable[[], Any] | None = None
    sensors: Sequence[Sensor] = ()
    vehicle: Vehicle = field(default_factory=Vehicle)
    friction: float = 1.0
    settle_time: float = 1.0
    parametrization: Parametrization = CONSTANT
    backend: Backend = field(default_factory=KinematicBackend)
    energy: EnergyModel = plastic_energy
    measures: Sequence[Measure] = ()
    supervision: Supervision = field(default_factory=Supervision)


def simulate(stage: Stage, conditions: Conditions, traced: Array | None = None) -> Outcomes:
    """Run every case of a stage to its end. `traced` is a mask of the cases to record."""
    start = Moment(initial_world(stage))
    outcomes = Outcomes.blank(stage.cases)
    outcomes.put_start(start)
    guard = Guard(conditions.supervision)
    with ExitStack() as stack:
        system = None
        if conditions.controller is not None:
            stack.enter_context(guard.watching())
            items = np.array([placement.item for placement in stage.placements])[stage.placement]
            pilot = Pilot(conditions.controller, items, guard)
            stack.callback(
                lambda: pilot.close(float(np.nanmax([0, *outcomes.columns["end_time"]])))
            )
            system = _System(start, conditions, pilot, traced)
        controllers = list(system.pilot.controllers.values()) if system else []
        time_limit = float(stage.time_limit.max())
        setup = EpisodeSetup(
            start.world, conditions.time_step, time_limit, conditions.friction, controllers
        )
        episode = stack.enter_context(conditions.backend.spawn(setup))
        batch = _Batch(start, conditions, system, episode, outcomes)
        while batch.moment.stage.cases:
            batch.tick()
        outcomes.put(stage.case, dict(episode.columns()))
    outcomes.put_failures(batch.scripts.failures)
    if system is not None:
        outcomes.put_failures(system.pilot.failures)
        outcomes.batch_failed = system.pilot.batch_failed
        outcomes.output = {max(case, 0): text for case, text in guard.output.items()}
        outcomes.traces = system.recorder.traces() if system.recorder else {}
    return outcomes


class _System:
    """The SuT in the loop: sensors, controller and vehicle, and the instruments that watch it."""

    def __init__(
        self, start: Moment, conditions: Conditions, pilot: Pilot, traced: Array | None
    ) -> None:
        step, grip = conditions.time_step, conditions.friction * GRAVITY
        self.pilot = pilot
        self.meter = Meter(start, conditions.measures)
        self.recorder = Recorder(start, traced) if traced is not None and traced.any() else None
        self._tracker = Tracker(conditions.sensors, start, step)
        self._actuator = Actuator(conditions.vehicle, grip, step, start.stage.cases)
        self._has_driver = bool(start.stage.driver_deceleration.any())

    def act(self, moment: Moment) -> tuple[Array, Array]:
        """The ego's acceleration in this tick, and where a command overrides the speed plan."""
        perception = self._tracker.sense(moment)
        decision = self.pilot.decide(SensedSnapshot(moment, perception))
        self.meter.note_decision(moment, perception, decision)
        if self.recorder:
            self.recorder.note(moment, perception, self._tracker.obstructed(), decision)
        demand, commanded = decision.acceleration, decision.commanded
        if self._has_driver:
            stage = moment.stage
            braking = (
                moment.world.time + EARLY >= self.meter.warning_time + stage.driver_reaction_time
            )
            demand = np.where(braking, np.minimum(demand, -stage.driver_deceleration), demand)
            commanded = commanded | braking
        self.meter.note_command(commanded)
        return self._actuator.deliver(demand), commanded

    def keep(self, rows: Array) -> None:
        for part in (self._tracker, self.pilot, self._actuator, self.meter):
            part.keep(rows)


class _Batch:
    def __init__(
        self,
        start: Moment,
        conditions: Conditions,
        system: _System | None,
        episode: Episode,
        outcomes: Outcomes,
    ) -> None:
        self.moment = start
        self.scripts = Scripts(start, conditions.time_step)
        self._conditions, self._system = conditions, system
        self._episode, self._outcomes = episode, outcomes
        self._area = ConflictArea.at_start(start)
        self._traffic = Traffic(
            start, conditions.parametrization, conditions.time_step, conditions.friction * GRAVITY
        )
        reactive = conditions.parametrization.react is not None
        self._referee = Referee(start, reactive, conditions.settle_time)
        self._ticks = self._failures_seen = 0
        self._check_every = max(round(CHECK_INTERVAL / conditions.time_step), 1)

    def tick(self) -> None:
        system = self._system
        directions = self.scripts.direct(self.moment) if self.scripts else None
        before = directions.moment if directions else self.moment
        ego = system.act(before) if system else None
        self._ticks += 1
        time = self._ticks * self._conditions.time_step
        planned = self._traffic.advance(before, time, self._area, ego, directions)
        after = self.moment = Moment(self._episode.advance(planned))
        contacts = find_contacts(before, after)
        self._area.update(before, after)
        if system:
            system.meter.note_motion(before, after, self._traffic.ego_plan_speed, contacts)
        if endings := self._endings(contacts):
            self._finish(before, endings, contacts)

    def _endings(self, contacts: Contacts | None) -> dict[str, Array]:
        """The rows that end in this tick, by reason. A later reason overrides an earlier one."""
        moment, endings = self.moment, {}
        cases = moment.stage.case
        if self._ticks % self._check_every == 0:
            called_off = np.isin(cases, list(self.scripts.finished)) if self.scripts else False
            late = self._referee.out_of_time(moment, called_off)
            endings["time_limit"] = np.flatnonzero(late)
            endings["script"] = np.flatnonzero(late & called_off)
            endings["safe"] = np.flatnonzero(self._referee.safe(moment, self._area))
        if contacts is not None:
            endings["contact"] = contacts.rows
        failures = self.scripts.failures, self._system.pilot.failures if self._system else {}
        if (failed := sum(map(len, failures))) > self._failures_seen:
            self._failures_seen = failed
            endings["error"] = np.flatnonzero(np.isin(cases, [*failures[0], *failures[1]]))
        return {reason: rows for reason, rows in endings.items() if len(rows)}

    def _finish(self, before: Moment, endings: dict[str, Array], contacts: Contacts | None) -> None:
        stage, system, outcomes = self.moment.stage, self._system, self._outcomes
        ended = np.zeros(stage.cases, bool)
        for reason, rows in endings.items():
            ended[rows] = True
            outcomes.columns["end_reason"][stage.case[rows]] = reason
        rows = np.flatnonzero(ended)
        pet = take_cases(self._area, rows).pet()
        outcomes.put(stage.case[rows], {"end_time": np.asarray(self.moment.world.time), "pet": pet})
        if contacts is not None:
            outcomes.put_contacts(stage, contacts, self._conditions.energy)
            outcomes.columns["pet"][stage.case[contacts.rows]] = np.nan
        remaining = np.flatnonzero(~ended)
        if system:
            outcomes.put(stage.case[rows], system.meter.columns(rows))
            if system.recorder:
                system.recorder.note_end(before, self.moment, ended, contacts)
            system.keep(remaining)
        self.moment = Moment(take_cases(self.moment.world, remaining))
        self._area = take_cases(self._area, remaining)
        self._traffic.keep(remaining)
        self._referee.keep(remaining)
