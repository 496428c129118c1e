"""A run of some protocols for some SuTs: its items, its manifest, and the result of each item."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from scenario_protocol.columns import MADE_OF_REQUIREMENTS, limitable
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.execution.conclusion import conclude
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.procedure import Procedure
from scenario_protocol.execution.runner import PlannedItem, Runner
from scenario_protocol.execution.sampling import change_since, common_samples
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.space import Region, regions_of
from scenario_protocol.execution.step_plan import StepPlan
from scenario_protocol.execution.step_runs import StepRuns
from scenario_protocol.protocol.expansion import expand, notes_on, read_step_tables
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.protocol.schema import MAX_TIME_STEP, MIN_TIME_STEP
from scenario_protocol.protocol.step import Step, check_equipment_keys
from scenario_protocol.reading.text import choose, fold
from scenario_protocol_realism.rating import Rater
from scenario_protocol.registry import Registry
from scenario_protocol.results import provenance
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.record import Manifest
from scenario_protocol.results.source import source_hash
from scenario_protocol.scenario.layouts.built_in import PREFIX
from scenario_protocol.scoring.gates import Gate, check_metrics, parse_gate
from scenario_protocol.scoring.verdict import Rules
from scenario_protocol.results.weights import Weights
from scenario_protocol.simulation.backend import Backend, KinematicBackend
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.sut.sensor_errors import PERCEPTIONS
from scenario_protocol.sut.sut import Sut

MAX_ITEMS = 50_000
MAX_CASES = 10_000_000
SEARCH_BUDGET = 500
REALISM_SAMPLE = 24


@dataclass(frozen=True, kw_only=True)
class Options:
    backend: str | Backend = "kinematic"
    exhaustive: bool = False
    weights: Weights = field(default_factory=lambda: Weights(name="uniform"))
    parametrizations: Sequence[str] = ()
    time_step: float | None = None
    perception: str | None = None
    seed: int = 0
    repeat: int = 1
    max_items: int = MAX_ITEMS
    max_cases: int = MAX_CASES
    traces: bool = False
    stored: bool = False
    """The results go to a directory, and may be resumed or merged."""
    realism: bool = False
    realism_models: Path | None = None
    falsify: bool = False
    falsify_budget: int = SEARCH_BUDGET
    falsify_clause: str | None = None
    supervision: Supervision = field(default_factory=Supervision)

    def __post_init__(self) -> None:
        if self.time_step is not None and not MIN_TIME_STEP <= self.time_step <= MAX_TIME_STEP:
            limits = f"from {MIN_TIME_STEP:g} to {MAX_TIME_STEP:g} s"
            raise ScenarioError(f"the time step must be {limits}, not {self.time_step:g}")
        if self.perception is not None:
            choose("perception", self.perception, PERCEPTIONS)
        for name in ("repeat", "max_items", "max_cases", "falsify_budget"):
            if (value := getattr(self, name)) < 1:
                raise ScenarioError(f"{name.replace('_', '-')} must be at least 1, not {value}")


def plan_steps(
    protocols: Sequence[Protocol], registry: Registry, options: Options, suts: int = 1
) -> dict[Protocol, list[Step]]:
    """Each protocol's steps. A run that is too large is refused before any step is made."""
    names = [fold(protocol.name) for protocol in protocols]
    for protocol in protocols:
        if names.count(fold(protocol.name)) > 1:
            raise ScenarioError(f"two protocols are called '{protocol.name}'")
    parts = registry.layouts, registry.parametrizations, options.time_step, options.parametrizations
    tables = {
        protocol: read_step_tables(protocol, *parts, options.perception) for protocol in protocols
    }
    for what, factor, limit in (
        ("items", 1, options.max_items),
        ("cases", options.repeat, options.max_cases),
    ):
        total = (
            suts * factor * sum(getattr(table, what) for each in tables.values() for table in each)
        )
        if total > limit:
            raise ScenarioError(
                f"{', '.join(each.source for each in protocols)}: the run expands to {total:,} "
                f"{what}, "
                f"beyond the limit of {limit:,}. Narrow it, or raise --scenario-max-{what}"
            )
    return {protocol: expand(each, options.repeat) for protocol, each in tables.items()}


def references_of(steps: Iterable[Step], registry: Registry) -> dict[str, Sut]:
    """The SuTs that these steps name in `as_safe_as`, by those names."""
    found: dict[str, Sut] = {}
    for scenario in dict.fromkeys(step.scenario for step in steps):
        if (name := scenario.reference) is not None:
            with located(f"{scenario.setting.source}: as_safe_as"):
                found[name] = found.get(name) or registry.reference(name, Path.cwd())
                scenario.setting.cycle_time_of(found[name])
    return found


def check_columns(steps: Sequence[Step], measures: Sequence[str], open_ended: bool = False) -> None:
    """`open_ended`: the backend may add columns, so unknown names wait for the results."""
    if taken := set(measures) & _keys_of(steps):
        raise ScenarioError(f"a measure cannot be called '{min(taken)}': that column is built in")
    known = [name for name in limitable(measures) if name not in MADE_OF_REQUIREMENTS]
    for scenario in dict.fromkeys(step.scenario for step in steps):
        with located(f"{scenario.setting.source}: scenario '{scenario.name}'"):
            for each in (*scenario.requirements, *scenario.bands):
                if fold(each.column or "").startswith(PREFIX) and each.plain_column in measures:
                    raise ScenarioError(
                        f"needs the built-in column '{each.plain_column}', which a plugin's "
                        "measure has replaced. Rename that measure"
                    )
            for name in () if open_ended else scenario.columns:
                choose("column", name, [*known, *_keys_of(steps)])


def _keys_of(steps: Iterable[Step]) -> set[str]:
    return {key for step in steps for key in (*step.values, *(axis.key for axis in step.sweep))}


class Campaign:
    def __init__(
        self,
        protocols: Sequence[Protocol],
        suts: Sequence[Sut],
        registry: Registry,
        options: Options,
    ) -> None:
        self.suts, self._options, self._registry = suts, options, registry
        self._steps = plan_steps(protocols, registry, options, len(suts))
        self._rater = Rater(options.realism_models) if options.realism else None
        self._every_step = every_step = [step for steps in self._steps.values() for step in steps]
        self.simulator = Simulator(
            references=references_of(every_step, registry),
            backend=registry.backend(options.backend),
            energy=registry.ask("pytest_scenario_impact_energy"),
            measures=registry.measures(),
            supervision=options.supervision,
            seed=options.seed,
        )
        self._new_plan = partial(
            StepPlan,
            traces=options.traces or options.realism,
            sampled_traces=REALISM_SAMPLE * options.realism,
        )
        self._measures = [each.name for each in self.simulator.measures]
        self._backend_adds_columns = type(self.simulator.backend) is not KinematicBackend
        check_columns(every_step, self._measures, self._backend_adds_columns)
        self._regions: dict[Step, list[Region]] = {}
        self.items: list[PlannedItem] = []
        # Another backend's sizes are not known until its server is asked, which has to wait.
        placer = Placer() if self._backend_adds_columns else self.simulator.placer
        for steps in self._steps.values():
            setting = steps[0].scenario.setting
            for sut in suts:
                setting.cycle_time_of(sut)
                check_equipment_keys(steps, sut)
            for sut in {setting.ego_of(sut): sut for sut in suts}.values():
                placer.check(steps, sut)
            chosen = self._searches(steps) if options.falsify else steps
            procedure = Procedure(chosen)
            self.items += [PlannedItem(sut, step, procedure) for sut in suts for step in chosen]
        if not self.items:
            raise ScenarioError(f"no requirement has '{options.falsify_clause}' in its clause")
        if (
            options.falsify
            and (total := len(self.items) * options.falsify_budget) > options.max_cases
        ):
            raise ScenarioError(
                f"the search comes to {total:,} cases, beyond the limit of {options.max_cases:,}. "
                "Lower --scenario-falsify-budget, or raise --scenario-max-cases"
            )
        self._runner = Runner(self.simulator)
        self._selected: Sequence[PlannedItem] = ()
        self._reused: dict[str, ItemResult] = {}
        self._lack_common_samples: set[str] = set()
        """The names of the SuTs whose next result has to carry them."""

    def _searches(self, steps: list[Step]) -> list[Step]:
        """One stand-in step for each scenario and parametrization."""
        from scenario_protocol.execution.falsification import (
            property_of,  # Hypothesis is slow to import
        )

        sections: dict[tuple[str, str], list[Step]] = {}
        for step in steps:
            if property_of(step, self._options.falsify_clause):
                sections.setdefault((step.scenario.name, step.parametrization.name), []).append(
                    step
                )
        found = [regions_of(each, f"{name}-falsify") for (_, name), each in sections.items()]
        for sut in self.suts:
            check_equipment_keys(
                (each.lowest_corner() for regions in found for each in regions), sut
            )
        self._regions |= {regions[0].template: regions for regions in found}
        return [regions[0].template for regions in found]

    def protocol_gates(self) -> list[Gate]:
        gates = []
        for protocol in self._steps:
            with located(protocol.source):
                gates += [parse_gate(text, True, protocol.name) for text in protocol._spec.gates]
        return gates

    def manifest(self, rules: Rules) -> Manifest:
        items = [ItemInfo.of(planned.sut, planned.step) for planned in self.items]
        weights = self._options.weights
        weights.check_covers(items)
        if not self._backend_adds_columns:
            check_metrics(rules.gates, items, self._measures)
        return Manifest(
            provenance=self._provenance(),
            items=items,
            weights=weights.model_dump(),
            rules=rules.to_json(),
            notes=[
                *self.simulator.backend.summary_notes(),
                *(note for each in self._steps.items() for note in notes_on(*each)),
            ],
        )

    def _provenance(self) -> dict[str, Any]:
        options, simulator = self._options, self.simulator
        settings = [steps[0].scenario.setting for steps in self._steps.values()]
        search = {
            "budget": options.falsify_budget,
            "clause": options.falsify_clause,
            "protocols": {each.name: provenance.describe_search(each) for each in self._steps},
        }
        references = {
            name: provenance.describe_sut(
                sut, settings, self._registry.registered_by.get(sut.name), options.stored
            )
            for name, sut in simulator.references.items()
        }
        return {
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "machine": f"{platform.system()} {platform.machine()}",
            "versions": provenance.describe_software(),
            "backend": {"name": simulator.backend.name, **simulator.backend.describe()},
            "seed": options.seed,
            "repeat": options.repeat,
            "exhaustive": options.exhaustive,
            "falsify": search if options.falsify else None,
            "realism_models": self._rater.digests if self._rater else None,
            "impact_energy": getattr(simulator.energy, "__name__", type(simulator.energy).__name__),
            "impact_energy_hash": source_hash(simulator.energy, follow_imports=options.stored),
            "measures": [each.name for each in simulator.measures],
            "protocols": {
                each.name: provenance.describe_protocol(each, steps)
                for each, steps in self._steps.items()
            },
            "suts": {
                sut.name: provenance.describe_sut(
                    sut, settings, self._registry.registered_by.get(sut.name), options.stored
                )
                for sut in self.suts
            },
            "references": references or None,
        }

    def start(
        self,
        selected: Sequence[PlannedItem],
        reused: Mapping[str, ItemResult],
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        """Say which items will be asked for, so that they can be simulated together.

        Those among the `reused` results are not, unless `recheck` finds that their SuT has changed.
        """
        if executor is not None and (
            self.simulator.backend.batch_size == 1 or self._options.falsify
        ):
            what = (
                "falsification"
                if self._options.falsify
                else f"the backend '{self.simulator.backend.name}'"
            )
            raise ScenarioError(f"{what} does not run on an executor; use pytest-xdist for it")
        exhaustive = self._options.exhaustive
        self._selected, self._reused = selected, dict(reused)
        may_be_a_shard = len(selected) < len(self.items)
        if self._options.stored and (may_be_a_shard or self._options.falsify):
            self._lack_common_samples = {sut.name for sut in self.suts}
        self._runner = Runner(
            self.simulator,
            self._new_plan,
            exhaustive=exhaustive,
            known={key: each.summary.unanswered for key, each in reused.items()},
            executor=executor,
            by_scenario=by_scenario,
        )
        self._runner.add([planned for planned in selected if planned.id not in reused])

    def recheck(self, sut: Sut) -> str:
        """Reruns a sample of a SuT's reused results. If one differs, says how, and reuses none."""
        earlier = {key: each for key, each in self._reused.items() if each.info.sut == sut.name}
        if not (change := change_since(earlier.values(), self.simulator, sut, self._every_step)):
            return ""
        self._reused = {key: each for key, each in self._reused.items() if key not in earlier}
        self._runner.add([each for each in self._selected if each.id in earlier], earlier)
        return f"it now drives differently: {change}"

    def is_reused(self, planned: PlannedItem) -> bool:
        return planned.id in self._reused

    def result(self, planned: PlannedItem) -> ItemResult:
        if planned.id in self._reused:
            return self._reused[planned.id]
        if planned.step in self._regions:
            result = self._search(planned)
        else:
            result = self._conclude(planned.sut, planned.step, self._runner.runs_of(planned))
        if planned.sut.name in self._lack_common_samples and not result.summary.error:
            self._lack_common_samples.remove(planned.sut.name)
            result.summary.samples |= common_samples(self.simulator, planned.sut, self._every_step)
        return result

    def steps_to_simulate(self, planned: PlannedItem) -> int:
        return self._runner.steps_to_simulate(planned)

    def newly_simulated(self) -> list[str]:
        """The ids of the items that have been simulated since the last call."""
        ids, self._runner.simulated = self._runner.simulated, []
        return ids

    def _conclude(self, sut: Sut, step: Step, runs: StepRuns) -> ItemResult:
        if self._rater is None or runs.own is None:
            return conclude(sut, step, runs)
        columns, worst = self._rater.rate_traces(runs.own.traces, step.cases)
        result = conclude(sut, step, runs, columns)
        result.summary.realism = worst
        return result

    def _search(self, planned: PlannedItem) -> ItemResult:
        from scenario_protocol.execution.counterexample import note_finding
        from scenario_protocol.execution.falsification import Search

        clause = self._options.falsify_clause
        search = Search(self.simulator, planned.sut, self._regions[planned.step], clause)
        finding = search.run(planned.id, self._options.falsify_budget)
        if failure := search.rerun.failure:
            lost = replace(StepRuns.lost(planned.step, failure), rerun=search.rerun)
            return conclude(planned.sut, planned.step, lost)
        (runs,) = self._new_plan(planned.sut, [finding.step]).simulate(self.simulator)
        result = self._conclude(planned.sut, finding.step, replace(runs, rerun=search.rerun))
        result.summary.samples = {}  # The step that was found is in no plan.
        own_layouts = [layout for protocol in self._steps for layout in protocol._layouts]
        in_toml = planned.step.scenario.layout not in own_layouts
        note_finding(result.summary, finding, clause, in_toml, self._options.seed)
        return result

    def close(self) -> None:
        self._runner.close()
