"""From OpenSCENARIO files to a protocol: a scenario for each file, a step for each permutation."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenario_protocol import Cast, Layout, Parameter, Protocol, ScenarioError, Scene
from scenario_protocol_openscenario.playing.ending import TIME_LIMIT
from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.parameters import ConstraintError
from scenario_protocol_openscenario.reading.scenario import Scenario, read_scenario
from scenario_protocol_openscenario.reading.variations import Variation, read_variation
from scenario_protocol_openscenario.road.network import Network

PERMUTATION = Parameter(
    "permutation", "Its number in the variation file", required=True, discrete=True, label="p"
)
UNSTATED_EGO = {
    size: math.nextafter(value, 0)
    for size, value in {"length": 4.358, "width": 1.815, "height": 1.577, "mass": 1500.0}.items()
}
"""The protocol's ego, in numbers that nobody types: any other in a cast is the SuT's own."""
_GROUPS = {"car": "C2C", "object": "C2O"}


class Library:
    """The files of a protocol, and the road networks made of them."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self._networks: dict[Element | None, Network] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Library, (self.files,)

    def network(self, plan: Element | None) -> Network:
        if plan not in self._networks:
            self._networks[plan] = Network(plan)
        return self._networks[plan]


class Permutations:
    """The `place` of one file's layout. Another process gets it without what it has cached."""

    def __init__(self, variation: Variation, library: Library) -> None:
        self.variation, self._library = variation, library
        self._scenarios: dict[int, Scenario] = {}
        self._scenes: dict[tuple[Any, ...], Scene] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Permutations, (self.variation, self._library)

    def scenario(self, number: int) -> Scenario:
        if number not in self._scenarios:
            root, library = self.variation.scenario, self._library
            assignments = self.variation.assignments(number)
            self._scenarios[number] = read_scenario(
                root, assignments, library.files, library.network
            )
        return self._scenarios[number]

    def __call__(self, values: Mapping[str, Any], cast: Cast) -> Scene:
        if (number := values["permutation"]) not in range(self.variation.count):
            raise ScenarioError(
                f"the permutations are 0 to {self.variation.count - 1}, not {number}"
            )
        sizes = {size: getattr(cast.ego, size) for size in UNSTATED_EGO}
        changes = {size: value for size, value in sizes.items() if value != UNSTATED_EGO[size]}
        scenario = self.scenario(int(number))
        ego, *others = (each.body for each in scenario.reading.entities.values())
        bodies = tuple(map(cast.fit, (replace(ego, **changes), *others)))
        if (number, bodies) not in self._scenes:
            self._scenes[number, bodies] = scenario.scene(bodies)
        return self._scenes[number, bodies]


def load(source: Path, paths: list[Path]) -> Protocol:
    library = Library(files := Files())
    roots = {path: files.read(path.resolve(), "OpenSCENARIO") for path in paths}
    variations = {
        path: read_variation(root, files) for path, root in roots.items() if not root.all("Catalog")
    }
    if not variations:
        raise ScenarioError(f"{source}: holds only catalogs, and no scenario")
    # A scenario that a variation file names is a template, whose defaults are no test of their own.
    templates = {
        each.scenario.file.resolve()
        for path, each in variations.items()
        if each.scenario is not roots[path]
    }
    chosen = [path for path in variations if path.resolve() not in templates]
    if not chosen:
        raise ScenarioError(
            f"{source}: a <ScenarioFile> must name a scenario, not a variation file"
        )
    tables, layouts, frictions = [], [], dict[float, Path]()
    for path, name in _names(source, chosen).items():
        place = Permutations(variations[path], library)
        scenarios = _allowed(path, place)
        frictions |= {each.reading.friction: path for each in scenarios.values()}
        layouts.append(Layout(name, place, [PERMUTATION], has_conflict=False))
        tables.append(_table(name, scenarios))
    if len(frictions) > 1:
        found = " and ".join(f"{friction:g} in {path}" for friction, path in frictions.items())
        raise ScenarioError(f"<RoadCondition>: a protocol has one friction, but there is {found}")
    data = {
        "name": _printable(source.resolve().name if source.is_dir() else source.stem),
        "time_limit": TIME_LIMIT,
        "friction": next(iter(frictions)),
        "road_users": {"ego": UNSTATED_EGO},
        "scenario": tables,
    }
    return Protocol.from_mapping(
        data, source=str(source), layouts=layouts, fingerprint=files.fingerprint()
    )


def _names(source: Path, paths: list[Path]) -> dict[Path, str]:
    """Each file's stem, or its path within the folder where two share that."""
    stems = {path: re.sub(r"[\W_]", "", path.stem.casefold()) for path in paths}
    counts = Counter(stems.values())
    return {
        path: _printable(
            path.stem
            if counts[stems[path]] == 1
            else path.relative_to(source).with_suffix("").as_posix()
        )
        for path in paths
    }


def _printable(name: str) -> str:
    """Item ids have their own use for these."""
    return name.replace("[", "(").replace("]", ")").replace("::", "-")


def _allowed(path: Path, place: Permutations) -> dict[int, Scenario]:
    """The permutations that meet the scenario's constraints, each read in full."""
    scenarios, ruled_out = {}, []
    for number in range(place.variation.count):
        try:
            scenarios[number] = place.scenario(number)
        except ScenarioError as error:
            where = f"{path}, permutation {number}: " if place.variation.distributions else ""
            if not isinstance(error, ConstraintError):
                raise ScenarioError(f"{where}{error}") from None
            ruled_out.append(f"{where}{error}")
    if not scenarios:
        raise ScenarioError(ruled_out[0])
    if ruled_out:
        warnings.warn(
            f"{len(ruled_out)} of {place.variation.count} permutations break the scenario's own "
            f"constraints and are left out. The first is {ruled_out[0]}",
            stacklevel=1,
        )
    return scenarios


def _table(name: str, scenarios: dict[int, Scenario]) -> dict[str, Any]:
    kinds = {each.reading.entities[each.target].body.kind for each in scenarios.values()}
    groups = {_GROUPS.get(kind, "C2VRU") for kind in kinds}
    return {
        "name": name,
        "group": groups.pop() if len(groups) == 1 else "mixed",
        "layout": name,
        "steps": [
            {"permutation": number, "light": each.reading.light}
            for number, each in scenarios.items()
        ],
    }
