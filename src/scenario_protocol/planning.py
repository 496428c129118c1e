"""The plan of a run: the steps of its protocols, checked, and the manifest that describes it."""

from __future__ import annotations

import platform
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from scenario_protocol.columns import MADE_OF_REQUIREMENTS, limitable
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.options import MAX_CASES, Options
from scenario_protocol.protocol.expansion import expand, notes_on, read_step_tables
from scenario_protocol.protocol.protocol import Protocol, check_table_lengths
from scenario_protocol.protocol.schema import MAX_TIME_STEP, MIN_TIME_STEP
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.text import choose, fold
from scenario_protocol.registry import Registry
from scenario_protocol.results import describing
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.provenance import BackendDescription, Provenance, SutDescription
from scenario_protocol.results.record import Manifest
from scenario_protocol.results.rules import Gate, Rules
from scenario_protocol.results.source import source_hash
from scenario_protocol.results.weights import Weights
from scenario_protocol.scenario.layouts.built_in import PREFIX
from scenario_protocol.scoring.gates import check_metrics, parse_gate
from scenario_protocol.simulation.backend import KinematicBackend
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.sut.sensor_errors import PERCEPTIONS
from scenario_protocol.sut.sut import Sut


def plan_steps(
    protocols: Sequence[Protocol], registry: Registry, options: Options, suts: int = 1
) -> dict[Protocol, list[Step]]:
    """Return each protocol's steps. A run that is too large is refused before any step is made."""
    if options.time_step is not None and not MIN_TIME_STEP <= options.time_step <= MAX_TIME_STEP:
        limits = f"from {MIN_TIME_STEP:g} to {MAX_TIME_STEP:g} s"
        raise ScenarioError(f"the time step must be {limits}, not {options.time_step:g}")
    if options.perception is not None:
        choose("perception", options.perception, PERCEPTIONS)
    names = [fold(protocol.name) for protocol in protocols]
    for protocol in protocols:
        if names.count(fold(protocol.name)) > 1:
            raise ScenarioError(f"two protocols are called '{protocol.name}'")
        # A run may use only some of a table's rows, so a lowered limit waits for the exact count.
        check_table_lengths(protocol, max(options.max_cases, MAX_CASES))
    parts = registry.layouts, registry.parametrizations, options.time_step, options.parametrizations
    tables = {
        protocol: read_step_tables(protocol, *parts, options.perception) for protocol in protocols
    }
    for what, factor, limit in (
        ("items", 1, options.max_items),
        ("cases", options.repeat, options.max_cases),
    ):
        total = (
            suts
            * factor
            * sum(getattr(table, what) for of_protocol in tables.values() for table in of_protocol)
        )
        if total > limit:
            sources = ", ".join(protocol.source for protocol in protocols)
            raise ScenarioError(
                f"{sources}: the run expands to {total:,} {what}, "
                f"beyond the limit of {limit:,}. Narrow it, or raise --scenario-max-{what}"
            )
    return {
        protocol: expand(step_tables, options.repeat) for protocol, step_tables in tables.items()
    }


def references_of(steps: Iterable[Step], registry: Registry) -> dict[str, Sut]:
    """Return the SuTs that these steps name in `as_safe_as`, by those names."""
    found: dict[str, Sut] = {}
    for scenario in dict.fromkeys(step.scenario for step in steps):
        if (name := scenario.reference) is not None:
            with located(f"{scenario.setting.source}: as_safe_as"):
                found[name] = found.get(name) or registry.reference(name, Path.cwd())
                scenario.setting.cycle_time_of(found[name])
    return found


def check_columns(steps: Sequence[Step], measures: Sequence[str], open_ended: bool = False) -> None:
    """Refuse requirements on unknown columns, and measures that take a built-in name.

    With `open_ended` the backend may add columns, so unknown names are left for the results to
    decide.
    """
    if taken := set(measures) & _keys_of(steps):
        raise ScenarioError(f"a measure cannot be called '{min(taken)}': that column is built in")
    known = [name for name in limitable(measures) if name not in MADE_OF_REQUIREMENTS]
    for scenario in dict.fromkeys(step.scenario for step in steps):
        with located(f"{scenario.setting.source}: scenario '{scenario.name}'"):
            for criteria in (*scenario.requirements, *scenario.bands):
                if (
                    fold(criteria.column or "").startswith(PREFIX)
                    and criteria.plain_column in measures
                ):
                    raise ScenarioError(
                        f"needs the built-in column '{criteria.plain_column}', which a plugin's "
                        "measure has replaced. Rename that measure"
                    )
            if not open_ended:
                for name in scenario.columns:
                    choose("column", name, [*known, *_keys_of(steps)])


def _keys_of(steps: Iterable[Step]) -> set[str]:
    return {key for step in steps for key in (*step.values, *(axis.key for axis in step.sweep))}


class Plan:
    """The steps and the simulator of a run, whether its results are simulated or measured.

    `suts` is the number of SuTs, which counts toward the limits on items and cases.
    """

    def __init__(
        self, protocols: Sequence[Protocol], registry: Registry, options: Options, suts: int
    ) -> None:
        self.options, self._registry = options, registry
        self.steps = plan_steps(protocols, registry, options, suts)
        self.every_step = [step for steps in self.steps.values() for step in steps]
        self.simulator = Simulator(
            references=references_of(self.every_step, registry),
            backend=registry.backend(options.backend),
            energy=registry.ask("pytest_scenario_impact_energy"),
            measures=registry.measures(),
            supervision=Supervision(
                options.call_timeout or None,
                sort_output=options.sort_output,
                pass_through=options.pass_through,
            ),
            seed=options.seed,
        )
        self._measures = [measure.name for measure in self.simulator.measures]
        self.is_kinematic = type(self.simulator.backend) is KinematicBackend
        # Another backend may add columns.
        check_columns(self.every_step, self._measures, open_ended=not self.is_kinematic)

    def protocol_gates(self) -> list[Gate]:
        gates = []
        for protocol in self.steps:
            with located(protocol.source):
                gates += [parse_gate(text, True, protocol.name) for text in protocol._spec.gates]
        return gates

    def describe(self, sut: Sut) -> SutDescription:
        settings = [steps[0].scenario.setting for steps in self.steps.values()]
        registered_by = self._registry.registered_by.get(sut.name)
        return describing.describe_sut(sut, settings, registered_by, self.options.stored)

    def manifest(
        self, items: list[ItemInfo], suts: dict[str, SutDescription], rules: Rules
    ) -> Manifest:
        weights = self.options.weights or Weights(name="uniform")
        weights.check_covers(items)
        if self.is_kinematic:
            check_metrics(rules.gates, items, self._measures)
        notes = [
            note for protocol, steps in self.steps.items() for note in notes_on(protocol, steps)
        ]
        return Manifest(
            provenance=self._provenance(suts),
            items=items,
            weights=weights,
            rules=rules,
            notes=[*self.simulator.backend.summary_notes(), *notes],
        )

    def _provenance(self, suts: dict[str, SutDescription]) -> Provenance:
        options, simulator = self.options, self.simulator
        search = {
            "budget": options.falsify_budget,
            "clause": options.falsify_clause,
            "protocols": {
                protocol.name: describing.describe_search(protocol) for protocol in self.steps
            },
        }
        return Provenance(
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            machine=f"{platform.system()} {platform.machine()}",
            versions=describing.describe_software(),
            backend=BackendDescription(
                **{"name": simulator.backend.name, **simulator.backend.describe()}
            ),
            falsify=search if options.falsify else None,
            realism_models=None,
            impact_energy=getattr(simulator.energy, "__name__", type(simulator.energy).__name__),
            impact_energy_hash=source_hash(simulator.energy, follow_imports=options.stored),
            measures=self._measures,
            protocols={
                protocol.name: describing.describe_protocol(protocol, steps)
                for protocol, steps in self.steps.items()
            },
            suts=suts,
            references={name: self.describe(sut) for name, sut in simulator.references.items()}
            or None,
            **options.recorded(),
        )
