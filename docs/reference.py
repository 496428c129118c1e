"""The tables of the manual that are generated from the code, as Markdown."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from importlib.metadata import distribution
from typing import Any

from pydantic import BaseModel
from sphinx.pycode import ModuleAnalyzer

from scenario_protocol import Observation, SeenObject, Sensor
from scenario_protocol.cli import command_parser
from scenario_protocol.columns import COLUMNS
from scenario_protocol.protocol import schema
from scenario_protocol.scenario.bodies import BODIES
from scenario_protocol.sut.equipment import number_fields
from scenario_protocol.sut.observation import Ego, Lane
from scenario_protocol.sut.sensor_errors import ERROR_FIELDS, SENSOR_KINDS, with_typical_errors


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        text = f"{value:g}" if isinstance(value, float) else "" if value is None else str(value)
        return " ".join(text.split()).replace("|", r"\|")

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines) + "\n\n"


def _meaning(owner: type, field: str) -> str:
    """The docstring that follows the field, in that class or the one that it inherits it from."""
    declaring = next(
        each for each in owner.__mro__ if field in vars(each).get("__annotations__", ())
    )
    found = ModuleAnalyzer.for_module(declaring.__module__).find_attr_docs()
    return " ".join(found.get((declaring.__name__, field), ()))


def observation() -> str:
    views = {"ego.": Ego, "objects[i].": SeenObject, "lane.": Lane, "": Observation}
    rows = [
        (f"`{prefix}{name}`", _meaning(view, name))
        for prefix, view in views.items()
        for parent in view.__mro__
        for name in vars(parent).get("__annotations__", ())
        if not name.startswith("_")
    ]
    return _table(["Field", "Meaning"], rows)


def presets() -> str:
    sensors = [Sensor.front_radar(), Sensor.corner_radar("left"), Sensor.camera(), Sensor.lidar()]
    rows = [
        (f"`{name}`", *(getattr(each, name) for each in sensors))
        for name in number_fields(Sensor)
        if any(getattr(each, name) for each in sensors)
    ]
    return _table(["In m, s and degrees", *(each.name for each in sensors)], rows)


def sensor_errors() -> str:
    sensors = [with_typical_errors(Sensor(), kind) for kind in SENSOR_KINDS]
    rows = [
        (f"`{name}`", *(getattr(each, name) for each in sensors), _meaning(Sensor, name))
        for name in ERROR_FIELDS
    ]
    return _table(["Field", *SENSOR_KINDS, "Meaning; errors are standard deviations"], rows)


def _keys(model: type[BaseModel], title: str = "Key") -> str:
    def default(value: Any) -> Any:
        return f"`{value}`" if isinstance(value, str | float | int | list) and value else None

    rows = [
        (f"`{name}`", default(field.default), _meaning(model, name))
        for name, field in model.model_fields.items()
    ]
    if not any(row[1] for row in rows):
        return _table([title, "Meaning"], (row[::2] for row in rows))
    return _table([title, "Default", "Meaning"], rows)


def protocol_keys() -> str:
    return (
        _keys(schema.ProtocolSpec, "Of the protocol")
        + _keys(schema.ScenarioSpec, "Of a scenario")
        + _keys(schema.ObstructionSpec, "Of an `obstruction`")
        + _keys(schema.OtherSpec, "Of an `other` road user")
        + _keys(schema.BodySpec, "Of one of `road_users`")
    )


def road_users() -> str:
    fields = "kind", "length", "width", "height", "mass", "top_speed"
    rows = [(f"`{name}`", *(getattr(body, key) for key in fields)) for name, body in BODIES.items()]
    return _table(["In SI units", *fields], rows)


def columns() -> str:
    rows = [(f"`{each.name}`", each.unit, each.meaning) for each in COLUMNS.values()]
    return _table(["Column", "Unit", "Meaning"], rows)


class _OptionRecorder:
    """Takes the place of pytest's parser, which offers no way to list its options."""

    def __init__(self) -> None:
        self.options: list[tuple[str, dict[str, Any]]] = []
        self.ini_keys: set[str] = set()

    def getgroup(self, *names: str) -> _OptionRecorder:
        return self

    def addoption(self, flag: str, **settings: Any) -> None:
        self.options.append((flag, settings))

    def addini(self, key: str, *arguments: Any, **settings: Any) -> None:
        self.ini_keys.add(key)


def options() -> str:
    recorder, rows = _OptionRecorder(), []
    for entry in distribution("pytest-scenario-protocol").entry_points.select(group="pytest11"):
        if declare := getattr(entry.load(), "pytest_addoption", None):
            declare(recorder)
    for flag, settings in recorder.options:
        key = settings.get("dest", flag[2:].replace("-", "_"))
        value = f"={settings['metavar']}" if "metavar" in settings else ""
        ini = f" In the ini file: `{key}`." if key in recorder.ini_keys else ""
        rows.append((f"`{flag}{value}`", settings["help"].removesuffix(".") + "." + ini))
    return _table(["Option", "Meaning"], rows)


def _help_of_commands(parser: argparse.ArgumentParser) -> str:
    groups = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    if not groups:
        parser.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=88)
        return f"```text\n{parser.format_help()}```\n\n"
    return "".join(_help_of_commands(each) for each in groups[0].choices.values())


TABLES = {
    "observation": observation,
    "presets": presets,
    "sensor_errors": sensor_errors,
    "protocol_keys": protocol_keys,
    "conditions": lambda: _keys(schema.Criteria, "Condition"),
    "rating_keys": lambda: _keys(schema.Rating),
    "road_users": road_users,
    "columns": columns,
    "options": options,
    "commands": lambda: _help_of_commands(command_parser()),
}
