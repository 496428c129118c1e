"""Declarations of parameters and variables, their constraints, and catalog references."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.reading import expressions
from scenario_protocol_openscenario.reading.expressions import Value
from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node

EQUAL = 1e-9
"""Numbers closer than this are equal, so that rounding decides no comparison."""
MAX_REFERENCES = 2000

_CONVERTERS: dict[str, Callable[[Value], Value]] = {
    "double": expressions.as_number,
    "boolean": expressions.as_boolean,
    **dict.fromkeys(("string", "dateTime"), expressions.as_text),
    **dict.fromkeys(("int", "integer", "unsignedInt", "unsignedShort"), expressions.as_integer),
}
_RULES: dict[str, Callable[[float, float], bool]] = {
    "equalTo": lambda a, b: abs(a - b) <= EQUAL,
    "notEqualTo": lambda a, b: abs(a - b) > EQUAL,
    "greaterThan": lambda a, b: a > b + EQUAL,
    "greaterOrEqual": lambda a, b: a >= b - EQUAL,
    "lessThan": lambda a, b: a < b - EQUAL,
    "lessOrEqual": lambda a, b: a <= b + EQUAL,
}


def converter_for(like: Value) -> Callable[[Value], Value]:
    kind = "boolean" if isinstance(like, bool) else "string" if isinstance(like, str) else "double"
    return _CONVERTERS[kind]


def comparison(node: Node, like: Value = 0.0) -> tuple[Callable[[Any, Any], bool], Any]:
    """A node's `rule` as a function, and its `value` in the type of `like`."""
    value = node.value("value", converter_for(like))
    if not isinstance(like, bool | str):
        return _RULES[node.choice("rule", _RULES)], value
    rule = node.choice("rule", _RULES)
    if rule in ("equalTo", "notEqualTo"):
        return operator.eq if rule == "equalTo" else operator.ne, value
    # Lane ids are declared as text, and yet constrained by order.
    if not all(
        isinstance(operand, str) and expressions.NUMBER.fullmatch(operand)
        for operand in (like, value)
    ):
        raise node.error(f'rule="{rule}" needs numbers')
    return lambda a, b: _RULES[rule](float(a), b), float(value)


def declare(node: Node, assigned: Mapping[str, Node | Element] | None = None) -> None:
    """Give a node a scope with its own parameters, and check their constraints.

    `assigned` overrides parameters by name, each with a `value` attribute. A `Node` there is
    evaluated in its own scope, and a bare `Element` sees the parameters declared so far.
    """
    for name, declaration in fill_scope(node, assigned).items():
        if problem := broken_constraint(declaration, name):
            raise problem


def broken_constraint(declaration: Node, name: str) -> ScenarioError | None:
    value = declaration.parameters[name]
    groups = [_meets(group, value) for group in declaration.children("ConstraintGroup")]
    if groups and not any(groups):
        return declaration.error(
            f"{name} = {expressions.as_text(value)} meets no <ConstraintGroup>"
        )
    return None


def fill_scope(node: Node, assigned: Mapping[str, Node | Element] | None) -> dict[str, Node]:
    """Give a node a scope with its own parameters, and return their declarations by name."""
    scope = node.parameters = dict(node.parameters)
    block = node.optional("ParameterDeclarations")
    declarations: dict[str, Node] = {}
    if block:
        for declaration in block.children("ParameterDeclaration"):
            name = declared_name(declaration, "name")
            if declarations.setdefault(name, declaration) is not declaration:
                raise declaration.error(f"{name} is declared twice")
            declaration.ignore("value")
            convert = _CONVERTERS[declaration.choice("parameterType", _CONVERTERS)]
            source = (assigned or {}).get(name, declaration)
            source = source if isinstance(source, Node) else Node(source, scope)
            scope[name] = source.value("value", convert)
    for name, assignment in (assigned or {}).items():
        if name not in declarations:
            raise assignment.error(f"{node.element.file.name} declares no parameter {name} there")
    return declarations


def declared_name(node: Node, attribute: str) -> str:
    """Return the parameter name in an attribute, without the `$` that older files put first."""
    written = node.element.attributes.get(attribute, "")
    node.ignore(attribute)
    return written.removeprefix("$") or node.text(attribute)


def referred_parameter(node: Node) -> str:
    if (name := declared_name(node, "parameterRef")) not in node.parameters:
        raise node.error(f"no parameter {name!r} is declared")
    return name


def _meets(group: Node, value: Value) -> bool:
    tests = [comparison(constraint, value) for constraint in group.children("ValueConstraint")]
    return all(holds(value, limit) for holds, limit in tests)


def read_variables(root: Node) -> dict[str, Value]:
    return {
        declaration.text("name"): declaration.value(
            "value", _CONVERTERS[declaration.choice("variableType", _CONVERTERS)]
        )
        for block in root.children("VariableDeclarations")
        for declaration in block.children("VariableDeclaration")
    }


_folder = lru_cache(maxsize=256)(Element.beside)


class Catalogs:
    def __init__(self, root: Node, files: Files) -> None:
        self._files = files
        self._globals = root.parameters
        self._references = 0
        folders = (
            _folder(root.element, location.child("Directory").text("path"))
            for block in root.children("CatalogLocations")
            for location in block.children()
        )
        self._folders = list(dict.fromkeys(folders))

    def all(self) -> list[Element]:
        return [catalog for folder in self._folders for catalog in self._files.catalogs(folder)]

    def resolve(self, node: Node, *tags: str) -> Node:
        """Return `node`, or the catalog entry that it refers to, with its own parameter scope."""
        assigned: dict[str, Node] = {}
        entry = node
        if node.tag == "CatalogReference":
            self._references += 1
            if self._references > MAX_REFERENCES:
                raise node.error(f"a scenario may have {MAX_REFERENCES} catalog references")
            entry = Node(self._entry(node), self._globals)
            node.adopt(entry)
            for block in node.children("ParameterAssignments"):
                for assignment in block.children("ParameterAssignment"):
                    assigned[declared_name(assignment, "parameterRef")] = assignment
        if entry.tag not in tags:
            raise node.error(f"a <{entry.tag}> is not supported here; use {' or '.join(tags)}")
        declare(entry, assigned)
        entry.ignore("name")
        return entry

    def _entry(self, reference: Node) -> Element:
        catalog, name = reference.text("catalogName"), reference.text("entryName")
        catalogs = [
            candidate
            for candidate in self.all()
            if catalog in (candidate.attributes.get("name"), candidate.file.stem)
        ]
        if not catalogs:
            places = ", ".join(map(str, self._folders)) or "<CatalogLocations>"
            faults = [
                fault for folder in self._folders for fault in self._files.unreadable_in(folder)
            ]
            problem = f"there is no catalog {catalog!r} in {places}"
            raise reference.error("; ".join([problem, *faults[:1]]))
        entries = [
            entry
            for candidate in catalogs
            for entry in candidate.children
            if entry.attributes.get("name") == name
        ]
        if len(entries) != 1:
            raise reference.error(f"{catalog!r} has {len(entries) or 'no'} entries named {name!r}")
        return entries[0]
