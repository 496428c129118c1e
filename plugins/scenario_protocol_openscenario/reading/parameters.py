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
    if not all(isinstance(x, str) and expressions.NUMBER.fullmatch(x) for x in (like, value)):
        raise node.error(f'rule="{rule}" needs numbers')
    return lambda a, b: _RULES[rule](float(a), b), float(value)


def declare(node: Node, assigned: Mapping[str, Node | Element] | None = None) -> None:
    """Give a node a scope with its own parameters. Each of `assigned` has a `value` for one.

    A node brings its own scope; a bare element sees the parameters declared so far.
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
    """Gives the declarations, by name."""
    scope = node.parameters = dict(node.parameters)
    block = node.optional("ParameterDeclarations")
    declarations: dict[str, Node] = {}
    for declaration in block.children("ParameterDeclaration") if block else ():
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
    """Older files write a name with its `$` also where it stands for itself."""
    written = node.element.attributes.get(attribute, "")
    node.ignore(attribute)
    return written.removeprefix("$") or node.text(attribute)


def referred_parameter(node: Node) -> str:
    if (name := declared_name(node, "parameterRef")) not in node.parameters:
        raise node.error(f"no parameter {name!r} is declared")
    return name


def _meets(group: Node, value: Value) -> bool:
    tests = [comparison(each, value) for each in group.children("ValueConstraint")]
    return all(holds(value, limit) for holds, limit in tests)


def read_variables(root: Node) -> dict[str, Value]:
    return {
        each.text("name"): each.value(
            "value", _CONVERTERS[each.choice("variableType", _CONVERTERS)]
        )
        for block in root.children("VariableDeclarations")
        for each in block.children("VariableDeclaration")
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
        return [each for folder in self._folders for each in self._files.catalogs(folder)]

    def resolve(self, node: Node, *tags: str) -> Node:
        """The element itself or the catalog's entry that it refers to, in a scope of its own."""
        assigned: dict[str, Node] = {}
        entry = node
        if node.tag == "CatalogReference":
            self._references += 1
            if self._references > MAX_REFERENCES:
                raise node.error(f"a scenario may have {MAX_REFERENCES} catalog references")
            entry = Node(self._entry(node), self._globals)
            node.adopt(entry)
            for block in node.children("ParameterAssignments"):
                for each in block.children("ParameterAssignment"):
                    assigned[declared_name(each, "parameterRef")] = each
        if entry.tag not in tags:
            raise node.error(f"a <{entry.tag}> is not supported here; use {' or '.join(tags)}")
        declare(entry, assigned)
        entry.ignore("name")
        return entry

    def _entry(self, reference: Node) -> Element:
        catalog, name = reference.text("catalogName"), reference.text("entryName")
        catalogs = [x for x in self.all() if catalog in (x.attributes.get("name"), x.file.stem)]
        if not catalogs:
            places = ", ".join(map(str, self._folders)) or "<CatalogLocations>"
            faults = [each for at in self._folders for each in self._files.unreadable_in(at)]
            problem = f"there is no catalog {catalog!r} in {places}"
            raise reference.error("; ".join([problem, *faults[:1]]))
        entries = [
            entry
            for each in catalogs
            for entry in each.children
            if entry.attributes.get("name") == name
        ]
        if len(entries) != 1:
            raise reference.error(f"{catalog!r} has {len(entries) or 'no'} entries named {name!r}")
        return entries[0]
