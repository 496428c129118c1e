"""Reads spreadsheets as people save them, CSV or xlsx."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import MAX_FILE_BYTES, read_bytes, read_text
from scenario_protocol.reading.text import fold
from scenario_protocol.reading.workbooks import Workbook, is_workbook

HEADER_WITHIN = 50
UNTITLED = "untitled column"
TOO_MANY_CELLS = (
    "has more cells than the header; is there a decimal comma or a text without quotes?"
)
FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_END = "\ue000"
_YES = {"yes", "y", "x", "true", "1", "1.0", "ja", "wahr", "oui", "vrai", "✓", "✔"}
_NO = {"no", "n", "false", "0", "0.0", "nein", "falsch", "non", "faux"}
_BLANK = {"", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none"}
_UNITS = {"_kph": ("km/h", "kph", "kmh"), "_percent": ("%",), "_m": ("m",), "_j": ("j",)}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,]*?([.,])(\d+)(?:[eE][-+]?\d+)?")


def column_key(title: object) -> str:
    """`Ego speed [km/h]` is `ego_speed_kph`."""
    text = re.sub(r"km\s*/?\s*h\b", "kph", fold(str(title))).replace("%", "-percent")
    return re.sub(r"[\W_]+", "_", re.sub(r"m/s(\^?2)?", "", text)).strip("_")


@dataclass(frozen=True)
class Row:
    sheet: str
    line: int
    cells: Mapping[str, Any]
    decimal_mark: str | None

    @property
    def place(self) -> str:
        return f"{self.sheet}: row {self.line}"

    def error(self, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.place}: {problem}")

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        text = "" if value is None else " ".join(str(value).split())
        return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_START) else text

    def has(self, column: str) -> bool:
        return self.text(column).casefold() not in _BLANK

    def flag(self, column: str) -> bool | None:
        word = self.text(column).casefold()
        if self.has(column) and word not in _YES | _NO:
            raise self.error(f"{column} must be yes, no or x, not '{self.text(column)}'")
        return word in _YES if self.has(column) else None

    def number(self, column: str, lowest: float = -math.inf) -> float | None:
        if not self.has(column):
            return None
        value = self.cells[column]
        number = float(value) if type(value) in (int, float) else self._parse(column)
        if not (math.isfinite(number) and number >= lowest):
            bound = f" from {lowest:g} up" if math.isfinite(lowest) else ""
            raise self.error(f"{column} must be a number{bound}, not '{self.text(column)}'")
        return number

    def required(self, column: str, lowest: float = -math.inf) -> float:
        if (number := self.number(column, lowest)) is None:
            raise self.error(f"{column} is empty")
        return number

    def _parse(self, column: str) -> float:
        text = unicodedata.normalize("NFKC", self.text(column)).casefold().replace("−", "-")
        for unit in next((units for end, units in _UNITS.items() if column.endswith(end)), ()):
            text = text.removesuffix(unit).strip()
        text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)
        mark = _mark_of(text) or self.decimal_mark
        if mark is None and _AMBIGUOUS.fullmatch(text):
            raise self.error(
                f"{column} '{text}' may hold a decimal mark or a thousands separator; "
                "write it without the separator, or with one more decimal"
            )
        whole, _, fraction = text.partition(mark or ".")
        if re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole):
            whole = re.sub("[.,]", "", whole)
        plain = whole + "." + fraction if fraction else whole
        return (
            float(plain) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", plain) else math.nan
        )


def _mark_of(text: str) -> str | None:
    """The decimal mark, if this number alone shows which it is."""
    if _AMBIGUOUS.fullmatch(text) or not (found := _DECIMAL.fullmatch(text)):
        return None
    return found[1] if text.count(found[1]) == 1 else {".": ",", ",": "."}[found[1]]


class Sheet(NamedTuple):
    rows: list[Row]
    notes: list[str]
    """They name all that holds anything and was not read."""


def read_sheet(path: Path, required: Sequence[str]) -> Sheet:
    """The filled rows below the first line that names the required columns, in each worksheet."""
    sheet, found_header = Sheet([], []), False
    for place, delimiter, grid in _grids(path, required):
        header, missing = find_header(grid, required)
        above = [number for number, line in enumerate(grid, 1) if any(map(is_filled, line))]
        if not missing:
            found_header, above = True, [number for number in above if number <= header]
            sheet.rows.extend(_rows(place, column_keys(grid[header]), grid, header, delimiter))
        elif len(missing) < len(required):
            raise no_header(place, missing, required)
        if above:
            why = "there is no header" if missing else "above the header"
            sheet.notes.append(f"{place}: {name_rows(above)} not read: {why}.")
    if not found_header:
        raise no_header(str(path), required, required)
    if not sheet.rows:
        raise ScenarioError(f"{path}: has a header but no rows")
    return sheet


def name_rows(numbers: Sequence[int]) -> str:
    """Such as `rows 2, 5 to 9`."""
    spans = [
        [number for _, number in span]
        for _, span in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    listed = (str(span[0]) if len(span) == 1 else f"{span[0]} to {span[-1]}" for span in spans)
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(listed)}"


def no_header(place: str, missing: Sequence[str], required: Sequence[str]) -> ScenarioError:
    needed = ", ".join(required)
    return ScenarioError(
        f"{place}: found no header with the column '{missing[0]}' (needed: {needed})"
    )


def find_header(grid: list[list[Any]], required: Sequence[str]) -> tuple[int, list[str]]:
    """The line that names the most of the required columns, and those that it lacks."""
    lacking = [
        [name for name in required if name not in keys]
        for keys in map(column_keys, grid[:HEADER_WITHIN])
    ]
    return min(enumerate(lacking), key=lambda each: len(each[1]), default=(0, list(required)))


def column_keys(line: list[Any]) -> list[str]:
    return [column_key("" if title is None else title) for title in line]


def is_filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""


def decimal_mark_of(grid: Sequence[list[Any]], delimiter: str) -> str | None:
    marks = {_mark_of(cell.strip()) for line in grid for cell in line if isinstance(cell, str)}
    marks -= {None}
    return marks.pop() if len(marks) == 1 else "." if delimiter == "," and not marks else None


def _rows(
    place: str, keys: list[str], grid: list[list[Any]], header: int, delimiter: str
) -> list[Row]:
    if twice := [key for key in keys if key and keys.count(key) > 1]:
        raise ScenarioError(f"{place}: row {header + 1}: the column '{twice[0]}' is there twice")
    mark = decimal_mark_of(grid[header:], delimiter)
    titled, rows = len(keys), []
    keys = keys + [""] * (max(map(len, grid)) - titled)
    keys = [key or f"{UNTITLED} {number}" for number, key in enumerate(keys, 1)]
    for number, line in enumerate(grid[header + 1 :], header + 2):
        row = Row(place, number, dict(zip(keys, line, strict=False)), mark)
        if delimiter and any(map(is_filled, line[titled:])):
            raise row.error(TOO_MANY_CELLS)
        if any(map(is_filled, line)) and line != grid[header]:
            rows.append(row)
    return rows


def _grids(path: Path, required: Sequence[str]) -> Iterator[tuple[str, str, list[list[Any]]]]:
    """The file as (place, delimiter, cells): each worksheet, or the one table of a text."""
    data = read_bytes(path)
    if is_workbook(path, data):
        with ExitStack() as stack:
            book = Workbook(path, io.BytesIO(data), stack, MAX_FILE_BYTES)
            sheets = {title: list(book.lines(title)) for title in book.titles}
        for title, grid in sheets.items():
            yield f"{path}, sheet '{title}'" if len(sheets) > 1 else str(path), "", grid
        return
    text = read_text(path)
    grids = {delimiter: _parse_csv(path, text, delimiter) for delimiter in ",;\t|"}
    delimiter = min(grids, key=lambda each: len(find_header(grids[each], required)[1]))
    _check_quotes(path, grids[delimiter], delimiter, len(required))
    yield str(path), delimiter, grids[delimiter][:-1]


def _parse_csv(path: Path, text: str, delimiter: str) -> list[list[Any]]:
    """With a last row that holds `_END`, unless an open quote has swallowed it."""
    try:
        lines = io.StringIO(f"{text}\n{_END}")
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ScenarioError(f"{path}: not valid CSV: {error}; is a quote left open?") from None


def _check_quotes(path: Path, grid: list[list[Any]], delimiter: str, columns: int) -> None:
    """A cell may have several lines, but none that is a row with at least these many columns."""
    for number, line in enumerate(grid, 1):
        inner = [each for cell in line for each in cell.split("\n")[1:]]
        if _END in inner or any(each.count(delimiter) >= columns - 1 for each in inner):
            raise ScenarioError(
                f"{path}: row {number}: a quote opens here and takes in the rows below. Close "
                "it, or write that cell on one line"
            )
