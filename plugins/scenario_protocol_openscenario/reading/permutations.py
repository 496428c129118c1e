"""The layout of one file. It reads a permutation only when its scene is asked for."""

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
"""The protocol's ego, in numbers that nobody types: any other in a cast is the SuT's own."""
KEPT = 300
"""Enough for the passive run, the SuT's and the control runs of one batch to share them."""


@dataclass(eq=False)
class Permutations:
    variation: Variation | None
    """None for a file that cannot be read."""
    library: Library
    refused: dict[int, str] = field(default_factory=dict)

    def layout(self, name: str) -> Layout:
        return Layout(name, self._place, [PERMUTATION], has_conflict=False, lazy=True)

    def scenario(self, number: int) -> Scenario:
        return _scenario(self, number)

    def _place(self, values: Mapping[str, Any], cast: Cast) -> Scene:
        """A size or mass that the SuT's `Vehicle` states replaces that of the file's ego.

        A backend with sizes of its own, such as CARLA, also resizes the others, about their
        centres.
        """
        if (number := int(values["permutation"])) in self.refused:
            raise ScenarioError(self.refused[number])
        sizes = {size: getattr(cast.ego, size) for size in UNSTATED_EGO}
        changes = {size: value for size, value in sizes.items() if value != UNSTATED_EGO[size]}
        ego, *others = (each.body for each in self.scenario(number).reading.entities.values())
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
