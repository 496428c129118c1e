"""The stepping loop: sense, decide, actuate, move, find contact, measure, and let cases go."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array, take_cases
from scenario_protocol.scenario.parametrizations import CONSTANT, Parametrization
from scenario_protocol.simulation.backend import Backend, Episode, EpisodeSetup, KinematicBackend
from scenario_protocol.simulation.controllers.calls import Pilot
from scenario_protocol.simulation.controllers.watching import Guard, Supervision
from scenario_protocol.simulation.ending import (
    CHECK_INTERVAL,
    FOLLOW_TIME,
    GRACE,
    IMMINENT,
    Referee,
)
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.geometry.contact import Contacts, find_contacts
from scenario_protocol.simulation.measures.impact import EnergyModel, plastic_energy
from scenario_protocol.simulation.measures.measurements import Measure, Meter
from scenario_protocol.simulation.measures.trace import Recorder
from scenario_protocol.simulation.motion.actuation import Actuator
from scenario_protocol.simulation.motion.driving import Traffic
from scenario_protocol.simulation.motion.scripting import Scripts
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.perception.snapshot import SensedSnapshot
from scenario_protocol.simulation.perception.tracking import EARLY, Tracker
from scenario_protocol.simulation.scenes import SceneBatch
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


def simulate(scenes: SceneBatch, conditions: Conditions, traced: Array | None = None) -> Outcomes:
    """Run every case of a scenes to its end. `traced` is a mask of the cases to record."""
    start = Moment(initial_world(scenes))
    outcomes = Outcomes.blank(scenes.cases)
    outcomes.put_start(start)
    guard = Guard(conditions.supervision)
    with ExitStack() as stack:
        system = None
        if conditions.controller is not None:
            stack.enter_context(guard.watching())
            items = np.array([placement.item for placement in scenes.placements])[scenes.placement]
            pilot = Pilot(conditions.controller, items, guard)
            stack.callback(
                lambda: pilot.close(float(np.nanmax([0, *outcomes.columns["end_time"]])))
            )
            system = _System(start, conditions, pilot, traced)
        controllers = list(system.pilot.controllers.values()) if system else []
        time_limit = float(scenes.time_limit.max())
        setup = EpisodeSetup(
            start.world, conditions.time_step, time_limit, conditions.friction, controllers
        )
        episode = stack.enter_context(conditions.backend.spawn(setup))
        batch = _Batch(start, conditions, system, episode, outcomes)
        while batch.moment.scenes.cases:
            batch.tick()
        outcomes.put(scenes.case, dict(episode.columns()))
    outcomes.put_failures(batch.unsettled | batch.scripts.failures)
    if system is not None:
        outcomes.put_failures(system.pilot.failures)
        outcomes.inputs = guard.inputs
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
        self._actuator = Actuator(conditions.vehicle, grip, step, start.scenes.cases)
        self._has_driver = bool(start.scenes.driver_deceleration.any())

    def act(self, moment: Moment) -> tuple[Array, Array]:
        """The ego's acceleration in this tick, and where a command overrides the speed plan."""
        perception = self._tracker.sense(moment)
        decision = self.pilot.decide(SensedSnapshot(moment, perception))
        self.meter.note_decision(moment, perception, decision)
        if self.recorder:
            self.recorder.note(moment, perception, self._tracker.obstructed(), decision)
        demand, commanded = decision.acceleration, decision.commanded
        if self._has_driver:
            scenes = moment.scenes
            braking = (
                moment.world.time + EARLY >= self.meter.warning_time + scenes.driver_reaction_time
            )
            demand = np.where(braking, np.minimum(demand, -scenes.driver_deceleration), demand)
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
        self._referee = Referee(start, reactive, conditions.settle_time, passive=system is None)
        self.unsettled: dict[int, Failure] = {}
        self._followed_until = np.full(start.scenes.cases, np.nan)
        """For a case that has ended, and whose ego is still watched."""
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
        self._end_cases(before, contacts)

    def _end_cases(self, before: Moment, contacts: Contacts | None) -> None:
        due = self._ticks % self._check_every == 0
        failures = self.scripts.failures, self._system.pilot.failures if self._system else {}
        newly_failed = sum(map(len, failures)) > self._failures_seen
        if not (due or newly_failed or contacts is not None):
            return
        scenes, time = self.moment.scenes, self.moment.world.time
        running = np.isnan(self._followed_until)
        reasons: dict[str, Array] = {}
        leaving, follow = np.zeros((2, scenes.cases), bool)
        if due:
            called_off = np.isin(scenes.case, list(self.scripts.finished))
            commanded = self._system.meter.commanded if self._system else np.zeros_like(running)
            found = self._referee.check(self.moment, self._area, called_off, commanded)
            reasons = {name: getattr(found, name) for name in ("time_limit", "script", "safe")}
            reasons["error"] = found.unsettled
            self._fail_unsettled(found.unsettled & running)
            follow = found.could_drive_on & commanded & ~found.unsettled
            leaving = time + EARLY >= self._followed_until + GRACE * found.on_course
        at_once = np.zeros(scenes.cases, bool)
        if contacts is not None:
            at_once[contacts.rows] = True
            reasons["contact"] = at_once.copy()
            self._note_contacts(contacts, running[contacts.rows])
        if newly_failed:
            self._failures_seen = sum(map(len, failures))
            reasons["error"] = np.isin(scenes.case, [*failures[0], *failures[1], *self.unsettled])
            at_once |= reasons["error"]
        ended = np.any(list(reasons.values()), axis=0) & running
        if ended.any():
            self._record(before, reasons, ended, contacts)
        self._followed_until[ended & follow] = time + FOLLOW_TIME
        if (leaving := leaving | at_once | (ended & ~follow)).any():
            self._keep(np.flatnonzero(~leaving))

    def _fail_unsettled(self, unsettled: Array) -> None:
        scenes, time = self.moment.scenes, self.moment.world.time
        for row in np.flatnonzero(unsettled).tolist():
            ttc = self.moment.truth.ttc[:, row][scenes.solid[1:, row]].min()
            if self._system is None:
                self._refuse_time_limit(row, time + ttc)
            else:
                self.unsettled[int(scenes.case[row])] = Failure(
                    time,
                    f"the ego was still on a collision course long after the time limit, "
                    f"{ttc:.0f} s from contact. That is no avoided crash: end the approach, or "
                    "raise time_limit to settle it",
                )

    def _refuse_time_limit(self, row: int, collision_time: float) -> None:
        scenes = self.moment.scenes
        self.unsettled[int(scenes.case[row])] = Failure(
            np.nan,
            f"the time_limit of {scenes.time_limit[row]:g} s ends before a car that never reacts "
            f"collides, at {collision_time:.1f} s. Raise it",
        )

    def _note_contacts(self, contacts: Contacts, in_time: Array) -> None:
        scenes = self.moment.scenes
        self._outcomes.put_late_contacts(scenes, contacts.only(~in_time))
        self._outcomes.put_contacts(scenes, contacts.only(in_time), self._conditions.energy)
        if self._system is None:
            too_late = contacts.time > scenes.time_limit[contacts.rows] + IMMINENT
            for row, time in zip(contacts.rows[too_late], contacts.time[too_late], strict=True):
                self._refuse_time_limit(row, time)

    def _record(
        self, before: Moment, reasons: dict[str, Array], ended: Array, contacts: Contacts | None
    ) -> None:
        """A later reason overrides an earlier one."""
        scenes, system, outcomes = self.moment.scenes, self._system, self._outcomes
        for reason, mask in reasons.items():
            outcomes.columns["end_reason"][scenes.case[mask & ended]] = reason
        clear = np.flatnonzero(ended & ~outcomes.columns["collided"][scenes.case])
        pet, time = take_cases(self._area, clear).pet(), np.asarray(self.moment.world.time)
        outcomes.put(scenes.case[clear], {"end_time": time, "pet": pet})
        if system:
            outcomes.put(scenes.case[ended], system.meter.columns(np.flatnonzero(ended)))
            if system.recorder:
                system.recorder.note_end(before, self.moment, ended, contacts)

    def _keep(self, rows: Array) -> None:
        if self._system:
            self._system.keep(rows)
        self.moment = Moment(take_cases(self.moment.world, rows))
        self._area = take_cases(self._area, rows)
        self._followed_until = self._followed_until.take(rows)
        self._traffic.keep(rows)
        self._referee.keep(rows)
