"""Parameter-variation files: their permutations, numbered as esmini numbers them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import declared_name

MAX_PERMUTATIONS = 10_000

Assignments: TypeAlias = dict[str, Element]
"""By parameter name, an element whose `value` attribute the parameter takes."""


@dataclass(frozen=True)
class Variation:
    """A scenario and the choices for its parameters. A plain scenario has one permutation."""

    scenario: Element
    distributions: tuple[list[Assignments], ...] = ()

    @property
    def count(self) -> int:
        return math.prod(map(len, self.distributions))

    def assignments(self, permutation: int) -> Assignments:
        """Numbers start at 0, and the file's last distribution changes fastest."""
        chosen: Assignments = {}
        for distribution in reversed(self.distributions):
            permutation, index = divmod(permutation, len(distribution))
            chosen |= distribution[index]
        return chosen


def read_variation(root: Element, files: Files) -> Variation:
    file = Node(root, {})
    if (node := file.optional("ParameterValueDistribution")) is None:
        return Variation(root)
    file.ignore("FileHeader")
    named = node.child("ScenarioFile")
    scenario = files.read(root.beside(named.text("filepath")), "OpenSCENARIO", named.element)
    distributions: list[list[Assignments]] = []
    count, varied = 1, set[str]()
    for each in node.child("Deterministic").children():
        distributions.append(choices := _choices(each))
        if not choices:
            raise each.error("holds no values")
        names = {name for choice in choices for name in choice}
        if twice := names & varied:
            raise each.error(f"{min(twice)} is already varied by an earlier distribution")
        varied |= names
        _check_size(each, count := count * len(choices))
    file.refuse_unread()
    return Variation(scenario, tuple(distributions))


def _check_size(node: Node, count: float) -> None:
    if count > MAX_PERMUTATIONS:
        raise node.error(
            f"this makes at least {count:,.0f} permutations, and a file may have "
            f"{MAX_PERMUTATIONS:,}; narrow it or split it"
        )


def _choices(node: Node) -> list[Assignments]:
    if node.tag == "DeterministicMultiParameterDistribution":
        return [
            {
                declared_name(each, "parameterRef"): _kept_for_later(each)
                for each in values.children("ParameterAssignment")
            }
            for values in node.child("ValueSetDistribution").children("ParameterValueSet")
        ]
    if node.tag != "DeterministicSingleParameterDistribution":
        raise node.unsupported()
    name = declared_name(node, "parameterName")
    values = node.child("DistributionSet", "DistributionRange")
    if values.tag == "DistributionSet":
        return [{name: _kept_for_later(each)} for each in values.children("Element")]
    step, limits = values.number("stepWidth", least=1e-12), values.child("Range")
    lowest = limits.number("lowerLimit")
    count = math.floor((limits.number("upperLimit", least=lowest) - lowest) / step + 1e-9) + 1
    _check_size(values, count)
    return [
        {name: replace(limits.element, attributes={"value": repr(round(lowest + n * step, 12))})}
        for n in range(count)
    ]


def _kept_for_later(node: Node) -> Element:
    """A value can be an expression over the scenario's parameters."""
    node.ignore("value")
    return node.element
