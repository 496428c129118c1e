"""The stepping loop: sense, decide, actuate, move, find contact, measure, and let cases go."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import cast

import numpy as np

from scenario_protocol.arrays import Array, PerCase, take_cases
from scenario_protocol.formulas import compile_what_pays
from scenario_protocol.simulation.backend import Episode, EpisodeSetup, KinematicBackend
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.end_conditions import (
    CHECK_INTERVAL,
    IMMINENT,
)
from scenario_protocol.simulation.ending import EndRule
from scenario_protocol.simulation.failure import Failure, Unsettled
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.geometry.contact import Contacts, find_contacts
from scenario_protocol.simulation.logbook import Logbook
from scenario_protocol.simulation.measures.lane_keeping import LaneKeeping
from scenario_protocol.simulation.measures.measurements import least
from scenario_protocol.simulation.motion.driving import Drivers, time_without_contact
from scenario_protocol.simulation.motion.scripting import Orders, Scripts
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.scenes import OBJECTS, SceneBatch
from scenario_protocol.simulation.state import State
from scenario_protocol.simulation.sut_in_the_loop import SutInTheLoop

MOST_IDLE_ROWS = 0.2
"""The share of a batch's rows that may belong to finished cases, since dropping them takes time."""


def simulate(scenes: SceneBatch, conditions: Conditions, traced: Array | None = None) -> Outcomes:
    """Run every case of a batch to its end. `traced` is a mask of the cases to record."""
    start = State.initial(scenes)
    failures: dict[int, Failure] = {}
    with ExitStack() as stack:
        system = None
        if conditions.controllers is not None:
            items = np.array([placement.item for placement in scenes.placements])[scenes.placement]
            starting = conditions.controllers(items, scenes.random_key, failures)
            controllers = stack.enter_context(starting)
            system = SutInTheLoop(start, conditions, controllers, traced)
        fresh = system.controllers.objects() if system else []
        limit, friction = float(scenes.time_limit.max()), float(scenes.friction.max())
        setup = EpisodeSetup(
            start,
            conditions.time_step,
            limit,
            friction,
            fresh,
            conditions.case_names,
            scenes.scene(0).map_name,
        )
        episode = stack.enter_context(conditions.backend.spawn(setup))
        outcomes = _Loop(start, conditions, system, episode, failures).run()
        outcomes.put(scenes.case, dict(episode.columns()))
    outcomes.put_failures(failures)
    if system is not None:
        outcomes.drawn_from, outcomes.batch_failed = (
            controllers.drawn_from,
            controllers.batch_failed,
        )
        outcomes.output = {max(case, 0): text for case, text in controllers.output.items()}
        outcomes.traces = system.recorder.traces() if system.recorder else {}
    return outcomes


@dataclass
class _Rows(PerCase):
    """All that the loop keeps for each case, so that one `take_cases` drops the finished ones."""

    state: State
    area: ConflictArea
    drivers: Drivers
    end_rule: EndRule
    lanes: LaneKeeping
    system: SutInTheLoop | None
    active: Array
    """Where the case runs, or has ended and is still watched for a late contact."""


class _Loop:
    def __init__(
        self,
        start: State,
        conditions: Conditions,
        system: SutInTheLoop | None,
        episode: Episode,
        failures: dict[int, Failure],
    ) -> None:
        step, reacts = conditions.time_step, conditions.parametrization.react is not None
        self._conditions, self._episode, self._failures = conditions, episode, failures
        self._scripts = Scripts(start, step, failures)
        self._log = Logbook(start, system.measurements if system else None)
        self._rows = _Rows(
            start,
            ConflictArea(start),
            Drivers(start, conditions.parametrization, step),
            EndRule(start, reacts, conditions.settle_time, passive=system is None),
            LaneKeeping(start, conditions.vehicle),
            system,
            np.ones(start.cases, bool),
        )
        self._active_rows = self._active_cases = np.arange(start.cases)
        self._ticks = self._checks = self._failures_seen = 0
        self._ticks_per_check = max(round(CHECK_INTERVAL / step), 1)
        only_plans = system is None and not reacts and not self._scripts.running
        only_plans &= not self._rows.lanes.any_hands_off
        self._may_skip = only_plans and type(episode).advance is KinematicBackend.advance

    def run(self) -> Outcomes:
        while len(self._active_rows):
            self._tick()
        compile_what_pays()  # A formula that is due holds on to this batch's arrays.
        return self._log.close(self._conditions.energy, self._conditions.with_injury_risk)

    def _tick(self) -> None:
        rows, orders = self._rows, Orders()
        if self._scripts.running:
            rows.state, orders = self._scripts.direct(rows.state, rows.active)
        watched = rows.state.scenes.solid[OBJECTS] & rows.active
        if self._may_skip:
            self._skip_ticks_without_contact(watched)
        before, system = rows.state, rows.system
        running = self._active_rows, self._active_cases
        control = system.act(before, rows.drivers.ego_plan_speed, *running) if system else None
        self._ticks += 1
        planned = rows.drivers.advance(before, self._ticks, rows.area, control, orders)
        planned = system.steer(before, planned) if system else planned
        after = rows.state = cast(State, self._episode.advance(planned))
        contacts = find_contacts(before, after, watched)
        clearance = rows.lanes.clearance(after)
        off_road = None if clearance is None else clearance.off_road(rows.active)
        rows.area.update(before, after)
        check_is_due = self._ticks // self._ticks_per_check > self._checks
        if system and system.measuring:
            system.measurements.note_motion(
                before, after, watched, rows.drivers.ego_plan_speed, contacts
            )
            if clearance is not None:
                system.measurements.note_sideways(system.turning, after, clearance.to_line)
            if check_is_due:
                system.measurements.note_window_end(after)
        has_failed = len(self._failures) > self._failures_seen
        if check_is_due or has_failed or contacts is not None or off_road is not None:
            self._end_cases(before, contacts, off_road, check_is_due)

    def _skip_ticks_without_contact(self, watched: Array) -> None:
        """Of the passive car only its contact counts, so nothing needs to be looked at before."""
        rows = self._rows
        time_left = rows.state.scenes.time_limit.min() - rows.state.time
        free = min(time_without_contact(rows.state, watched), time_left)
        if (ticks := int(free / self._conditions.time_step) - 1) > 0:
            skipped = range(self._ticks + 1, self._ticks + ticks + 1)
            rows.state, self._ticks = rows.drivers.follow_plans(rows.state, skipped), skipped[-1]

    def _end_cases(
        self, before: State, contacts: Contacts | None, off_road: Array | None, check_is_due: bool
    ) -> None:
        rows, state, system = self._rows, self._rows.state, self._rows.system
        running = rows.active & ~rows.end_rule.watched
        leaving, reasons = np.zeros(state.cases, bool), {}
        if contacts is not None:
            leaving[contacts.rows] = True
            reasons["contact"] = leaving & running
            self._log.note_contacts(before, state, contacts)
            too_late = contacts.time > state.scenes.time_limit[contacts.rows] + IMMINENT
            if system is None and too_late.any():
                self._fail_unsettled(contacts.rows[too_late], contacts.time[too_late] - state.time)
        if off_road is not None:
            off_road = off_road & ~leaving
            self._log.note_off_road(state, np.flatnonzero(off_road), ~running[off_road])
            reasons["off_road"], leaving = off_road & running, leaving | off_road
        if check_is_due:
            self._checks = self._ticks // self._ticks_per_check
            ended_by_rule, seen_enough = self._check_rule(running & ~leaving)
            reasons, leaving = reasons | ended_by_rule, leaving | seen_enough
            compile_what_pays()
        if len(self._failures) > self._failures_seen:
            self._failures_seen = len(self._failures)
            failed = np.isin(state.scenes.case, list(self._failures))
            reasons["error"], leaving = failed & running, leaving | failed
        for reason, ended in reasons.items():
            if len(ending := np.flatnonzero(ended)):
                self._log.note_end(
                    state, ending, reason, rows.area, system.measurements if system else None
                )
        ended_now = np.any(list(reasons.values()), axis=0)
        if system and system.recorder:
            system.recorder.note_end(before, state, ended_now, contacts)
        if system:
            system.measuring = bool((running & ~ended_now).any())
        if leaving.any():
            self._let_go(leaving)

    def _check_rule(self, running: Array) -> tuple[dict[str, Array], Array]:
        """Return masks of the cases that end, by reason, and of those that need no further tick."""
        rows, state, system = self._rows, self._rows.state, self._rows.system
        script_is_over = commanded = np.zeros(state.cases, bool)
        if self._scripts.finished:
            script_is_over = np.isin(state.scenes.case, list(self._scripts.finished))
        if system:
            commanded = system.measurements.commanded | (system.measurements.so_far["steered"] > 0)
        found = rows.end_rule.check(
            state, rows.area, script_is_over, commanded, rows.lanes.still_nearing()
        )
        if len(unsettled := np.flatnonzero(found.unsettled & running)):
            self._fail_unsettled(
                unsettled, least(state.truth.ttc, state.scenes.solid[OBJECTS])[unsettled]
            )
        safe, out_of_time = found.safe & running, found.out_of_time & running
        leaving = safe | out_of_time
        if system and self._conditions.watches_for_late_contacts:
            rows.end_rule.watch(state, rows.area, found, leaving & commanded)
            leaving &= ~rows.end_rule.watched
            leaving |= rows.end_rule.seen_enough(
                state, rows.area, found, system.asks_for_braking, rows.active
            )
        reasons = {
            "safe": safe,
            "time_limit": out_of_time & ~script_is_over,
            "script": out_of_time & script_is_over,
        }
        return reasons, leaving

    def _fail_unsettled(self, rows: Array, times_to_contact: Array) -> None:
        state = self._rows.state
        for row, ttc in zip(rows.tolist(), times_to_contact.tolist(), strict=True):
            if self._rows.system is None:
                failure = Unsettled(
                    np.nan,
                    f"the time_limit of {state.scenes.time_limit[row]:g} s ends before a car that "
                    f"never reacts collides, at {state.time + ttc:.1f} s. Raise it",
                )
            else:
                failure = Unsettled(
                    state.time,
                    f"the ego was still on a collision course long after the time limit, {ttc:.0f} "
                    "s from contact. That is no avoided crash: end the approach, or raise "
                    "time_limit to settle it",
                )
            self._failures.setdefault(int(state.scenes.case[row]), failure)

    def _let_go(self, leaving: Array) -> None:
        self._rows.active &= ~leaving
        self._active_rows = np.flatnonzero(self._rows.active)
        self._active_cases = self._rows.state.scenes.case[self._active_rows]
        if 0 < len(self._active_rows) <= (1 - MOST_IDLE_ROWS) * len(leaving):
            self._rows = take_cases(self._rows, self._active_rows)
            self._active_rows = np.arange(len(self._active_rows))
