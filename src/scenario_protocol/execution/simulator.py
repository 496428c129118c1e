"""Simulates runs of any role: shares equal ones, packs the rest into batches, and retries."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.columns import INJURY_RISK
from scenario_protocol.errors import BackendError, BackendLostError, ScenarioError
from scenario_protocol.execution.batching import in_their_order, pack
from scenario_protocol.execution.narrowing import Loss, narrow_down
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.runs import Run
from scenario_protocol.hosting.controllers import BatchLostError
from scenario_protocol.hosting.programs import TooManyCasesError
from scenario_protocol.hosting.starting import controllers_of, most_cases
from scenario_protocol.protocol.equipment_keys import Changes, changed_sensors, changed_vehicle
from scenario_protocol.simulation.backend import Backend, KinematicBackend
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.controllers.seeding import NOT_YET_SEEDED
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.loop import simulate
from scenario_protocol.simulation.measures.impact import EnergyModel, plastic_energy
from scenario_protocol.simulation.measures.measurements import Measure
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.sut import Sut

MOST_SHARED_CASES = 1_000_000
# Threads would interleave the cases of a SuT that asks not to be.
_ONE_BATCH_AT_A_TIME = threading.Lock()
_KINEMATIC = KinematicBackend()


class _Piece(NamedTuple):
    """The part of a run that goes into one batch."""

    number: int
    """The position of the run among all that were asked for."""
    positions: Array
    """The positions of the piece's cases among those of its run."""
    changes: Changes
    limit: int


@dataclass(kw_only=True)
class Simulator:
    """The backend and the settings with which all runs of a session are simulated."""

    backend: Backend = field(default_factory=KinematicBackend)
    energy: EnergyModel = plastic_energy
    measures: Sequence[Measure] = ()
    supervision: Supervision = field(default_factory=Supervision)
    seed: int = 0
    references: Mapping[str, Sut] = field(default_factory=dict)
    """The SuTs that scenarios name in `as_safe_as`, by those names."""

    def __post_init__(self) -> None:
        self.placer = Placer(self.backend.fit, self.seed)
        self._shared: dict[Hashable, Outcomes] = {}
        self._shared_cases = 0
        self._program_limits: dict[str, int] = {}
        """The most cases that each SuT's program has said it can hold, by the SuT's name."""
        self._lost = ""
        """The first sentence of why the backend is gone. It is empty while the backend works."""

    def __getstate__(self) -> dict[str, Any]:
        fresh = {"placer": Placer(self.backend.fit, self.seed), "_shared": {}, "_shared_cases": 0}
        return vars(self) | fresh

    def simulate(self, runs: Sequence[Run]) -> list[Outcomes]:
        """Return the outcomes of each run. A fault is not raised, but listed in their failures."""
        keys = [self._sharing_key(run) or number for number, run in enumerate(runs)]
        new = {key: run for key, run in zip(keys, runs, strict=True) if key not in self._shared}
        found = dict(zip(new, self._in_batches(list(new.values())), strict=True))
        for key, outcomes in found.items():
            has_room = self._shared_cases + outcomes.cases <= MOST_SHARED_CASES
            if isinstance(key, tuple) and has_room and not outcomes.failures:
                self._shared[key] = outcomes
                self._shared_cases += outcomes.cases
        return [found[key] if key in found else self._shared[key] for key in keys]

    def _sharing_key(self, run: Run) -> tuple[Hashable, ...] | None:
        """Return a key that is equal for runs with equal outcomes, or None if this one is not
        shared.
        """
        step, setting = run.step, run.step.scenario.setting
        if not run.role.is_shared or self._lost:
            return None
        driver = run.sut.name if run.role.has_controller else None
        if run.control is None:
            return run.role, driver, setting.ego_of(run.sut), step, run.cases.tobytes()
        with suppress(ScenarioError, BackendError):  # The run itself reports these.
            (placement,) = self.placer.place(run)
            if not placement.hazards_absent:
                (changes,) = step.by_equipment(run.cases)
                return run.role, driver, setting.name, changes, pickle.dumps(placement)
        return None

    def _in_batches(self, runs: Sequence[Run]) -> list[Outcomes]:
        def conditions_of(piece: _Piece) -> Hashable:
            run = runs[piece.number]
            role = replace(run.role, is_shared=False)
            return (
                id(run.sut),
                role,
                run.step.scenario.setting,
                run.parametrization.name,
                piece.changes,
            )

        batches = pack(
            self._pieces(runs),
            key=conditions_of,
            size=lambda piece: len(piece.positions),
            limit=lambda piece: piece.limit,
        )
        found: list[list[tuple[Array, Outcomes]]] = [[] for _ in runs]
        try:
            for batch in batches:
                together = [runs[piece.number].only(piece.positions) for piece in batch]
                for piece, outcomes in zip(batch, self._batch(together), strict=True):
                    found[piece.number].append((piece.positions, outcomes))
        except TooManyCasesError as error:
            self._program_limits[together[0].sut.name] = error.most
            return self._in_batches(runs)
        return list(map(in_their_order, found))

    def _pieces(self, runs: Sequence[Run]) -> Iterator[_Piece]:
        for number, run in enumerate(runs):
            limit = self._most_cases(run)
            for changes, rows in run.step.by_equipment(
                run.cases, run.role.changeable_parts
            ).items():
                # A step is cut at the same places whatever its neighbours, so that the cases which
                # a batch controller's fault takes with it do not depend on the selection.
                for first in range(0, len(rows), limit):
                    yield _Piece(number, rows[first : first + limit], changes, limit)

    def _backend_of(self, run: Run) -> Backend:
        return self.backend if run.role.uses_backend else _KINEMATIC

    def _most_cases(self, run: Run) -> int:
        limit = self._backend_of(run).batch_size
        if not run.role.has_controller:
            return limit
        return min(most_cases(run.sut, limit), self._program_limits.get(run.sut.name, limit))

    def _batch(self, runs: Sequence[Run]) -> list[Outcomes]:
        """Simulate runs with equal conditions together, and narrow down a failure of them all."""
        sizes = [len(run.cases) for run in runs]
        with _ONE_BATCH_AT_A_TIME if runs[0].sut.max_batch else nullcontext():
            found = self._attempt(runs)
        if isinstance(found, Loss):
            return narrow_down(
                found, sizes, lambda numbers: self._batch([runs[n] for n in numbers])
            )
        self.supervision.draws.setdefault(runs[0].sut.name, set()).update(found.drawn_from)
        if any(failure.reason == NOT_YET_SEEDED for failure in found.failures.values()):
            return self._batch(runs)
        return found.split(sizes)

    def _attempt(self, runs: Sequence[Run]) -> Outcomes | Loss:
        sizes = [len(run.cases) for run in runs]
        try:
            if self._lost:
                raise BackendLostError(f"not run: {self._lost}")
            conditions = self._conditions(runs)
            try:
                scenes = self.placer.scenes_of(runs)
            except ScenarioError as error:
                if len(runs) > 1 and (faulty := self._cases_without_a_scene(runs)):
                    return Loss(Failure(np.nan, str(error)), faulty, is_certain=True)
                raise
            outcomes = simulate(scenes, conditions, np.repeat([run.traced for run in runs], sizes))
        except BatchLostError as loss:
            # A hang counts once, and not again for each run that narrows it down.
            if loss.hung and (len(runs) == 1 or not loss.suspects):
                self.supervision.hangs[runs[0].sut.name] += 1
            return Loss(loss.failure, loss.suspects)
        except (BackendError, ScenarioError) as error:
            if isinstance(error, BackendLostError):
                self._lost = self._lost or str(error).partition(". ")[0]
            outcomes = Outcomes.failed(sum(sizes), Failure(np.nan, str(error)))
        if outcomes.batch_failed and len(runs) > 1:
            return Loss(next(iter(outcomes.failures.values())), range(sum(sizes)))
        return outcomes

    def _cases_without_a_scene(self, runs: Sequence[Run]) -> list[int]:
        """For each run that cannot be placed by itself, return its first position in the batch."""
        faulty, first = [], 0
        for run in runs:
            try:
                self.placer.scenes_of([run])
            except ScenarioError:
                faulty.append(first)
            first += len(run.cases)
        return faulty

    def _conditions(self, runs: Sequence[Run]) -> Conditions:
        first = runs[0]
        sut, role, setting = first.sut, first.role, first.step.scenario.setting
        (changes,) = first.step.by_equipment(first.cases[:1], role.changeable_parts)
        measures = self.measures if role.has_plugins_measures else ()
        conditions = Conditions(
            time_step=setting.time_step,
            settle_time=setting.settle_time,
            parametrization=first.parametrization,
            backend=self._backend_of(first),
            energy=self.energy,
            watches_for_late_contacts=role.watches_for_late_contacts,
            with_injury_risk=all(measure.name != INJURY_RISK for measure in measures),
            vehicle=changed_vehicle(setting.vehicle_of(sut), changes),
        )
        if type(conditions.backend) is not KinematicBackend:  # Naming a large batch takes time.
            names = [name for run in runs for name in run.case_names()]
            conditions = replace(conditions, case_names=names)
        if not role.has_controller:
            return conditions
        return replace(
            conditions,
            controllers=controllers_of(sut, self.supervision),
            cycle_time=setting.cycle_time_of(sut),
            comfort_deceleration=setting.comfort_deceleration,
            sensors=changed_sensors(setting.sensors_of(sut, role.clean_perception), changes),
            measures=measures,
        )
