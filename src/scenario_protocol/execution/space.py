"""The continuous ranges that a scenario's steps are samples of, for falsification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from scenario_protocol.errors import PluginError, ScenarioError, located
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.runs import PROTOCOLS_CAR, Run
from scenario_protocol.protocol.expansion import read_axes
from scenario_protocol.protocol.step import Step
from scenario_protocol.protocol.values import Axis, Value
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.sut.sut import Sut

Point = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Region:
    """A box of values, for one choice of light and of any other key that has no in-between."""

    template: Step
    """A step that holds the values which do not vary."""
    ranges: dict[str, tuple[float, float]]
    """The lowest and the highest value of each key that varies, in that key's unit."""

    def step(self, point: Point) -> Step:
        values = {**self.template.values, **dict(zip(self.ranges, point, strict=True))}
        ordered = {key: values[key] for key in self.template.scenario.parameters if key in values}
        return replace(self.template, values=ordered)

    def lowest_corner(self) -> Step:
        return self.step(tuple(low for low, _ in self.ranges.values()))

    def run(self, points: Sequence[Point], sut: Sut) -> Run:
        """Return a run with one case for each of these points."""
        parameters = self.template.scenario.parameters
        columns = zip(self.ranges, zip(*points, strict=True), strict=True)
        axes = tuple(Axis(key, parameters[key], values) for key, values in columns)
        return Run.whole(replace(self.template, sweep=axes, zipped=bool(axes)), sut)

    def placeable(self, points: Sequence[Point], sut: Sut = PROTOCOLS_CAR) -> list[Point]:
        """Return the points that make a valid scene. A box may have corners that do not."""
        if not points:
            return []
        try:
            Placer().scenes_of([self.run(points, sut)])
        except PluginError:
            raise
        except ScenarioError:
            half = len(points) // 2
            return (
                self.placeable(points[:half], sut) + self.placeable(points[half:], sut)
                if half
                else []
            )
        return list(points)


def regions_of(steps: Sequence[Step], label: str) -> list[Region]:
    """Return the regions that the steps of one scenario and parametrization span."""
    found: dict[object, tuple[Step, dict[str, list[Value]]]] = {}
    scored = [
        (step, listed) for step in steps if not step.pretest for listed in _listed_values(step)
    ]
    for step, listed in scored:
        parameters = step.scenario.parameters
        stepwise = [key for key in listed if _is_stepwise(parameters[key])]
        for choice in product(*(listed[key] for key in stepwise)):
            chosen = dict(zip(stepwise, choice, strict=True))
            plain = Step(step.scenario, step.parametrization, label, chosen, step.light)
            _, numbers = found.setdefault(
                (step.scenario, step.light, choice, frozenset(listed)), (plain, {})
            )
            for key in listed.keys() - chosen.keys():
                numbers.setdefault(key, []).extend([min(listed[key]), max(listed[key])])
    return [_region(template, numbers) for template, numbers in found.values()]


def _listed_values(step: Step) -> list[dict[str, list[Value]]]:
    """Return the values that a step gives each key.

    A table of cases gives one such mapping for each set of texts and filled cells among its rows. A
    number there spans all rows with the same texts, whichever other cells they leave empty.
    """
    shared: dict[str, list[Value]] = {key: [value] for key, value in step.values.items()}
    if step.table is None:
        return [shared | {axis.key: list(axis.values) for axis in step.sweep}]
    stepwise = {axis.key for axis in step.sweep if _is_stepwise(axis.parameter)}
    spans: dict[object, dict[str, list[Value]]] = {}
    found: dict[object, dict[str, list[Value]]] = {}
    for row in zip(*(axis.values for axis in step.sweep), strict=True):
        cells = {
            axis.key: cell for axis, cell in zip(step.sweep, row, strict=True) if cell is not None
        }
        texts = tuple((key, cells[key]) for key in cells if key in stepwise)
        span = spans.setdefault(texts, {key: [text] for key, text in texts})
        for key in cells.keys() - stepwise:
            span.setdefault(key, []).append(cells[key])
        found[texts, tuple(cells)] = shared | {key: span[key] for key in cells}
    return list(found.values())


def _is_stepwise(parameter: Parameter) -> bool:
    return bool(parameter.choices or parameter.discrete)


def _region(template: Step, numbers: dict[str, list[Value]]) -> Region:
    scenario = template.scenario
    with located(f"{scenario.setting.source}: scenario '{scenario.name}'"):
        for axis in read_axes(scenario, "search", scenario.spec.search):
            if axis.is_text:
                raise ScenarioError(f"search: {axis.key}: only numbers have a range")
            others = {
                key: values
                for key, values in numbers.items()
                if key not in axis.parameter.spellings
            }
            numbers = others | {axis.key: list(axis.values)}
    spans = {
        key: (float(min(numbers[key])), float(max(numbers[key])))
        for key in scenario.parameters
        if key in numbers
    }
    constant = {key: low for key, (low, high) in spans.items() if low == high}
    ranges = {key: span for key, span in spans.items() if key not in constant}
    return Region(replace(template, values={**template.values, **constant}), ranges)
