"""Turns runs that were measured on a track into results, by the procedure of simulated ones.

Each series of runs climbs its own ladder. If one of three runs got no response and the next step
has only two, a third of that step is judged. If the sheet shows that such a series was run on, the
steps above count as they were measured. These rules are ours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Columns, take_cases
from scenario_protocol.columns import INJURY_RISK
from scenario_protocol.execution.conclusion import conclude
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.procedure import Procedure
from scenario_protocol.execution.runs import PROTOCOLS_CAR, Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.step_plan import reference_runs
from scenario_protocol.execution.step_runs import StepRuns, needs_no_run
from scenario_protocol.field.track_sheet import ABORT_COLUMNS, OPTIONAL_COLUMNS
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.sheets import Row
from scenario_protocol.results.item import ItemResult
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.loop import simulate
from scenario_protocol.simulation.measures.impact import Impact, impact_columns
from scenario_protocol.simulation.measures.injury import injury_risk
from scenario_protocol.simulation.measures.measurements import INTERVENTION
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.scenes import TARGET
from scenario_protocol.sut.sut import Sut

SPEED_SLACK = 10 * KPH
"""An impact that is this many m/s faster than the test speed is taken for a typing error."""
IN_LINE = 0.05
"""Two headings are in line if the sine of the angle between them is below this."""
_OWN_SPEED, _RELATIVE_SPEED = "ego_impact_speed_kph", "relative_impact_speed_kph"
_SIGNED = ("relative_impact_speed", "min_line_distance", "unwarned_line_distance")


def projected_closing_speed(closing_speed: float, gap: float, deceleration: float) -> float:
    """Return the closing speed in m/s at contact, had the car gone on braking after an abort.

    The arguments are in SI units, at the moment when the driver swerved. The result is 0 if the car
    would have stopped short.
    """
    return math.sqrt(max(max(closing_speed, 0) ** 2 - 2 * deceleration * gap, 0))


class _Series(NamedTuple):
    """The runs of one step, by the number of the series of runs that each belongs to."""

    started: int
    measured: dict[int, Outcomes]
    judged: set[int]
    went_on: bool = False
    """Whether a series that had ended was run on, in this step or lower on the ladder."""

    @property
    def unanswered(self) -> set[int]:
        return {
            number
            for number, run in self.measured.items()
            if run.columns["collided"][0] and not run.columns["intervened"][0]
        }


def _continue(easier: list[_Series], measured: list[Outcomes], judgeable: bool) -> _Series | None:
    """Hand a step's runs to the series that still climb. Return None if its result is missing."""
    started = max((series.started for series in easier), default=0)
    ended = set[int]().union(*(series.unanswered for series in easier)) if judgeable else set()
    if not measured:
        return _Series(started, {}, set(range(started))) if ended else None
    climbing = [number for number in range(started) if number not in ended]
    went_on = bool(ended) and (
        len(measured) > len(climbing) or any(series.went_on for series in easier)
    )
    if went_on or not ended:
        return _Series(len(measured), dict(enumerate(measured)), set(), went_on)
    return _Series(started, dict(zip(climbing, measured, strict=False)), ended)


class Track:
    """Makes results of measured runs. A simulated passive car gives each run its geometry."""

    def __init__(self, steps: Sequence[Step], simulator: Simulator) -> None:
        self._steps, self._simulator, self._energy = steps, simulator, simulator.energy
        self._procedure = Procedure(steps)
        setting = steps[0].scenario.setting
        scenes = Placer().scenes_of([Run.whole(step) for step in steps])
        passive = simulate(
            scenes,
            Conditions(time_step=setting.time_step, energy=self._energy, vehicle=setting.vehicle),
        )
        self._passive = dict(zip(steps, passive.split([1] * len(steps)), strict=True))
        self._impacts: dict[Step, tuple[Impact, int]] = {
            steps[case]: (take_cases(impact, np.array([row])), kinds[row])
            for cases, impact, kinds in passive.impacts
            for row, case in enumerate(cases)
        }
        unsteady = scenes.plan_time[-1, TARGET] > passive.columns["collision_time"]
        self._unsteady = set(compress(steps, unsteady))
        """The steps whose target still changes speed, so that a later contact finds it at
        another.
        """

    def results(self, name: str, runs: Mapping[Step, list[Row]]) -> Iterator[ItemResult]:
        """Yield a result for each step that was run or that the procedure judges, and for no other.

        Every run counts. The runs of a step share its weight, however many there are.
        """
        vehicle, series = replace(PROTOCOLS_CAR, name=name), dict[Step, _Series]()
        references = reference_runs(self._simulator, vehicle, self._steps)
        for step in sorted(self._steps, key=lambda rung: len(self._procedure.prerequisites(rung))):
            easier = [rung for rung in self._procedure.prerequisites(step) if rung in series]
            measured = [Outcomes(self._measure(step, row)) for row in runs.get(step, ())]
            judgeable = bool(needs_no_run(step, self._passive[step])[0])
            if found := _continue([series[rung] for rung in easier], measured, judgeable):
                series[step] = found
                judge = next((rung for rung in easier if series[rung].unanswered), None)
                yield self._conclude(vehicle, step, found, judge, references.get(step))

    def _conclude(
        self,
        vehicle: Sut,
        step: Step,
        runs: _Series,
        judge: Step | None,
        reference: Outcomes | None,
    ) -> ItemResult:
        places = sorted([*runs.measured, *runs.judged])
        judged = np.isin(places, list(runs.judged))
        passive = Outcomes(take_cases(self._passive[step].columns, np.zeros(len(places), np.intp)))
        own, share = None, np.full(len(places), 1 / runs.started)
        if runs.measured:
            own = Outcomes.joined(list(runs.measured.values()))
            own = own.spread(np.flatnonzero(~judged), len(places))
            share[~judged] = (1 - share[judged].sum()) / len(runs.measured)
        if reference is not None:
            reference = Outcomes.joined([reference] * len(places))
        evidence = StepRuns(own, passive, judged, reference=reference).despite_judging(
            np.full(len(places), runs.went_on), judge if runs.went_on or runs.judged else None
        )
        step = replace(step, repetitions=len(places))
        return conclude(vehicle, step, evidence, {"run_share": share})

    def _measure(self, step: Step, row: Row) -> Columns:
        passive = self._passive[step].columns
        columns = Outcomes.blank(1).columns | {
            name: passive[name] for name in ("initial_speed", "closing_speed")
        }
        aborted, intervened = any(map(row.has, ABORT_COLUMNS)), row.flag("intervened")
        values: dict[str, Any] = {"end_reason": "track", "projected": aborted, INJURY_RISK: 0.0}
        if (shed := self._speed_shed(step, row, aborted)) is not None:
            columns |= self._impact(step, row, shed)
            values |= {"collided": True, "collided_with": "target"}
            intervened = shed >= INTERVENTION - 1e-9 if intervened is None else intervened
        elif intervened is None and step not in self._impacts:
            raise row.error("intervened is empty, and it is what this scenario tests")
        values["intervened"] = intervened is not False
        for title, (name, factor) in OPTIONAL_COLUMNS.items():
            given = row.number(title, -math.inf if name in _SIGNED else 0)
            if given is not None and (shed is not None or "impact" not in name):
                values[name] = given * factor
        columns |= {
            name: np.array([value], object if isinstance(value, str) else None)
            for name, value in values.items()
        }
        if shed is not None:
            impact, kind = self._impacts[step]
            masses = impact.ego.mass, impact.other.mass
            columns[INJURY_RISK] = injury_risk(kind, columns["impact_speed"], *masses)
        return columns

    def _speed_shed(self, step: Step, row: Row, aborted: bool) -> float | None:
        """Return how many m/s slower the contact was than the passive car's, or None
        without one.
        """
        passive = {name: column[0] for name, column in self._passive[step].columns.items()}
        contact, own = row.flag("contact"), row.number(_OWN_SPEED, 0)
        relative = row.number(_RELATIVE_SPEED)
        if aborted:
            if contact or own:
                raise row.error("holds both a contact and an abort; keep one")
            along = float(passive["initial_speed"] - passive["closing_speed"])
            at_abort, gap, deceleration = (row.required(name, 0) for name in ABORT_COLUMNS)
            contact, speed = _project(at_abort * KPH, along, gap, deceleration)
            own, relative = speed / KPH, None
        elif contact is None and not (own or relative):
            raise row.error("contact is empty: write yes or no, or give the abort's three values")
        elif contact is False and (own or relative or row.number("impact_speed_kph")):
            raise row.error("has an impact speed, although contact is no")
        if contact is False:
            return None
        if step not in self._impacts:
            raise row.error("has a contact in a step where a car that never reacts has none")
        if relative is not None and (own is None or step in self._unsteady):
            speed, passive_speed = relative * KPH, passive["relative_impact_speed"]
            at_most = max(passive_speed, passive["initial_speed"] * (step in self._unsteady))
        elif own is None:
            raise row.error(f"has a contact, but no {_OWN_SPEED} or {_RELATIVE_SPEED}")
        elif step in self._unsteady and not aborted:
            raise row.error(f"needs {_RELATIVE_SPEED}, since the target's speed changes")
        else:
            speed, passive_speed = own * KPH, passive["ego_impact_speed"]
            at_most = max(passive_speed, passive["initial_speed"])
        if speed > at_most + SPEED_SLACK:
            raise row.error(
                f"an impact at {speed / KPH:g} km/h does not fit a test at {at_most / KPH:g} km/h"
            )
        if relative is not None:
            self._check_relative_speed(step, row, relative * KPH, own)
        return float(passive_speed - speed)

    def _check_relative_speed(self, step: Step, row: Row, speed: float, own: float | None) -> None:
        """Refuse a relative speed that contradicts the ego's own, against a steady target
        in line.
        """
        impact, _ = self._impacts[step]
        turned = float((impact.other.heading - impact.ego.heading)[0])
        if step in self._unsteady or abs(math.sin(turned)) > IN_LINE:
            return
        implied = speed + math.cos(turned) * float(np.hypot(impact.other.vx, impact.other.vy)[0])
        if abs(implied - (max(implied, 0) if own is None else own * KPH)) > SPEED_SLACK:
            raise row.error(
                f"{_RELATIVE_SPEED} of {speed / KPH:g} does not fit: with this target, the ego's "
                f"own speed would be {implied / KPH:.0f} km/h"
            )

    def _impact(self, step: Step, row: Row, shed: float) -> Columns:
        """Return the columns of the passive car's collision, with the ego `shed` m/s slower."""
        impact, _ = self._impacts[step]
        ego = impact.ego
        speed = np.maximum(np.hypot(ego.vx, ego.vy), 1e-9)
        scale = np.maximum(speed - shed, 0) / speed
        slowed = replace(impact, ego=replace(ego, vx=ego.vx * scale, vy=ego.vy * scale))
        columns = impact_columns(slowed, self._energy) | {"contact_offset": np.full(1, np.nan)}
        if step in self._unsteady and row.has(_RELATIVE_SPEED):
            own, relative = row.number(_OWN_SPEED, 0), row.required(_RELATIVE_SPEED)
            columns["ego_impact_speed"] = np.full(1, np.nan if own is None else own * KPH)
            columns["target_impact_speed"] = abs(columns["ego_impact_speed"] - relative * KPH)
        return columns


def _project(
    speed: float, target_along: float, gap: float, deceleration: float
) -> tuple[bool, float]:
    closing = projected_closing_speed(speed - target_along, gap, deceleration)
    if target_along < 0:
        # An oncoming target also hits a car that has stopped.
        return True, max(closing + target_along, 0)
    return closing > 0, closing + target_along
