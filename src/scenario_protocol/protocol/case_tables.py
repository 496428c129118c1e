"""Reads a scenario's cases from a table, which has a row with a weight for each."""

from __future__ import annotations

import difflib
import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.step import Scenario, TableRows
from scenario_protocol.protocol.values import Axis, Value, check_value
from scenario_protocol.reading.cells import column_key
from scenario_protocol.reading.sheets import Row, has_more_rows, read_sheet
from scenario_protocol.reading.text import fold, unknown
from scenario_protocol.scenario.parameters import LIGHT, Parameter

_REQUIRED = ["weight"]
_OWN_COLUMNS = ("weight", "scenario")
_OF_THE_SCENARIO = ("target", "layout", "parametrization", "harmless", "obstruction", "time_limit")


class Cases(NamedTuple):
    """The rows of a table that make one item."""

    light: Axis | None
    columns: list[Axis]
    rows: TableRows


class CaseTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows, self._notes = read_sheet(path, _REQUIRED)
        self.weights = np.array([row.required("weight", 0) for row in self._rows])
        if not self.weights.any():
            raise ScenarioError(f"{path}: every weight is 0")
        self._columns = list(
            dict.fromkeys(name for row in self._rows for name in row.columns if row.has(name))
        )

    @cached_property
    def digest(self) -> str:
        """A hash of the table's content, which is the same however the file was saved."""
        names = sorted(self._columns)
        cells = [[_plain(row, name) for name in names] for row in self._rows]
        return hashlib.sha256(json.dumps([names, cells]).encode()).hexdigest()

    def check_scenarios(self, names: Sequence[str]) -> None:
        """Refuse a row with an unknown scenario, which would be a crash that is never run."""
        if "scenario" not in self._columns:
            return
        known = set(map(fold, names))
        for row in self._rows:
            if fold(row.text("scenario")) not in known:
                raise row.error(unknown("scenario", row.text("scenario"), names))

    def notes(self, scenario: Scenario) -> list[str]:
        """Return notes on all that the table holds and this scenario does not read."""
        ignored = ", ".join(self._ignored(scenario, self._filled(self._rows_of(scenario))))
        return [
            *self._notes,
            *([f"{self.path.name}: ignored columns: {ignored}"] if ignored else []),
        ]

    def _rows_of(self, scenario: Scenario) -> list[int]:
        if "scenario" not in self._columns:
            return list(range(len(self._rows)))
        own = fold(scenario.name)
        return [at for at, row in enumerate(self._rows) if fold(row.text("scenario")) == own]

    def _filled(self, rows: list[int]) -> list[str]:
        return [name for name in self._columns if any(self._rows[at].has(name) for at in rows)]

    def _ignored(self, scenario: Scenario, filled: list[str]) -> list[str]:
        known = [*map(column_key, scenario.keys_like(filled)), *_OWN_COLUMNS]
        ignored = [name for name in filled if name not in known]
        for name in ignored:
            if name in _OF_THE_SCENARIO:
                raise ScenarioError(
                    f"{self.path}: '{name}' cannot differ from row to row. Write a scenario for "
                    "each, and name it in a column 'scenario'; or rename this column"
                )
            # A misspelt key would leave every case at that key's default.
            if difflib.get_close_matches(name, known, n=1, cutoff=0.75):
                meant = " or ".join(difflib.get_close_matches(name, known, n=4))
                raise ScenarioError(
                    f"{self.path}: unknown column '{name}'. Is it {meant}? If it is to be ignored, "
                    "call it something less like these"
                )
        return ignored

    def cases_of(self, scenario: Scenario) -> list[Cases]:
        """Return the scenario's rows, split by light if the table has that column."""
        if not (chosen := self._rows_of(scenario)):
            raise ScenarioError(f"{self.path}: no row has the scenario '{scenario.name}'")
        filled, parameters = self._filled(chosen), scenario.parameters
        read = set(filled) - set(self._ignored(scenario, filled))
        keys = [key for key in parameters if column_key(key) in read]
        values = {
            key: {at: _value(self._rows[at], key, parameters[key]) for at in chosen} for key in keys
        }
        lights = values.pop(LIGHT.name, {})
        if not values:
            raise ScenarioError(f"{self.path}: has no column that is a key of '{scenario.name}'")

        def shape(at: int) -> list[str]:
            """Rows with the same texts and empty cells are placed together, which is quicker."""
            cells = (by_row[at] for by_row in values.values())
            return ["" if isinstance(cell, float) else str(cell) for cell in cells]

        found = []
        for light in sorted(set(lights.values()), key=str) or [None]:
            rows = sorted((at for at in chosen if lights.get(at) == light), key=shape)
            columns = [
                Axis(key, parameters[key], tuple(by_row[at] for at in rows))  # type: ignore[misc]
                for key, by_row in values.items()
            ]
            lines = np.array([self._rows[at].line for at in rows])
            axis = None if light is None else Axis(LIGHT.name, LIGHT, (light,))
            found.append(Cases(axis, columns, TableRows(lines, self.weights[rows])))
        return found


def refuse_long_tables(paths: Iterable[str], most_cases: int) -> None:
    """Refuse a table with more rows than a run may have cases, before it is read into memory."""
    for path in paths:
        if has_more_rows(Path(path), _REQUIRED, most_cases):
            raise ScenarioError(
                f"{path}: has more rows than the limit of {most_cases:,} cases. Shorten it, or "
                "raise --scenario-max-cases"
            )


def read_case_tables(paths: Iterable[str]) -> dict[str, CaseTable]:
    """Read the tables of one protocol, and scale their weights together to a mean of 1.

    So the tables count as many cases as they have rows, whatever the unit of their weights, and a
    row weighs the same against another in whichever file each stands.
    """
    tables = {path: CaseTable(Path(path)) for path in paths}
    if tables:
        weights = np.concatenate([table.weights for table in tables.values()])
        largest = weights.max()  # Dividing by it first keeps the sum finite.
        for table in tables.values():
            table.weights = (table.weights / largest / (weights / largest).mean()).round(12)
    return tables


def _value(row: Row, key: str, parameter: Parameter) -> Value | None:
    """Return a cell's checked value, or None for a number that is left to its default."""
    if not row.has(column := column_key(key)):
        if parameter.choices and parameter.default is not None:
            return parameter.default
        if parameter.choices or parameter.required:
            raise row.error(f"{key} is empty")
        return None
    written = row.text(column) if parameter.choices else row.number(column)
    with located(f"{row.place}: {key}"):
        return check_value(key, parameter, written)


def _plain(row: Row, column: str) -> float | str | None:
    with suppress(ScenarioError):
        return row.number(column)
    return fold(row.text(column))
