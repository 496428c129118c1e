"""Wraps an XML element to fill in its parameters and track which parts have been read.

Whatever no reader asked for is refused afterwards, so that nothing is skipped by oversight.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.reading import expressions
from scenario_protocol_openscenario.reading.expressions import Value
from scenario_protocol_openscenario.reading.files import Element

T = TypeVar("T")


class Node:
    __slots__ = ("_read", "_taken", "element", "parameters", "tag")

    def __init__(self, element: Element, parameters: Mapping[str, Value]) -> None:
        self.element, self.parameters, self.tag = element, parameters, element.tag
        self._read: set[str] = set()
        self._taken: dict[Element, Node | None] = {}

    def error(self, message: str) -> ScenarioError:
        return self.element.error(message)

    def unsupported(self) -> ScenarioError:
        return self.error("is not supported")

    def has(self, name: str) -> bool:
        return name in self.element.attributes

    def value(self, name: str, convert: Callable[[Value], T], default: T | None = None) -> T:
        if (written := self.element.attributes.get(name)) is None:
            if default is None:
                raise self.error(f"the attribute {name} is missing")
            return default
        self._read.add(name)
        try:
            return convert(expressions.resolve(written, self.parameters))
        except ValueError as error:
            raise self.error(f'{name}="{written[:200]}": {error}') from None

    def text(self, name: str, default: str | None = None) -> str:
        return self.value(name, expressions.as_text, default)

    def integer(self, name: str, default: int | None = None) -> int:
        return self.value(name, expressions.as_integer, default)

    def flag(self, name: str, default: bool | None = None) -> bool:
        return self.value(name, expressions.as_boolean, default)

    def number(
        self, name: str, default: float | None = None, *, least: float = -1e8, most: float = 1e8
    ) -> float:
        number = self.value(name, expressions.as_number, default)
        if self.has(name) and not least <= number <= most:
            limit = f"at least {least:g}" if number < least else f"at most {most:g}"
            raise self.error(f"{name} must be {limit}, not {number:g}")
        return number

    def limit(self, name: str) -> float:
        """Read an upper limit, which is infinite if the attribute is left out."""
        if self.element.attributes.get(name, "").lower() in ("inf", "infinity"):
            self._read.add(name)
            return math.inf
        return self.number(name, math.inf, least=0, most=math.inf)

    def choice(self, name: str, choices: Collection[str], default: str | None = None) -> str:
        if (text := self.text(name, default)) not in choices:
            raise self.error(f'{name}="{text}" is not supported; use {" or ".join(choices)}')
        return text

    def children(self, *tags: str) -> list[Node]:
        """Return the children with one of these tags, or all children if no tag is given."""
        found = []
        for child in self.element.children:
            if not tags or child.tag in tags:
                node = self._taken[child] = self._taken.get(child) or Node(child, self.parameters)
                found.append(node)
        return found

    def optional(self, *tags: str) -> Node | None:
        if len(found := self.children(*tags)) > 1:
            raise found[1].error(f"cannot stand beside <{found[0].tag}> in <{self.tag}>")
        return found[0] if found else None

    def child(self, *tags: str) -> Node:
        """Return the only child with one of these tags, or the only child if no tag is given."""
        if (found := self.optional(*tags)) is None:
            wanted = " or ".join(f"<{tag}>" for tag in tags) or "its content"
            others = [child for child in self.element.children if child not in self._taken]
            if len(others) == 1:
                raise others[0].error(f"is not supported here; <{self.tag}> needs {wanted}")
            raise self.error(f"{wanted} is missing")
        return found

    def adopt(self, other: Node) -> None:
        """Make `refuse_unread` check a catalog's entry along with this reference to it."""
        self._taken[other.element] = other

    def ignore(self, *names: str) -> None:
        """Mark these attributes and children as read, since they have no bearing on motion.

        With no names, all of them are marked.
        """
        self._read.update(names or self.element.attributes)
        for child in self.element.children:
            if not names or child.tag in names:
                self._taken[child] = None

    def refuse_unread(self) -> None:
        for name in self.element.attributes:
            if name not in self._read:
                raise self.error(f"the attribute {name} is not supported")
        for child in self.element.children:
            if child not in self._taken:
                raise child.error(f"is not supported in <{self.tag}>")
        for node in self._taken.values():
            if node is not None:
                node.refuse_unread()
        # Actions keep their node for its errors, and should not keep the whole tree with it.
        self._taken.clear()
