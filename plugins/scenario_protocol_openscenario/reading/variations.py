"""Reads parameter-variation files, and numbers their permutations as esmini does."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, replace
from typing import TypeAlias

from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import declared_name
from scenario_protocol_openscenario.reading.settings import MAX_PERMUTATIONS, Settings
from scenario_protocol_openscenario.reading.stochastic import draw_runs

MOST_TO_DRAW_FROM = 10**9

Assignments: TypeAlias = dict[str, Element]
"""This maps each parameter's name to an element whose `value` attribute the parameter takes."""


@dataclass(frozen=True)
class Variation:
    """A scenario and the choices for its parameters. A plain scenario has one permutation."""

    scenario: Element
    distributions: tuple[list[Assignments], ...] = ()
    seed: int | None = None
    """This is the user's seed if the values were drawn with it, and otherwise None."""

    @property
    def count(self) -> int:
        return math.prod(map(len, self.distributions))

    def assignments(self, permutation: int) -> Assignments:
        """Return the parameter values of a permutation.

        Numbers start at 0, and the file's last distribution changes fastest.
        """
        chosen: Assignments = {}
        for distribution in reversed(self.distributions):
            permutation, index = divmod(permutation, len(distribution))
            chosen |= distribution[index]
        return chosen

    def candidates(self, settings: Settings) -> list[int]:
        """The permutations to look at: all in order, or for a sample, in a seeded order."""
        if settings.sample is None:
            return list(range(self.count))
        # Of the generator's methods, only `random` gives the same values in every Python version.
        draw = random.Random(settings.seed).random
        if self.count <= MAX_PERMUTATIONS:
            return sorted(range(self.count), key=lambda _: draw())
        return list(dict.fromkeys(int(draw() * self.count) for _ in range(MAX_PERMUTATIONS)))


def read_variation(root: Element, files: Files, settings: Settings) -> Variation:
    file = Node(root, {})
    if (node := file.optional("ParameterValueDistribution")) is None:
        return Variation(root)
    file.ignore("FileHeader")
    named = node.child("ScenarioFile")
    scenario = files.read(root.beside(named.text("filepath")), "OpenSCENARIO", named.element)
    if (block := node.child("Deterministic", "Stochastic")).tag == "Stochastic":
        seed = None if block.has("randomSeed") else settings.seed
        variation = Variation(scenario, (draw_runs(block, settings.seed),), seed)
    else:
        variation = Variation(scenario, _distributions(block, settings))
    file.refuse_unread()
    return variation


def _distributions(block: Node, settings: Settings) -> tuple[list[Assignments], ...]:
    distributions: list[list[Assignments]] = []
    count, varied = 1, set[str]()
    for distribution in block.children():
        distributions.append(choices := _choices(distribution))
        if not choices:
            raise distribution.error("holds no values")
        names = {name for choice in choices for name in choice}
        if twice := names & varied:
            raise distribution.error(f"{min(twice)} is already varied by an earlier distribution")
        varied |= names
        if (count := count * len(choices)) > MOST_TO_DRAW_FROM:
            raise distribution.error(f"this makes more than {MOST_TO_DRAW_FROM:,} permutations")
    if count > MAX_PERMUTATIONS and settings.sample is None:
        raise block.error(
            f"this makes {count:,} permutations, and a file may have {MAX_PERMUTATIONS:,}. Run "
            "some of them with --scenario-xosc-sample=N"
        )
    return tuple(distributions)


def _choices(node: Node) -> list[Assignments]:
    if node.tag == "DeterministicMultiParameterDistribution":
        return [
            {
                declared_name(assignment, "parameterRef"): _kept_for_later(assignment)
                for assignment in values.children("ParameterAssignment")
            }
            for values in node.child("ValueSetDistribution").children("ParameterValueSet")
        ]
    if node.tag != "DeterministicSingleParameterDistribution":
        raise node.unsupported()
    name = declared_name(node, "parameterName")
    values = node.child("DistributionSet", "DistributionRange")
    if values.tag == "DistributionSet":
        return [{name: _kept_for_later(element)} for element in values.children("Element")]
    step, limits = values.number("stepWidth", least=1e-12), values.child("Range")
    lowest = limits.number("lowerLimit")
    count = math.floor((limits.number("upperLimit", least=lowest) - lowest) / step + 1e-9) + 1
    if count > MAX_PERMUTATIONS:
        raise values.error(f"has {count:,} values, and a range may have {MAX_PERMUTATIONS:,}")
    return [
        {name: replace(limits.element, attributes={"value": repr(round(lowest + n * step, 12))})}
        for n in range(count)
    ]


def _kept_for_later(node: Node) -> Element:
    """Return the element with its `value` unevaluated: it may use the scenario's parameters."""
    node.ignore("value")
    return node.element
