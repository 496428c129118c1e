"""Turns the cases of steps into a batch of scenes, and refuses those that cannot be driven."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, nan_as, take_cases
from scenario_protocol.errors import PluginError, ScenarioError, located
from scenario_protocol.execution.batching import pack
from scenario_protocol.execution.controls import as_control
from scenario_protocol.execution.runs import PROTOCOLS_CAR, Run
from scenario_protocol.protocol.equipment_keys import EquipmentKey
from scenario_protocol.protocol.step import Scenario, Step
from scenario_protocol.scenario.additions import with_others, with_target_speeds
from scenario_protocol.scenario.bodies import KINDS, Body
from scenario_protocol.scenario.layout import Cast
from scenario_protocol.scenario.parameters import LIGHT, SET_SPEED, Parameter
from scenario_protocol.scenario.scene import Scene, follow_plan, planned_distance
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.end_conditions import CHECK_INTERVAL
from scenario_protocol.simulation.failure import blaming
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.geometry.contact import overlapping
from scenario_protocol.simulation.loop import simulate
from scenario_protocol.simulation.scenes import (
    OBJECTS,
    TARGET,
    TARGET_SLOT,
    PlacedScene,
    SceneBatch,
    pack_scenes,
)
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.sut import Sut

CHECKED_CASES = 1000
MOST_KEPT_SCENES = 2000
LEAST_CRUISING_SHARE = 0.5
"""Cruise control may slow to this share of its set speed for what is never in its way."""


class Placer:
    """Makes the scenes of runs. `fit` gives a body the size that it has in the backend."""

    def __init__(self, fit: Callable[[Body], Body] | None = None, seed: int = 0) -> None:
        self._fit, self._seed = fit, seed
        self._placed: dict[Hashable, list[PlacedScene]] = {}

    def place(self, run: Run) -> list[PlacedScene]:
        """Return the run's cases in order, in as few placements as its layout allows."""
        ego = run.step.scenario.setting.ego_of(run.sut)
        if len(run.cases) > 1:
            return self._place_anew(run, ego)
        # The passive car, each SuT and the control runs ask for the same case. Small runs feel it.
        key = run.step, ego, run.control, run.control_duration, int(run.cases[0])
        if key not in self._placed:
            if len(self._placed) >= MOST_KEPT_SCENES:
                self._placed.clear()
            self._placed[key] = self._place_anew(run, ego)
        return self._placed[key]

    def _place_anew(self, run: Run, ego: Body) -> list[PlacedScene]:
        if run.control is None:
            return list(_place(run, _cast_of(run.step.scenario, ego, self._fit), self._seed))
        (case,) = self.place(run._replace(control=None, control_duration=0.0))
        if run.parametrization is not run.step.parametrization:
            case = replace(case, values={})
        return [as_control(case, run.control, run.control_duration, self._seed)]

    def scenes_of(self, runs: Sequence[Run]) -> SceneBatch:
        """Return the checked scenes of runs that share a parametrization, as one batch."""
        placements = [
            replace(placement, item=item)
            for item, run in enumerate(runs)
            for placement in self.place(run)
        ]
        with located(runs[0].step.scenario.setting.source):
            scenes = pack_scenes(placements)
        _check_grip(runs, scenes)
        _check_start(runs, scenes)
        return scenes

    def check(self, steps: Sequence[Step], sut: Sut = PROTOCOLS_CAR) -> None:
        """Place every step, or an even sample of its sweep, so that bad geometry shows early."""
        runs = []
        for step in steps:
            if not step.scenario.layout.lazy:
                most = CHECKED_CASES if step.scenario.layout.vectorized else 20
                sample = np.linspace(0, step.cases - 1, min(step.cases, most)).astype(np.intp)
                runs.append(Run(step, sample, sut))
        for batch in pack(
            runs, key=lambda run: run.parametrization.name, size=lambda _: 1, limit=lambda _: 500
        ):
            _check_time_limits(batch, self.scenes_of(batch))


def _cast_of(scenario: Scenario, ego: Body, fit: Callable[[Body], Body] | None) -> Cast:
    bodies, fit = scenario.setting.bodies, fit or (lambda body: body)
    rows = (replace(row, bodies=tuple(map(fit, row.bodies))) for row in scenario.obstructions)
    target = fit(scenario.target) if scenario.has_target else scenario.target
    return Cast(fit(ego), target, tuple(rows), fit, bodies=bodies)


def _place(run: Run, cast: Cast, seed: int) -> Iterator[PlacedScene]:
    step, scenario = run.step, run.step.scenario
    given: Columns = {}
    for key, column in step.parameter_columns(run.cases).items():
        parameter = scenario.parameters[key]
        given[parameter.name] = column if parameter.choices else column * parameter.spellings[key]
    keys = _random_keys(step, given, run.cases, seed)
    driver, friction = scenario.spec.driver, step.friction(run.cases)
    # A plugin's layout may have a key of that name, with a meaning of its own.
    has_set_speed = scenario.parameters.get(SET_SPEED.name, LIGHT).unit == SET_SPEED.unit
    for rows in _rows_by_call(step, run.cases):
        values = given if len(rows) == len(keys) else take_cases(given, rows)
        try:
            scene = _scene(step, run.cases[rows], values, cast)
        except ScenarioError:
            if step.table is not None:  # Place the rows one by one, so that the error names one.
                for at, case in enumerate(run.cases[rows, None]):
                    _scene(step, case, take_cases(values, np.array([at])), cast)
            raise
        reactive = _arguments(run.parametrization.parameters, values, vectorized=True)
        yield PlacedScene(
            scene,
            keys[rows],
            scenario.time_limit,
            min_duration=(scenario.spec.min_duration or 0)
            if scenario.has_target
            else scenario.time_limit,
            set_speed=values.get("set_speed", np.nan) if has_set_speed else np.nan,
            least_cruising_share=LEAST_CRUISING_SHARE if scenario.has_target else 1.0,
            harmless=scenario.spec.harmless,
            night=step.light == "night",
            friction=friction[rows],
            driver_reaction_time=driver.reaction_time if driver else np.inf,
            driver_deceleration=driver.deceleration if driver else 0.0,
            values=reactive,
        )


def _scene(step: Step, cases: Array, values: Columns, cast: Cast) -> Scene:
    layout = step.scenario.layout
    arguments = _arguments(layout.parameters, values, layout.vectorized)
    where = _place_of(step, cases) if step.table is not None and len(cases) == 1 else step.where
    with located(where), blaming(culprit := f"the layout '{layout.name}'"):
        scene = layout.place(arguments, _with_ego_of(step, cases[:1], cast))
        if not isinstance(scene, Scene):
            raise PluginError(f"{culprit} returned {scene!r} where a Scene belongs")
        return _with_additions(scene, step.scenario, cast)


def _with_ego_of(step: Step, case: Array, cast: Cast) -> Cast:
    """Give the cast's ego the size and mass that the step's keys set in this one case."""
    (changes,) = step.by_equipment(case, ["vehicle"])
    sizes: dict[str, Any] = {key.field: value for key, value in changes if key.changes_the_body}
    return replace(cast, ego=cast.fit(replace(cast.ego, **sizes))) if sizes else cast


def _with_additions(scene: Scene, scenario: Scenario, cast: Cast) -> Scene:
    if scenario.target_speeds:
        scene = with_target_speeds(scene, scenario.target_speeds)
    scene = with_others(
        scene, [replace(other, body=cast.fit(other.body)) for other in scenario.others]
    )
    return (
        scene
        if scenario.has_target
        else replace(scene, target=replace(scene.target, present=False))
    )


def _rows_by_call(step: Step, cases: Array) -> list[Array]:
    """Split the positions of these cases into runs that one call of the layout can place."""
    if len(cases) == 1:
        return [np.zeros(1, np.intp)]
    swept = step.swept(cases)
    vectorized = step.scenario.layout.vectorized
    differs = np.zeros(len(cases) - 1, bool)
    for axis in step.sweep:
        values, parameter = swept[axis.key], axis.parameter
        is_a_size = isinstance(parameter, EquipmentKey) and parameter.changes_the_body
        if axis.is_text or is_a_size or not vectorized:
            differs |= values[1:] != values[:-1]
        elif step.table is not None:
            differs |= np.diff(np.isnan(values))
    return np.split(np.arange(len(cases)), np.flatnonzero(differs) + 1)


def _arguments(parameters: Sequence[Parameter], given: Columns, vectorized: bool) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for parameter in parameters:
        # An empty cell of a table of cases is NaN.
        if (column := given.get(parameter.name)) is None or column[0] != column[0]:
            arguments[parameter.name] = parameter.default
        elif parameter.choices:
            arguments[parameter.name] = column[0]
        else:
            arguments[parameter.name] = column if vectorized else float(column[0])
    return arguments


def _random_keys(step: Step, given: Columns, cases: Array, seed: int) -> Array:
    """Return each case's random key, (cases,).

    It depends on the case's values and not on its name or position, so that a copy of the case
    draws the same numbers.
    """
    scenario = step.scenario
    salt = randomness.text_key(f"{seed} {scenario.layout.name} {scenario.target.name} {step.light}")
    keys = randomness.mix(np.full(len(cases), salt, np.uint64), cases % step.repetitions)
    # With other sensors or brakes it is the same case, so that they are compared on equal terms.
    of_the_scene = given.keys() - {key.name for key in step.equipment_keys}
    for name, column in ((name, given[name]) for name in sorted(of_the_scene)):
        if column.dtype == object:
            numbers = np.array(
                [scenario.parameters[name].choices.index(choice) for choice in column]
            )
        else:
            numbers = np.rint(nan_as(0, column) * 1e6).astype(np.int64)
        keys = np.where(column == column, randomness.mix(keys, numbers), keys)
    return keys


def _check_start(runs: Sequence[Run], scenes: SceneBatch) -> None:
    start = State.initial(scenes)
    if len(overlaps := np.argwhere(overlapping(start))):
        slot, row = overlaps[0]
        name = scenes.scene(row).road_users[slot + 1].name
        raise ScenarioError(f"{_where(runs, row)}: the ego and '{name}' overlap at the start")
    if runs[0].parametrization.needs_conflict:
        apart = np.isnan(ConflictArea(start).marks[0, 0, TARGET_SLOT])
        if apart.any():
            where = _where(runs, int(apart.argmax()))
            raise ScenarioError(f"{where}: this parametrization needs paths that cross")


def _check_grip(runs: Sequence[Run], scenes: SceneBatch) -> None:
    grip = scenes.grip
    needed = abs(np.diff(scenes.plan_speed, axis=0)) - grip * np.diff(scenes.plan_time, axis=0)
    on_tyres = scenes.kind <= KINDS.index("motorcycle")
    # A further road user that stops in no time has run into something.
    crashes = (np.diff(scenes.plan_time, axis=0) == 0) & (scenes.plan_speed[1:] == 0)
    crashes[:, : TARGET + 1] = False
    if len(too_hard := np.argwhere((needed > 1e-9) & on_tyres & ~crashes)):
        _, user, row = too_hard[0]
        name = scenes.scene(row).road_users[user].name
        raise ScenarioError(
            f"{_where(runs, row)}: the plan of '{name}' exceeds the road's friction, "
            f"{grip[row]:g} m/s²"
        )


def _where(runs: Sequence[Run], row: int) -> str:
    for run in runs:
        if row < len(run.cases):
            break
        row -= len(run.cases)
    return _place_of(run.step, run.cases[[row]])


def _place_of(step: Step, case: Array) -> str:
    if step.table is not None:
        return f"{step.where}, row {step.table_columns(case)['table_row'][0]} of its table"
    swept = step.swept(case)
    return ", ".join([step.where, *(f"{key} = {value[0]}" for key, value in swept.items())])


def _check_time_limits(runs: Sequence[Run], scenes: SceneBatch) -> None:
    """Refuse a time limit that ends before the passive car's collision.

    The passive car is simulated only if the speed plans leave such a collision possible.
    """
    distance = scenes.start + planned_distance(scenes.plan, scenes.time_limit)
    speed = follow_plan(scenes.plan, scenes.time_limit)[0] + np.zeros_like(distance)
    at_limit = State.on_paths(scenes, 0.0, distance, speed, np.zeros_like(speed))
    last_event = np.maximum(scenes.plan_time[-1].max(axis=0), scenes.pre_crash_time)
    on_course = np.isfinite(at_limit.truth.ttc) & scenes.solid[OBJECTS]
    possible = on_course.any(axis=0) | (last_event > scenes.time_limit)
    if (possible & ~scenes.scripted).any():
        conditions = Conditions(time_step=CHECK_INTERVAL, parametrization=runs[0].parametrization)
        if failures := simulate(scenes, conditions).failures:
            raise ScenarioError(f"{_where(runs, min(failures))}: {failures[min(failures)].reason}")
