"""Holds the state that all readers of one scenario share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scenario_protocol_openscenario.playing.signals import SignalPlan
from scenario_protocol_openscenario.reading.dialect import Dialect
from scenario_protocol_openscenario.reading.entities import Entity
from scenario_protocol_openscenario.reading.expressions import Value
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import Catalogs
from scenario_protocol_openscenario.reading.settings import Settings
from scenario_protocol_openscenario.road.network import Network


@dataclass
class Reading:
    version: tuple[int, int]
    catalogs: Catalogs
    network: Network
    entities: Mapping[str, Entity]
    variables: Mapping[str, Value]
    settings: Settings
    dialect: Dialect
    signals: SignalPlan
    changing_parameters: set[str]
    """These are the parameters that some <ParameterAction> names."""

    # The readers fill in the fields below as they go.
    lanes_face_along_s: bool = False
    """If true, lane positions face along the s-axis as in the standard, not with the traffic."""
    light: str = "day"
    friction: float = 1.0
    last_time: float = 0.0
    """The latest simulation time that the file names."""
    longest_delay: float = 0.0
    watched_for_collision: list[str] = field(default_factory=list)
    entity_references: list[str] = field(default_factory=list)
    """The name in every `entityRef` read so far, in the order of reading."""
    state_references: list[Node] = field(default_factory=list)
    added: set[str] = field(default_factory=set)
    """The entities that some <AddEntityAction> names."""
    controller_actions: list[tuple[str, Node]] = field(default_factory=list)
    """These are the controller actions on entities other than the ego, with each entity's name."""
    requirements: list[dict[str, Any]] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    """These notes tell the user what was ignored or assumed."""

    @property
    def ego(self) -> str:
        return next(iter(self.entities))

    def entity(self, node: Node, attribute: str = "entityRef") -> str:
        if (name := node.text(attribute)) not in self.entities:
            raise node.error(f"there is no entity {name!r}; there are {', '.join(self.entities)}")
        self.entity_references.append(name)
        return name

    def variable(self, node: Node) -> str:
        if (name := node.text("variableRef")) not in self.variables:
            raise node.error(f"no variable {name!r} is declared")
        return name
