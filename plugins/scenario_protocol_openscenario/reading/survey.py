"""Works out what a protocol needs to know of each permutation, without reading them all.

Permutations that agree in every parameter which a question depends on have the same answer.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import broken_constraint, fill_scope
from scenario_protocol_openscenario.reading.scenario import Scenario
from scenario_protocol_openscenario.reading.variations import Variation

MOST_TRIES = 20
"""Of the permutations that share an outline, at most this many are tried before all fail."""
_DECLARATIONS = "ParameterDeclarations", "ParameterDeclaration"
# An outline, and the set of files that are read, can depend only on these elements.
_IN_SCENARIOS = (
    "Actors",
    "CatalogLocations",
    "CollisionCondition",
    "Entities",
    "EnvironmentAction",
    "ParameterCondition",
    "RoadNetwork",
)
_IN_CATALOGS = ("Environment", "MiscObject", "Pedestrian", "Vehicle")


class Outline(NamedTuple):
    light: str
    friction: float
    target_kind: str | None
    requirements: list[dict[str, Any]]
    notes: set[str]


class Survey:
    def __init__(self, variation: Variation) -> None:
        self._variation = variation
        self._declarations = {
            declaration.attributes.get("name", "").removeprefix("$"): declaration
            for declaration in variation.scenario.all(*_DECLARATIONS)
        }

    def ruled_out(self, numbers: Sequence[int]) -> dict[int, ScenarioError]:
        """Return the permutations that break a constraint of the scenario, each with its error."""
        found: dict[int, ScenarioError] = {}
        for name, element in self._declarations.items():
            if constraints := element.all("ConstraintGroup"):
                for group in self._groups(numbers, {name, *_mentioned(constraints)}):
                    if problem := self._broken(group, name):
                        found |= {number: problem for number in group if number not in found}
        return found

    def _broken(self, group: list[int], name: str) -> ScenarioError | None:
        for number in group[:MOST_TRIES]:
            # Any other fault fails its item later.
            with suppress(ScenarioError):
                scenario = Node(self._variation.scenario, {})
                declarations = fill_scope(scenario, self._variation.assignments(number))
                return broken_constraint(declarations[name], name)
        return None

    def outlines(
        self, numbers: Sequence[int], read: Callable[[int], Scenario], files: Files
    ) -> dict[int, Outline | ScenarioError]:
        with suppress(ScenarioError):
            read(numbers[0])  # so that the catalogs are known
        parts = self._variation.scenario.descendants()
        names = _mentioned(part for part in parts if part.tag in _IN_SCENARIOS)
        for entry in (
            element for element in files.catalog_entries() if element.tag in _IN_CATALOGS
        ):
            names |= _mentioned([entry])
        found: dict[int, Outline | ScenarioError] = {}
        for group in self._groups(numbers, names):
            found |= dict.fromkeys(group, self._outline(group, read))
        return {number: found[number] for number in numbers}

    def _outline(
        self, group: list[int], read: Callable[[int], Scenario]
    ) -> Outline | ScenarioError:
        errors = []
        for number in group[:: -(-len(group) // MOST_TRIES)]:
            try:
                scenario = read(number)
                scenario.scene([entity.body for entity in scenario.reading.entities.values()])
            except ScenarioError as error:
                where = f"as in permutation {number}: " if self._variation.distributions else ""
                errors.append(ScenarioError(f"{where}{error}"))
                continue
            reading, target = scenario.reading, scenario.target
            kind = None if target is None else reading.entities[target].body.kind
            return Outline(
                reading.light, reading.friction, kind, reading.requirements, reading.notes
            )
        return errors[0]

    def _groups(self, numbers: Sequence[int], names: set[str]) -> list[list[int]]:
        """Group permutations by the values of `names`, and of the parameters those depend on."""
        names, every = self._with_sources(names), np.array(numbers)
        rest, key = every, np.zeros(len(every), np.int64)
        for choices in reversed(self._variation.distributions):
            rest, chosen = np.divmod(rest, len(choices))
            key = key * len(choices) + _kinds(choices, names)[chosen]
        order = key.argsort(kind="stable")
        return [
            group.tolist()
            for group in np.split(every[order], np.flatnonzero(np.diff(key[order])) + 1)
        ]

    def _with_sources(self, names: set[str]) -> set[str]:
        assigned = [choice for choices in self._variation.distributions for choice in choices]
        found, new = set(names), names
        while new:
            values = [
                elements[name]
                for elements in (self._declarations, *assigned)
                for name in new & elements.keys()
            ]
            mentioned = {
                name for element in values for name in _in_text(element.attributes.get("value", ""))
            }
            new, found = mentioned - found, found | mentioned
        return found


def _kinds(choices: list[dict[str, Element]], names: set[str]) -> NDArray[np.int64]:
    """Number the choices, so that those with the same values for `names` share a number."""
    numbers: dict[tuple[Any, ...], int] = {}
    written = (
        tuple(
            (name, choice[name].attributes.get("value")) for name in sorted(names & choice.keys())
        )
        for choice in choices
    )
    return np.array([numbers.setdefault(values, len(numbers)) for values in written])


def _in_text(text: str) -> list[str]:
    return re.findall(r"\$(\w+)", text) + ([text[1:]] if re.match(r"\$[^{]", text) else [])


def _mentioned(elements: Iterable[Element]) -> set[str]:
    names = set()
    for descendant in (part for element in elements for part in element.descendants()):
        names |= {name for text in descendant.attributes.values() for name in _in_text(text)}
        if descendant.tag == "ParameterCondition":
            names.add(descendant.attributes.get("parameterRef", ""))
    return names
