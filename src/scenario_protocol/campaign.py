"""Simulates some protocols for some SuTs: makes their items, and gives the result of each."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from scenario_protocol.errors import ScenarioError
from scenario_protocol.execution.conclusion import conclude
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.procedure import Procedure
from scenario_protocol.execution.runner import PlannedItem, Runner
from scenario_protocol.execution.sampling import change_since, common_samples
from scenario_protocol.execution.space import Region, regions_of
from scenario_protocol.execution.step_plan import StepPlan
from scenario_protocol.execution.step_runs import StepRuns
from scenario_protocol.options import Options
from scenario_protocol.planning import Plan
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.protocol.step import Step, check_equipment_keys
from scenario_protocol.registry import Registry
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.record import Manifest
from scenario_protocol.results.rules import Rules
from scenario_protocol.sut.sut import Sut

REALISM_SAMPLE = 24
"""How many evenly spread cases of each sweep are rated for realism."""


class Campaign:
    """The items of a simulated run. Call `start` with a selection, and then ask for results."""

    def __init__(
        self,
        protocols: Sequence[Protocol],
        suts: Sequence[Sut],
        registry: Registry,
        options: Options,
    ) -> None:
        self.suts, self._options = suts, options
        self.plan = Plan(protocols, registry, options, len(suts))
        self.simulator = self.plan.simulator
        self._rater = registry.realism_rater(options.realism_models) if options.realism else None
        self._new_plan = partial(
            StepPlan,
            traces=options.traces or options.realism,
            sampled_traces=REALISM_SAMPLE * options.realism,
        )
        self._regions: dict[Step, list[Region]] = {}
        self.items = [item for steps in self.plan.steps.values() for item in self._items_of(steps)]
        if not self.items:
            raise ScenarioError(f"no requirement has '{options.falsify_clause}' in its clause")
        searched = len(self.items) * options.falsify_budget
        if options.falsify and searched > options.max_cases:
            raise ScenarioError(
                f"the search comes to {searched:,} cases, beyond the limit of "
                f"{options.max_cases:,}. Lower --scenario-falsify-budget, or raise "
                "--scenario-max-cases"
            )
        self._runner = Runner(self.simulator)
        self._lack_common_samples: set[str] = set()
        """The SuTs whose next result has to carry the cases that all shards run."""

    def _items_of(self, steps: list[Step]) -> list[PlannedItem]:
        """Return the items of one protocol's steps, and refuse bad equipment or geometry."""
        setting = steps[0].scenario.setting
        for sut in self.suts:
            setting.cycle_time_of(sut)
            check_equipment_keys(steps, sut)
        # Another backend's sizes are not known until its server is asked, which has to wait.
        placer = self.simulator.placer if self.plan.is_kinematic else Placer()
        for sut in {setting.ego_of(sut): sut for sut in self.suts}.values():
            placer.check(steps, sut)
        chosen = self._searches(steps) if self._options.falsify else steps
        procedure = Procedure(chosen)
        return [PlannedItem(sut, step, procedure) for sut in self.suts for step in chosen]

    def _searches(self, steps: list[Step]) -> list[Step]:
        """Return a placeholder step for each scenario and parametrization that is searched."""
        from scenario_protocol.execution.falsification import (
            property_of,  # Hypothesis is slow to import
        )

        sections: dict[tuple[str, str], list[Step]] = {}
        for step in steps:
            if property_of(step, self._options.falsify_clause):
                sections.setdefault((step.scenario.name, step.parametrization.name), []).append(
                    step
                )
        found = [regions_of(section, f"{name}-falsify") for (_, name), section in sections.items()]
        for sut in self.suts:
            check_equipment_keys(
                (region.lowest_corner() for regions in found for region in regions), sut
            )
        self._regions |= {regions[0].template: regions for regions in found}
        return [regions[0].template for regions in found]

    def manifest(self, rules: Rules) -> Manifest:
        items = [ItemInfo.of(planned.sut.name, planned.step) for planned in self.items]
        suts = {sut.name: self.plan.describe(sut) for sut in self.suts}
        manifest = self.plan.manifest(items, suts, rules)
        manifest.provenance.realism_models = self._rater.digests if self._rater else None
        return manifest

    def start(
        self,
        selected: Sequence[PlannedItem],
        reused: Mapping[str, ItemResult],
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        """Announce the items that will be asked for, so that they can be simulated together.

        Those with a `reused` result are not simulated, unless `simulate_after_all` is called for
        them.
        """
        options, backend = self._options, self.simulator.backend
        if executor is not None and (backend.batch_size == 1 or options.falsify):
            what = "falsification" if options.falsify else f"the backend '{backend.name}'"
            raise ScenarioError(f"{what} does not run on an executor; use pytest-xdist for it")
        may_be_a_shard = len(selected) < len(self.items)
        if options.stored and (may_be_a_shard or options.falsify):
            self._lack_common_samples = {sut.name for sut in self.suts}
        self._runner = Runner(
            self.simulator,
            self._new_plan,
            exhaustive=options.exhaustive,
            known={id_: result.summary.unanswered for id_, result in reused.items()},
            executor=executor,
            by_scenario=by_scenario,
        )
        self._runner.add([planned for planned in selected if planned.id not in reused])

    def change_since(self, sut: Sut, earlier: Iterable[ItemResult]) -> str:
        """Rerun some cases of earlier results, and say how one differs. Empty if none does."""
        return change_since(earlier, self.simulator, sut, self.plan.every_step)

    def simulate_after_all(self, items: Sequence[PlannedItem], void: Collection[str]) -> None:
        """Drop the reused results with the `void` ids, and plan to simulate `items` instead."""
        self._runner.add(items, void)

    def result(self, planned: PlannedItem) -> ItemResult:
        sut = planned.sut
        if planned.step in self._regions:
            result = self._search(planned)
        else:
            result = self._conclude(sut, planned.step, self._runner.runs_of(planned))
        if sut.name in self._lack_common_samples and not result.summary.error:
            self._lack_common_samples.remove(sut.name)
            result.summary.samples |= common_samples(self.simulator, sut, self.plan.every_step)
        return result

    def steps_to_simulate(self, planned: PlannedItem) -> int:
        return self._runner.steps_to_simulate(planned)

    def newly_simulated(self) -> list[str]:
        """Return the ids of the items that have been simulated since the last call."""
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
        own_layouts = [layout for protocol in self.plan.steps for layout in protocol._layouts]
        in_toml = planned.step.scenario.layout not in own_layouts
        note_finding(result.summary, finding, clause, in_toml, self._options.seed)
        return result

    def close(self) -> None:
        self._runner.close()
