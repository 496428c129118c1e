"""Single cases for tests written by hand: a Hypothesis strategy, and a way to simulate one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hypothesis
from hypothesis import strategies

from scenario_protocol.errors import ScenarioError
from scenario_protocol.execution.avoidability import at_best
from scenario_protocol.execution.conclusion import conclude
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.runs import Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.space import Region, regions_of
from scenario_protocol.execution.step_plan import StepPlan
from scenario_protocol.options import Options
from scenario_protocol.planning import plan_steps, references_of
from scenario_protocol.protocol.expansion import read_axes
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.protocol.step import Step, check_equipment_keys
from scenario_protocol.reading.text import choose, unknown
from scenario_protocol.registry import Registry
from scenario_protocol.sut.sut import Sut

if TYPE_CHECKING:
    import pandas as pd


class Case:
    """One point in a scenario's ranges, as `scenario_cases` draws it for `simulate`."""

    def __init__(self, step: Step) -> None:
        self._step = step

    @property
    def values(self) -> Mapping[str, float | str]:
        """The case's values and its `light`, by the protocol's own keys and in their units."""
        return {**self._step.values, "light": self._step.light}

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={value!r}" for key, value in self.values.items())
        return f"Case({self._step.scenario.name!r}, {values})"


class CaseResult:
    """One simulated case. Each column of the case table is an attribute, such as `collided`."""

    def __init__(self, simulator: Simulator, sut: Sut, step: Step) -> None:
        self._simulator, self._sut, self._step = simulator, sut, step
        self._result = conclude(sut, step, StepPlan(sut, [step]).simulate(simulator)[0])
        if self._result.summary.error:
            raise self._result.exception or ScenarioError(self._result.summary.error)

    def __getattr__(self, name: str) -> Any:
        result = vars(self).get("_result")
        columns = result.info.identity_columns(1) | result.cases if result else {}
        if name not in columns:
            raise AttributeError(unknown("column", name, columns))
        return columns[name].item(0)

    @cached_property
    def avoidable(self) -> bool:
        """Whether full braking, once the protocol's sensors show a conflict, avoids contact."""
        (best,) = at_best(self._simulator, [Run.whole(self._step, self._sut)])
        return not best["collided"][0]

    @cached_property
    def trace(self) -> pd.DataFrame:
        import pandas as pd

        (traced,) = self._simulator.simulate(
            [Run.whole(self._step, self._sut)._replace(traced=True)]
        )
        return pd.DataFrame(traced.traces[0].columns)

    def __repr__(self) -> str:
        return "\n".join([repr(Case(self._step)), *self._result.summary.story])


def _steps(
    registry: Registry,
    protocol: str | os.PathLike[str] | Protocol,
    scenario: str,
    parametrization: str,
) -> list[Step]:
    loaded = registry.protocol(
        protocol if isinstance(protocol, Protocol) else os.fspath(protocol), Path.cwd()
    )
    steps = plan_steps([loaded], registry, Options(parametrizations=[parametrization]))[loaded]
    name = choose("scenario", scenario, (step.scenario.name for step in steps))
    return [step for step in steps if step.scenario.name == name]


def scenario_cases(
    scenario: str,
    *,
    protocol: str | os.PathLike[str] | Protocol = "critical-traffic",
    parametrization: str = "constant",
    plugins: Iterable[object] = (),
) -> strategies.SearchStrategy[Case]:
    """A Hypothesis strategy over the ranges that falsification searches."""
    steps = _steps(Registry.standalone(plugins), protocol, scenario, parametrization)

    def within(region: Region) -> strategies.SearchStrategy[Case]:
        def between(low: float, high: float) -> strategies.SearchStrategy[float]:
            return strategies.integers(0, 1000).map(
                lambda step: round(low + (high - low) * step / 1000, 9)
            )

        points = strategies.tuples(*(between(*span) for span in region.ranges.values()))
        return points.filter(lambda point: region.placeable([point])).map(region.step).map(Case)

    return strategies.one_of([within(region) for region in regions_of(steps, parametrization)])


class Simulate:
    """The `simulate` fixture."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    def __call__(
        self,
        sut: Sut | str | Callable[..., Any],
        case: Case | str,
        *,
        protocol: str | os.PathLike[str] | Protocol = "critical-traffic",
        parametrization: str = "constant",
        **values: float | str,
    ) -> CaseResult:
        """Simulate a `Case`, or the first step of the scenario of that name, with these values.

        `sut` is a `Sut`, a registered name or a controller's class. Its exceptions are raised.
        """
        registry = self._registry
        system, *more = (
            [Sut("controller", sut)] if callable(sut) else registry.suts([sut], Path.cwd())
        )
        if more:
            raise ScenarioError(
                f"'{sut}' names {len(more) + 1} SuTs; choose one, such as '{system.name}'"
            )
        if isinstance(case, str):
            region = regions_of(_steps(registry, protocol, case, parametrization), parametrization)[
                0
            ]
            case = Case(region.lowest_corner())
        step = case._step
        for axis in read_axes(step.scenario, step.scenario.name, values):
            kept = {
                key: value
                for key, value in step.values.items()
                if key not in axis.parameter.spellings
            }
            changed = kept | {axis.key: axis.values[0]}
            step = replace(step, light=str(changed.pop("light", step.light)), values=changed)
        check_equipment_keys([step], system)
        Placer().check([step], system)
        simulator = Simulator(
            energy=registry.ask("pytest_scenario_impact_energy"),
            measures=registry.measures(),
            references=references_of([step], registry),
        )
        return CaseResult(simulator, system, step)


def lift_default_deadline(test: Any) -> None:
    """Remove Hypothesis's default deadline from a test, since one simulation may use it up."""
    settings = getattr(test, "_hypothesis_internal_use_settings", None)
    if settings is not None and settings.deadline == hypothesis.settings().deadline:
        test._hypothesis_internal_use_settings = hypothesis.settings(settings, deadline=None)
