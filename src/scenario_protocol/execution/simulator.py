"""Simulates steps for a SuT: in full batches, beside the passive reference."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.columns import INJURY_RISK
from scenario_protocol.errors import BackendError, BackendLostError, ScenarioError
from scenario_protocol.execution.batching import in_batches, in_their_order
from scenario_protocol.execution.narrowing import outcomes_after
from scenario_protocol.execution.controls import duration_for
from scenario_protocol.execution.placement import SomeCases, cast_of, place, scenes_of
from scenario_protocol.execution.reruns import rerun_and_compare
from scenario_protocol.execution.step_runs import RerunFinding, StepRuns, needs_no_run
from scenario_protocol.hosting.controllers import BatchLostError
from scenario_protocol.hosting.programs import TooManyCasesError
from scenario_protocol.hosting.starting import controllers_of, most_cases
from scenario_protocol.protocol.equipment_keys import PARTS, changed_sensors, changed_vehicle
from scenario_protocol.protocol.step import Control, Step
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.simulation.backend import Backend, KinematicBackend
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.controllers.seeding import FOR_A_WHOLE_BATCH
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.loop import simulate
from scenario_protocol.simulation.measures.impact import EnergyModel, plastic_energy
from scenario_protocol.simulation.measures.measurements import Measure
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.scenes import SceneBatch
from scenario_protocol.sut.sut import Sut

REPLAYED_CASES = 3
CACHED_CASES = 1_000_000
# Threads would interleave the cases of a SuT that asks not to be.
_ONE_BATCH_AT_A_TIME = threading.Lock()


class _PlacementError(Exception):
    """Some case of a batch makes no scene."""


class StepRequest(NamedTuple):
    step: Step
    ended: Array | None = None
    """The cases whose ladder has ended. They are not run where that can hide no failure."""


@dataclass(kw_only=True)
class Simulator:
    backend: Backend = field(default_factory=KinematicBackend)
    energy: EnergyModel = plastic_energy
    measures: Sequence[Measure] = ()
    supervision: Supervision = field(default_factory=Supervision)
    seed: int = 0
    traces: bool = False
    sampled_traces: int = 0
    """Evenly spread cases of each sweep to record, beside its worst."""
    references: Mapping[str, Sut] = field(default_factory=dict)
    """By the names that scenarios give in `as_safe_as`."""
    clean_perception: bool = False
    """Whatever the protocol's is."""
    watches_for_late_contacts: bool = True
    changeable_parts: Sequence[str] = PARTS
    """The equipment that the keys of a step apply to."""
    _passive: dict[tuple[Step, Body], Outcomes] = field(default_factory=dict)
    _of_references: dict[tuple[Step, Body], Outcomes] = field(default_factory=dict)
    _controls: dict[Hashable, Outcomes] = field(default_factory=dict)
    _program_limits: dict[str, int] = field(default_factory=dict)
    """How many cases each SuT's program has said that it holds."""
    _lost: str = ""
    """The first sentence of why the backend is gone."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_passive": {}, "_of_references": {}, "_controls": {}}

    def run(self, sut: Sut, requests: Sequence[StepRequest], rerun: bool = False) -> list[StepRuns]:
        """Runs steps of one protocol. With `rerun`, a few of their cases are run twice."""
        on_ended_ladders = [request for request in requests if request.ended is not None]
        passive = self.passive_runs(
            sut, [request.step for request in on_ended_ladders], KinematicBackend()
        )
        judged = {step: np.zeros(step.cases, bool) for step, _ in requests}
        judged |= {
            step: ended & needs_no_run(step, passive[step]) for step, ended in on_ended_ladders
        }
        parts = [
            SomeCases(step, np.flatnonzero(~mask))
            for step, mask in judged.items()
            if not mask.all()
        ]
        passive |= self.passive_runs(sut, [part.step for part in parts], self.backend)
        planned = {
            step: [_control_part(step, each, passive[step]) for each in step.controls]
            for step in judged
        }
        keys = {
            (part.step, part.control): self._control_key(sut, part)
            for parts_of_step in planned.values()
            for part in parts_of_step
        }
        new_controls = {
            key: part
            for parts_of_step in planned.values()
            for part in parts_of_step
            if (key := keys[part.step, part.control]) not in self._controls
        }
        traced = [self.traces and part.step.cases == 1 for part in parts]
        together = [*parts, *new_controls.values()]
        found = self.simulate(sut, together, traced + [False] * len(new_controls))
        finding = rerun_and_compare(self, sut, together, found) if rerun else RerunFinding()
        own = {
            part.step: each.spread(part.cases, part.step.cases) if judged[part.step].any() else each
            for part, each in zip(parts, found, strict=False)
        }
        known = self._controls | dict(zip(new_controls, found[len(parts) :], strict=True))
        self._controls |= {key: known[key] for key in new_controls if not known[key].failures}
        controls = {
            step: {each: known[keys[step, each]] for each in step.controls} for step in judged
        }
        if self.traces:
            self._replay_sweeps(sut, {step: each for step, each in own.items() if step.cases > 1})
        compared = self.reference_runs(sut, list(judged))
        return [
            StepRuns(
                own.get(step),
                passive[step],
                judged[step],
                controls[step],
                reference=compared.get(step),
                rerun=finding,
            )
            for step in judged
        ]

    def _control_key(self, sut: Sut, part: SomeCases) -> Hashable:
        """Control runs with the same key show the controller the same, so one stands for all."""
        step, setting = part.step, part.step.scenario.setting
        if self._lost:
            return sut.name, step, part.control
        with suppress(ScenarioError, BackendError):  # The run itself reports these.
            cast = cast_of(step.scenario, setting.ego_of(sut), self.backend.fit)
            (placement,) = place(part, cast, self.seed)
            if not placement.hazards_absent:
                (changes,) = step.by_equipment(part.cases)
                return sut.name, setting.name, changes, pickle.dumps(placement)
        return sut.name, step, part.control

    def passive_runs(self, sut: Sut, steps: list[Step], backend: Backend) -> dict[Step, Outcomes]:
        cache = self._passive if backend is self.backend else {}
        return _cached(
            cache, sut, steps, lambda parts: self.simulate(sut, parts, passive_in=backend)
        )

    def reference_runs(self, sut: Sut, steps: Sequence[Step]) -> dict[Step, Outcomes]:
        """Of the steps that name a reference SuT. It drives a car of this SuT's size."""
        found: dict[Step, Outcomes] = {}
        for name, reference in self.references.items():
            if naming := [step for step in steps if step.scenario.reference == name]:
                setting = naming[0].scenario.setting
                ego = setting.ego_of(sut)
                size = {"length": ego.length, "width": ego.width, "height": ego.height}
                vehicle = replace(setting.vehicle_of(reference), **size, mass=ego.mass)
                # A model of a driver needs no physics, and the backend's time is dear.
                model = replace(self, backend=_Kinematic(self.backend.fit), measures=(), _lost="")
                # Worse sensors or brakes for the reference would lower the bar.
                model = replace(model, clean_perception=True, changeable_parts=())
                drive = partial(model.simulate, replace(reference, vehicle=vehicle))
                found |= _cached(self._of_references, sut, naming, drive)
        return found

    def _replay_sweeps(self, sut: Sut, sweeps: dict[Step, Outcomes]) -> None:
        parts = []
        for step, outcomes in sweeps.items():
            if not outcomes.failures:
                spread = np.linspace(0, step.cases - 1, self.sampled_traces).astype(np.intp)
                parts.append(
                    SomeCases(step, np.union1d(outcomes.worst_first()[:REPLAYED_CASES], spread))
                )
        for part, again in zip(parts, self.simulate(sut, parts, [True] * len(parts)), strict=True):
            sweeps[part.step].traces = {
                int(part.cases[at]): each for at, each in again.traces.items()
            }

    def simulate(
        self,
        sut: Sut,
        parts: Sequence[SomeCases],
        traced: Sequence[bool] | None = None,
        passive_in: Backend | None = None,
    ) -> list[Outcomes]:
        """The outcomes of each part: of the SuT, or of its vehicle alone in `passive_in`."""
        limit = (passive_in or self.backend).batch_size
        if passive_in is None:
            limit = min(most_cases(sut, limit), self._program_limits.get(sut.name, limit))
        try:
            return self._in_batches(sut, parts, traced, passive_in, limit)
        except TooManyCasesError as error:
            self._program_limits[sut.name] = error.most
            return self.simulate(sut, parts, traced, passive_in)

    def _in_batches(
        self,
        sut: Sut,
        parts: Sequence[SomeCases],
        traced: Sequence[bool] | None,
        passive_in: Backend | None,
        limit: int,
    ) -> list[Outcomes]:
        changeable = self._changeable(passive_in)
        pieces: list[list[tuple[Array, Outcomes]]] = [[] for _ in parts]
        for batch in in_batches(parts, changeable, limit):
            chunks = [parts[at]._replace(cases=parts[at].cases[rows]) for at, rows in batch]
            wanted = [bool(traced and traced[at]) for at, _ in batch]
            found = self._batch(sut, chunks, wanted, passive_in)
            for (at, rows), outcomes in zip(batch, found, strict=True):
                pieces[at].append((rows, outcomes))
        return list(map(in_their_order, pieces))

    def _changeable(self, passive_in: Backend | None) -> Sequence[str]:
        return self.changeable_parts if passive_in is None else ["vehicle"]

    def _batch(
        self, sut: Sut, parts: Sequence[SomeCases], traced: list[bool], passive_in: Backend | None
    ) -> list[Outcomes]:
        def run_again(numbers: list[int]) -> list[Outcomes]:
            some = [parts[number] for number in numbers]
            return self._batch(sut, some, [traced[number] for number in numbers], passive_in)

        sizes = [len(part.cases) for part in parts]
        try:
            with _ONE_BATCH_AT_A_TIME if sut.max_batch else nullcontext():
                outcomes = self._attempt(sut, parts, np.repeat(traced, sizes), passive_in)
        except BatchLostError as loss:
            # A hang counts once, and not again for each run that narrows it down.
            if loss.hung and (len(parts) == 1 or not loss.suspects):
                self.supervision.hangs[sut.name] += 1
            return outcomes_after(loss, sizes, run_again)
        except _PlacementError as error:
            if len(parts) > 1:
                return self._without_faulty_scenes(sut, parts, run_again)
            outcomes = Outcomes.failed(sum(sizes), Failure(np.nan, str(error)))
        except (BackendError, ScenarioError) as error:
            if isinstance(error, BackendLostError):
                self._lost = self._lost or str(error).partition(". ")[0]
            outcomes = Outcomes.failed(sum(sizes), Failure(np.nan, str(error)))
        if self._needs_seeds_for_each_case(sut, outcomes):
            return self._batch(sut, parts, traced, passive_in)
        if outcomes.batch_failed and len(parts) > 1:
            return [run_again([number])[0] for number in range(len(parts))]
        return outcomes.split(sizes)

    def _needs_seeds_for_each_case(self, sut: Sut, outcomes: Outcomes) -> bool:
        """Notes the generators that a SuT has drawn from. True if this batch has to run again."""
        known = self.supervision.draws.setdefault(sut.name, set())
        if most_cases(sut, self.backend.batch_size) == 1 or outcomes.drawn_from <= known:
            return False
        known |= outcomes.drawn_from
        # A fault that came by chance did happen, so it is not tried again.
        return FOR_A_WHOLE_BATCH not in known and not outcomes.failures

    def _without_faulty_scenes(
        self, sut: Sut, parts: Sequence[SomeCases], run: Callable[[list[int]], list[Outcomes]]
    ) -> list[Outcomes]:
        """The parts that make no scene fail, and the others run together."""
        found: dict[int, Outcomes] = {}
        for number, part in enumerate(parts):
            try:
                self._scenes(sut, [part])
            except _PlacementError as error:
                found[number] = Outcomes.failed(len(part.cases), Failure(np.nan, str(error)))
        sound = [number for number in range(len(parts)) if number not in found]
        # A layout whose fault does not recur would otherwise be tried for ever.
        for group in [sound] if found else [[number] for number in sound]:
            found |= zip(group, run(group) if group else [], strict=True)
        return [found[number] for number in range(len(parts))]

    def _scenes(self, sut: Sut, parts: Sequence[SomeCases]) -> SceneBatch:
        ego = parts[0].step.scenario.setting.ego_of(sut)
        casts = [cast_of(part.step.scenario, ego, self.backend.fit) for part in parts]
        try:
            return scenes_of(parts, casts, self.seed)
        except ScenarioError as error:
            raise _PlacementError(str(error)) from None

    def _attempt(
        self, sut: Sut, parts: Sequence[SomeCases], traced: Array, passive_in: Backend | None
    ) -> Outcomes:
        if self._lost:
            raise BackendLostError(f"not run: {self._lost}")
        setting = parts[0].step.scenario.setting
        (changes,) = parts[0].step.by_equipment(parts[0].cases[:1], self._changeable(passive_in))
        conditions = Conditions(
            time_step=setting.time_step,
            settle_time=setting.settle_time,
            parametrization=parts[0].parametrization,
            backend=passive_in or self.backend,
            energy=self.energy,
            watches_for_late_contacts=self.watches_for_late_contacts,
            with_injury_risk=all(each.name != INJURY_RISK for each in self.measures),
            vehicle=changed_vehicle(setting.vehicle_of(sut), changes),
        )
        if type(conditions.backend) is not KinematicBackend:  # Naming a large batch takes time.
            driver = "passive" if passive_in else sut.name
            names = [name for part in parts for name in part.names(driver)]
            conditions = replace(conditions, case_names=names)
        if passive_in is None:
            conditions = replace(
                conditions,
                controllers=controllers_of(sut, self.supervision),
                cycle_time=setting.cycle_time_of(sut),
                comfort_deceleration=setting.comfort_deceleration,
                sensors=changed_sensors(setting.sensors_of(sut, self.clean_perception), changes),
                measures=self.measures,
            )
        return simulate(self._scenes(sut, parts), conditions, traced)


class _Kinematic(KinematicBackend):
    """With another backend's sizes."""

    def __init__(self, fit: Callable[[Body], Body]) -> None:
        self._fit = fit

    def fit(self, body: Body) -> Body:
        return self._fit(body)


def _control_part(step: Step, control: Control, passive: Outcomes) -> SomeCases:
    collision_time = float(passive.columns["collision_time"][control.case])
    duration = duration_for(collision_time, step.scenario.time_limit)
    return SomeCases(step, np.array([control.case]), control, duration)


def _cached(
    cache: dict[tuple[Step, Body], Outcomes],
    sut: Sut,
    steps: list[Step],
    simulate: Callable[[list[SomeCases]], list[Outcomes]],
) -> dict[Step, Outcomes]:
    """Runs that all SuTs with the same body can share."""
    if not steps:
        return {}
    ego = steps[0].scenario.setting.ego_of(sut)
    found = {step: cache[step, ego] for step in steps if (step, ego) in cache}
    missing = [SomeCases.whole(step) for step in steps if step not in found]
    room = CACHED_CASES - sum(step.cases for step, _ in list(cache))
    for (step, *_), each in zip(missing, simulate(missing), strict=True):
        found[step] = each
        if not each.failures and (room := room - step.cases) >= 0:
            cache[step, ego] = each
    return found
