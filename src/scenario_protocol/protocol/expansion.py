"""Expands the tables of a protocol into its steps."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.case_tables import Cases
from scenario_protocol.protocol.control_plan import plan_controls
from scenario_protocol.protocol.equipment_keys import EquipmentKey
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.protocol.scenarios import read_scenario
from scenario_protocol.protocol.schema import ScenarioSpec
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.step import Scenario, Step, TableRows
from scenario_protocol.protocol.values import Axis, label, parse_axis
from scenario_protocol.reading.tables import plain_key
from scenario_protocol.reading.text import choose, look_up
from scenario_protocol.scenario.layout import Layout
from scenario_protocol.scenario.parameters import FRICTION, LIGHT, OF_EVERY_LAYOUT
from scenario_protocol.scenario.parametrizations import Parametrization

_MARKS = ("pretest", "prerequisite")


@dataclass(frozen=True)
class StepTable:
    """One table of `steps` under one parametrization. It can be counted without being expanded."""

    scenario: Scenario
    parametrization: Parametrization
    axes: tuple[Axis, ...]
    fixed: tuple[Axis, ...]
    sweep: tuple[Axis, ...]
    ladder: Axis | None
    pretest: Axis | None
    prerequisite: bool
    rows: TableRows | None = None

    @property
    def items(self) -> int:
        extra = {self.ladder.key: 1} if self.ladder and self.pretest else {}
        return math.prod(axis.count + extra.get(axis.key, 0) for axis in self.axes)

    @property
    def cases(self) -> int:
        swept = math.prod(axis.count for axis in self.sweep)
        return self.items * (len(self.rows.lines) if self.rows else swept)


def read_step_tables(
    protocol: Protocol,
    layouts: Mapping[str, Layout],
    parametrizations: Mapping[str, Parametrization],
    time_step: float | None = None,
    chosen: Sequence[str] = (),
    perception: str | None = None,
) -> list[StepTable]:
    """Check every name and value. `chosen` replaces the protocol's own parametrizations."""
    spec = protocol._spec
    layouts = {**layouts, **{layout.name: layout for layout in protocol._layouts}}
    step_tables = []
    with located(protocol.source):
        setting = Setting.of(spec, protocol.source, time_step, perception)
        titles = [title for entry in spec.scenario for title in (entry.name, entry.group)]
        for requirement in spec.require:
            for name in requirement.scenarios or ():
                choose("scenario or group in 'require'", name, titles)
        if spec.only is None:
            for path, cases in protocol._tables.items():
                cases.check_scenarios(
                    [entry.name for entry in spec.scenario if entry.cases == path]
                )
        for table in spec.scenario:
            with located(f"scenario '{table.name}'"):
                scenario = read_scenario(spec, table, setting, layouts, parametrizations)
                tabled = protocol._tables[table.cases].cases_of(scenario) if table.cases else [None]
                names = chosen or table.parametrizations or spec.parametrizations
                for name in names:
                    parametrization = look_up("parametrization", name, parametrizations)
                    if scenario.layout.has_conflict or not parametrization.needs_conflict:
                        step_tables += [
                            _step_table(scenario, parametrization, written, rows)
                            for written in table.steps
                            for rows in tabled
                        ]
                    elif names is table.parametrizations:
                        raise ScenarioError(
                            f"parametrization '{name}' needs paths that cross, and those of the "
                            f"layout '{scenario.layout.name}' do not"
                        )
        if not step_tables:
            raise ScenarioError("no scenario has the crossing paths that the parametrization needs")
    return step_tables


def read_axes(scenario: Scenario, table: str, written: Mapping[str, Any]) -> list[Axis]:
    """Read a table's axes in the layout's order, so that the order in the file changes no id."""
    with located(table):
        order = scenario.keys_like(written)
        keys = {choose("key", key, order): value for key, value in written.items()}
        axes = [parse_axis(key, scenario.parameters[key], value) for key, value in keys.items()]
    return sorted(axes, key=lambda axis: order.index(axis.key))


def _step_table(
    scenario: Scenario,
    parametrization: Parametrization,
    written: dict[str, Any],
    cases: Cases | None,
) -> StepTable:
    spec = scenario.spec
    steps = {key: value for key, value in written.items() if key not in _MARKS}
    usable = (*scenario.layout.parameters, *parametrization.parameters, LIGHT, *OF_EVERY_LAYOUT)
    usable += tuple(
        parameter
        for parameter in scenario.parameters.values()
        if isinstance(parameter, EquipmentKey)
    )
    used = {parameter.name for parameter in usable}
    axes, fixed, sweep = (
        [axis for axis in read_axes(scenario, name, table) if axis.parameter.name in used]
        for name, table in (("steps", steps), ("fixed", spec.fixed), ("sweep", spec.sweep))
    )
    if cases is not None:
        sweep = [axis for axis in cases.columns if axis.parameter.name in used]
        axes += [cases.light] if cases.light else []
    given = Counter(axis.parameter.name for axis in (*axes, *fixed, *sweep))
    for parameter in usable:
        if given[parameter.name] > 1:
            raise ScenarioError(f"{parameter.name} is set more than once")
        if parameter.required and not given[parameter.name]:
            raise ScenarioError(f"{' or '.join(parameter.spellings)} is missing")
    if many := [axis.key for axis in fixed if axis.count > 1]:
        raise ScenarioError(f"fixed: {many[0]}: takes one value; put several under steps or sweep")
    if any(axis.parameter is LIGHT for axis in sweep):
        raise ScenarioError("sweep: light belongs under steps, since scores are kept by light")
    if not isinstance(prerequisite := written.get("prerequisite", False), bool):
        raise ScenarioError(f"steps: prerequisite must be true or false, not {prerequisite!r}")
    ladder, pretest = _ladder(spec, axes, written)
    # Axes of text go first, so that the cases which share a scene's shape lie together.
    sweep.sort(key=lambda axis: not axis.is_text)
    tables = tuple(axes), tuple(fixed), tuple(sweep)
    return StepTable(
        scenario, parametrization, *tables, ladder, pretest, prerequisite, cases and cases.rows
    )


def _ladder(
    spec: ScenarioSpec, axes: list[Axis], written: dict[str, Any]
) -> tuple[Axis | None, Axis | None]:
    if spec.ladder is None:
        if "pretest" in written:
            raise ScenarioError("steps: a pretest needs a ladder")
        return None, None
    numeric = {axis.parameter.name: axis for axis in axes if not axis.is_text}
    numeric |= {key: axis for axis in numeric.values() for key in axis.parameter.spellings}
    ladder = look_up("ladder key among the steps", plain_key(spec.ladder), numeric)
    climbed = ladder.parameter
    if climbed == FRICTION or (isinstance(climbed, EquipmentKey) and climbed.helps):
        raise ScenarioError(
            f"ladder: {ladder.key} makes a step easier as it rises, so a failure would judge the "
            "wrong steps. Leave the ladder out"
        )
    if "pretest" not in written:
        return ladder, None
    with located("steps: pretest"):
        pretest = parse_axis(ladder.key, ladder.parameter, written["pretest"])
        if pretest.count != 1:
            raise ScenarioError("takes one value of the ladder's key")
    return ladder, pretest


def expand(step_tables: Sequence[StepTable], repetitions: int = 1) -> list[Step]:
    """Return one protocol's steps, ordered by scenario and parametrization, and then by ladder."""
    sections: dict[tuple[str, str], list[Step]] = {}
    for table in step_tables:
        section = sections.setdefault((table.scenario.name, table.parametrization.name), [])
        section += _steps(table, repetitions)
    for section in sections.values():
        _refuse_duplicates(section)
    return [step for section in sections.values() for step in _with_shares(section)]


def _steps(table: StepTable, repetitions: int) -> Iterator[Step]:
    ladder = table.ladder
    others = [axis for axis in table.axes if axis is not ladder]
    rungs: list[Any] = sorted(ladder.values) if ladder else [None]
    if table.pretest:
        if table.pretest.values[0] >= rungs[0]:
            where = f"{table.scenario.setting.source}: scenario '{table.scenario.name}'"
            raise ScenarioError(f"{where}: the pretest must lie below the ladder's lowest step")
        rungs.insert(0, table.pretest.values[0])
    for combination in itertools.product(*(axis.values for axis in others)):
        for number, rung in enumerate(rungs):
            chosen = dict(zip((axis.key for axis in others), combination, strict=True))
            values = {axis.key: chosen.get(axis.key, rung) for axis in table.axes}
            pretest = table.pretest is not None and number == 0
            parts = [label(axis.key, axis.parameter, values[axis.key]) for axis in table.axes]
            if pretest:
                parts.append("pretest")
            values |= {axis.key: axis.values[0] for axis in table.fixed}
            light = str(values.pop("light", "day"))
            yield Step(
                table.scenario,
                table.parametrization,
                "-".join([table.parametrization.name, *parts]),
                values,
                light,
                table.sweep,
                zipped=table.rows is not None,
                table=table.rows,
                repetitions=repetitions,
                pretest=pretest,
                prerequisite=table.prerequisite,
                ladder=ladder.key if ladder else None,
            )


def _refuse_duplicates(steps: list[Step]) -> None:
    seen: set[object] = set()
    for step in steps:
        swept = tuple((axis.key, axis.given) for axis in step.sweep)
        meaning = step.light, step.scenario.target.name, frozenset(step.si_values().items()), swept
        if step.label in seen or meaning in seen:
            raise ScenarioError(
                f"{step.where}: duplicate step. Steps of one name must differ in a key of 'steps'"
            )
        seen |= {step.label, meaning}


def _with_shares(steps: list[Step]) -> list[Step]:
    """Give the steps of one scenario their shares of its points, and their control runs."""
    scored = [step for step in steps if not step.pretest]
    controls = plan_controls(steps)
    rated = sum(step.weight for step in scored if step.scenario.bands)
    rating, name = steps[0].scenario.setting.rating, steps[0].scenario.name
    share = look_up("scenario", name, rating.all_points) / rated if rating and rated else 0.0
    return [
        replace(
            step,
            controls=controls.get(step, ()),
            points=share if step.scenario.bands and not step.pretest else 0.0,
        )
        for step in steps
    ]


def notes_on(protocol: Protocol, steps: Sequence[Step]) -> list[str]:
    """Return the remarks to show with a protocol's results: its note, and unread parts of
    tables.
    """
    notes = [f"{protocol.name}: {protocol._spec.note}"] if protocol._spec.note else []
    for scenario in dict.fromkeys(step.scenario for step in steps):
        if scenario.spec.cases is not None:
            notes += protocol._tables[scenario.spec.cases].notes(scenario)
    return list(dict.fromkeys(notes))
