"""Provides the layout of one file, which reads a permutation only when its scene is needed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from scenario_protocol import Body, Cast, Layout, Parameter, ScenarioError, Scene
from scenario_protocol_openscenario.reading.library import Library
from scenario_protocol_openscenario.reading.scenario import Scenario, read_scenario
from scenario_protocol_openscenario.reading.variations import Variation

PERMUTATION = Parameter(
    "permutation", "Its number in the variation file", required=True, discrete=True, label="p"
)
UNSTATED_EGO = {
    size: math.nextafter(value, 0)
    for size, value in {"length": 4.358, "width": 1.815, "height": 1.577, "mass": 1500.0}.items()
}
"""These are the sizes and mass of the protocol's ego, each one float below a usual value.

Nobody types such numbers, so any other value in a cast is one that the SuT has stated.
"""
KEPT = 300
"""This many permutations are cached, enough for one batch's passive, SuT and control runs."""


@dataclass(eq=False)
class Permutations:
    variation: Variation | None
    """The variation is None for a file that cannot be read."""
    library: Library
    refused: dict[int, str] = field(default_factory=dict)

    def layout(self, name: str) -> Layout:
        return Layout(name, self._place, [PERMUTATION], has_conflict=False, lazy=True)

    def scenario(self, number: int) -> Scenario:
        return _scenario(self, number)

    def _place(self, values: Mapping[str, Any], cast: Cast) -> Scene:
        """Return the scene of the permutation that `values` names.

        A size or mass that the SuT's `Vehicle` states replaces that of the file's ego. A backend
        with sizes of its own, such as CARLA, also resizes the other entities, about their centres.
        """
        if (number := int(values["permutation"])) in self.refused:
            raise ScenarioError(self.refused[number])
        sizes = {size: getattr(cast.ego, size) for size in UNSTATED_EGO}
        changes = {size: value for size, value in sizes.items() if value != UNSTATED_EGO[size]}
        ego, *others = (entity.body for entity in self.scenario(number).reading.entities.values())
        return _scene(self, number, tuple(map(cast.fit, (replace(ego, **changes), *others))))


@lru_cache(maxsize=KEPT)
def _scenario(file: Permutations, number: int) -> Scenario:
    variation = file.variation
    assert variation is not None
    if not 0 <= number < variation.count:
        raise ScenarioError(f"the permutations are 0 to {variation.count - 1}, not {number}")
    return read_scenario(variation.scenario, variation.assignments(number), file.library)


@lru_cache(maxsize=KEPT)
def _scene(file: Permutations, number: int, bodies: tuple[Body, ...]) -> Scene:
    return file.scenario(number).scene(bodies)
