"""Turns a `[[scenario]]` table into a `Scenario`, by resolving the names in it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from scenario_protocol.arrays import KPH
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.equipment_keys import EQUIPMENT_KEYS
from scenario_protocol.protocol.schema import Band, Criteria, OtherSpec, ProtocolSpec, ScenarioSpec
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.step import Scenario
from scenario_protocol.reading.text import choose, fold, look_up
from scenario_protocol.scenario.additions import Other
from scenario_protocol.scenario.bodies import NOBODY
from scenario_protocol.scenario.layout import Layout, Obstruction
from scenario_protocol.scenario.layouts import built_in
from scenario_protocol.scenario.parameters import LIGHT, OF_EVERY_LAYOUT
from scenario_protocol.scenario.parametrizations import Parametrization
from scenario_protocol.scenario.scene import SpeedPlan


def read_scenario(
    spec: ProtocolSpec,
    table: ScenarioSpec,
    setting: Setting,
    layouts: Mapping[str, Layout],
    parametrizations: Mapping[str, Parametrization],
) -> Scenario:
    namesake = next(
        scenario for scenario in spec.scenario if fold(scenario.name) == fold(table.name)
    )
    if "group" in table.model_fields_set and fold(table.group) != fold(namesake.group):
        raise ScenarioError(f"is in two groups, '{namesake.group}' and '{table.group}'")
    group = next(
        scenario.group for scenario in spec.scenario if fold(scenario.group) == fold(namesake.group)
    )
    layout = _layout(table.layout, layouts)
    reactive = [parameter for kind in parametrizations.values() for parameter in kind.parameters]
    titles = {fold(table.name), fold(group)}
    shared = [
        requirement
        for requirement in spec.require
        if requirement.scenarios is None or titles & set(map(fold, requirement.scenarios))
    ]
    obstructions = [
        Obstruction(
            tuple(look_up("road user", name, setting.bodies) for name in row.road_users),
            **row.model_dump(exclude={"road_users"}),
        )
        for row in table.obstruction
    ]
    if any(requirement.scenarios is not None for requirement in table.require):
        raise ScenarioError("require: 'scenarios' belongs to a requirement of the whole protocol")
    time_limit, bands = table.time_limit or spec.time_limit, _bands(spec, table)
    if (table.min_duration or 0) > time_limit:
        raise ScenarioError(f"min_duration is longer than the time_limit of {time_limit:g} s")
    others = [_other(other, at, setting, time_limit) for at, other in enumerate(table.other, 1)]
    if len({other.name for other in others}) < len(others):
        raise ScenarioError("other: two have the same name")
    parameters = [*layout.parameters, *reactive, LIGHT]
    taken = {parameter.name for parameter in parameters}
    parameters += [
        parameter
        for parameter in (*OF_EVERY_LAYOUT, *EQUIPMENT_KEYS)
        if parameter.name not in taken
    ]
    return Scenario(
        setting,
        table,
        namesake.name,
        group,
        layout,
        look_up("target", table.target, {NOBODY.name: NOBODY, **setting.bodies}),
        tuple(obstructions),
        (*shared, *table.require),
        bands,
        time_limit,
        {key: parameter for parameter in parameters for key in parameter.spellings},
        tuple(others),
        _plan(table.target_speeds, table.target_speeds_kph, time_limit),
        _reference([*shared, *table.require, *bands]),
    )


def _bands(spec: ProtocolSpec, table: ScenarioSpec) -> tuple[Band, ...]:
    if table.scale is None:
        return ()
    if spec.rating is None:
        raise ScenarioError("'scale' needs a [rating] table")
    look_up("scenario in rating.points", table.name, spec.rating.all_points)
    return tuple(
        band.model_copy(update={"colour": choose("colour", band.colour, spec.rating.colours)})
        for band in look_up("scale", table.scale, spec.rating.scales)
    )


def _layout(name: str, layouts: Mapping[str, Layout]) -> Layout:
    if fold(name).startswith(built_in.PREFIX):
        own = (*built_in.RESERVED, *built_in.REPLACEABLE)
        layouts = {built_in.PREFIX + layout.name: layout for layout in own}
    return look_up("layout", name, layouts)


def _plan(
    rows: list[list[float]] | None, rows_kph: list[list[float]] | None, time_limit: float
) -> SpeedPlan:
    plan = [(time, speed * (KPH if rows_kph else 1)) for time, speed in rows or rows_kph or ()]
    if plan and plan[-1][0] > time_limit:
        raise ScenarioError(
            f"a table of speeds runs until {plan[-1][0]:g} s, past the time_limit of {time_limit:g}"
        )
    return plan


def _other(spec: OtherSpec, number: int, setting: Setting, time_limit: float) -> Other:
    def in_si(plain: float | None, kph: float | None) -> float | None:
        return plain if kph is None else kph * KPH

    with located(f"other {number}"):
        steady = [(0.0, in_si(spec.speed, spec.speed_kph) or 0.0)]
        return Other(
            name=spec.name or f"other{number}",
            body=look_up("road user", spec.road_user, setting.bodies),
            relative_to=spec.relative_to,
            ahead=spec.ahead,
            left=spec.left,
            heading=math.radians(spec.heading_deg),
            plan=_plan(spec.speeds, spec.speeds_kph, time_limit) or steady,
            relative_speed=in_si(spec.relative_speed, spec.relative_speed_kph),
            hazard=spec.hazard,
        )


def _reference(criteria: Sequence[Criteria]) -> str | None:
    names = {
        fold(condition.as_safe_as): condition.as_safe_as
        for condition in criteria
        if condition.as_safe_as is not None
    }
    if len(names) > 1:
        raise ScenarioError(f"as_safe_as: takes one SuT, not {' and '.join(names.values())}")
    return next(iter(names.values()), None)
