"""Reads the rows of a spreadsheet as people save it. Every table that users bring comes here."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading import cells
from scenario_protocol.reading.cells import is_filled
from scenario_protocol.reading.files import read_unpacked
from scenario_protocol.reading.grids import Grid, Header, find_header, open_grids
from scenario_protocol.reading.text import unknown
from scenario_protocol.reading.workbooks import is_workbook

UNTITLED = "untitled column"
_TOO_MANY_CELLS = (
    "has more cells than the header; is there a decimal comma or a text without quotes?"
)
_STARTS_AS_A_NUMBER = re.compile(r'\s*"?[-+−.,]?\d')


class Sheet:
    """The rows below the header of one grid. Iterating gives each row that holds anything."""

    def __init__(
        self, grid: Grid, header: Header, required: Sequence[str], has_prose: bool
    ) -> None:
        self.grid, self._header, self._has_prose = grid, header, has_prose
        if header.missing:
            raise _no_header(grid.place, header, required)
        self.titles = header.titles
        self.keys = [
            key or f"{UNTITLED} {number}"
            for number, key in enumerate(cells.column_keys(self.titles), 1)
        ]
        self._positions = {key: position for position, key in enumerate(self.keys)}
        self._doubled = {key for key, times in Counter(self.keys).items() if times > 1}
        self._least_cells = max([2, *(self.position_of(key) + 1 for key in required)])
        self.notes = _unread(grid, "above the header", header.position)
        """They name all that holds anything and is not read."""

    def position_of(self, key: str) -> int:
        """Return the position of a column in each row, or -1 if there is no such column."""
        if key in self._doubled:
            raise ScenarioError(
                f"{self.grid.place}: row {self._header.position + 1}: the column '{key}' is there "
                "twice"
            )
        if key.startswith(UNTITLED):
            return int(key.removeprefix(UNTITLED)) - 1
        return self._positions.get(key, -1)

    @cached_property
    def decimal_mark(self) -> str | None:
        """It takes another pass through the file, so it is worked out only when it is needed."""
        lines = islice(self.grid.lines(), self._header.position, None)
        return cells.decimal_mark_of(lines, self.grid.delimiter)

    def __iter__(self) -> Iterator[Row]:
        first, width = self._header.position + 1, len(self.titles)
        for number, line in enumerate(islice(self.grid.lines(), first, None), first + 1):
            row = Row(self, number, line)
            if self.grid.delimiter:
                self._check_cells(row)
            # In a file of one column, an empty text is a row, such as a report without a text.
            is_row = any(map(is_filled, line)) or (self._has_prose and len(line) == width == 1)
            if is_row and line != self.titles:
                yield row

    def _check_cells(self, row: Row) -> None:
        if not self._has_prose and "\n" in "".join(row.values):
            inner_lines = (text for cell in row.values for text in cell.split("\n")[1:])
            if any(self._is_like(row, text) for text in inner_lines):
                raise row.error(
                    "a quote opens here and takes in the rows below. Close it, or write that cell "
                    "on one line"
                )
        if len(row.values) > len(self.titles):
            row.under_the_titles()

    def _is_like(self, row: Row, text: str) -> bool:
        """Tell whether a line within a cell has the required columns, and a number as `row` has.

        Two stray quotes make valid CSV of the rows between them, which would drop those rows.
        """
        inner = text.split(self.grid.delimiter)
        under_numbers = [
            theirs
            for ours, theirs in zip(row.values, inner, strict=False)
            if _STARTS_AS_A_NUMBER.match(ours)
        ]
        is_prose = len(under_numbers) > 0 and not any(map(_STARTS_AS_A_NUMBER.match, under_numbers))
        return len(inner) >= self._least_cells and not is_prose


class Row(NamedTuple):
    """One row of a sheet. Its methods take a column's key, and read a missing column as empty."""

    sheet: Sheet
    line: int
    """The row's number, as a spreadsheet program shows it."""
    values: list[Any]

    @property
    def place(self) -> str:
        return f"{self.sheet.grid.place}: row {self.line}"

    @property
    def columns(self) -> list[str]:
        """The keys of the columns that this row reaches. In a worksheet it may pass the titles."""
        beyond = range(len(self.sheet.keys) + 1, len(self.values) + 1)
        return [*self.sheet.keys[: len(self.values)], *(f"{UNTITLED} {at}" for at in beyond)]

    def error(self, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.place}: {problem}")

    def under_the_titles(self) -> list[Any]:
        """Return exactly one cell for each title, and refuse a row that holds more."""
        width = len(self.sheet.titles)
        if any(map(is_filled, self.values[width:])):
            raise self.error(_TOO_MANY_CELLS)
        return [*self.values[:width], *[None] * (width - len(self.values))]

    def _cell(self, column: str) -> Any:
        position = self.sheet.position_of(column)
        return self.values[position] if 0 <= position < len(self.values) else None

    def text(self, column: str) -> str:
        return cells.text_of(self._cell(column))

    def has(self, column: str) -> bool:
        """Tell whether the cell holds a value. A dash or a word such as `n/a` is none."""
        return self.text(column).casefold() not in cells.BLANK

    def flag(self, column: str) -> bool | None:
        if (word := self.text(column).casefold()) in cells.BLANK:
            return None
        if word not in cells.YES and word not in cells.NO:
            raise self.error(f"{column} must be yes, no or x, not '{self.text(column)}'")
        return word in cells.YES

    def number(self, column: str, lowest: float = -math.inf) -> float | None:
        cell = self._cell(column)
        if (text := cells.text_of(cell)).casefold() in cells.BLANK:
            return None
        try:
            is_number = type(cell) in (int, float)
            number = cell if is_number else cells.parse_number(text, column, self._decimal_mark)
        except ScenarioError as error:
            raise self.error(str(error)) from None
        if not (math.isfinite(number) and number >= lowest):
            bound = f" from {lowest:g} up" if math.isfinite(lowest) else ""
            raise self.error(f"{column} must be a number{bound}, not '{text}'")
        return float(number)

    def required(self, column: str, lowest: float = -math.inf) -> float:
        """Return the cell's number, and refuse an empty cell."""
        if (number := self.number(column, lowest)) is None:
            raise self.error(f"{column} is empty")
        return number

    def _decimal_mark(self) -> str | None:
        return self.sheet.decimal_mark


def read_sheet(path: Path, required: Sequence[str]) -> tuple[list[Row], list[str]]:
    """Return the rows of each worksheet that has the required columns, and notes on the rest."""
    rows, notes, has_header = list[Row](), list[str](), False
    with open_grids(path, required, any_size=False) as grids:
        headers = [find_header(grid.lines(), required) for grid in grids]
        for grid, header in zip(grids, headers, strict=True):
            # The file is closed before the rows are used, and they may ask for its decimal mark.
            in_memory = grid._replace(lines=list(grid.lines()).__iter__)
            if len(header.missing) == len(required) and len(grids) > 1:
                notes += _unread(in_memory, "there is no header")
            else:
                sheet, has_header = Sheet(in_memory, header, required, has_prose=False), True
                rows += sheet
                notes += sheet.notes
    if not has_header:
        raise _no_header(str(path), headers[0], required)
    if not rows:
        raise ScenarioError(f"{path}: has a header but no rows")
    return rows, notes


@contextmanager
def open_long_sheet(path: Path, required: Sequence[str]) -> Iterator[Sheet]:
    """Open a table of any size, whose cells may hold prose, to go through it row by row.

    Of a workbook, only the first worksheet with the required columns is read.
    """
    with open_grids(path, required, any_size=True) as grids:
        headers = {grid: find_header(grid.lines(), required) for grid in grids}
        chosen = min(grids, key=lambda grid: len(headers[grid].missing))
        sheet = Sheet(chosen, headers[chosen], required, has_prose=True)
        for grid in grids:
            if grid is not chosen and any(any(map(is_filled, line)) for line in grid.lines()):
                sheet.notes.append(f"{path}: the sheet '{grid.title}' was not read.")
        yield sheet


def has_columns(path: Path, *keys: str) -> bool:
    """Tell whether the file can be read, and has all of these columns."""
    try:
        with open_long_sheet(path, keys):
            return True
    except ScenarioError:
        return False


def has_more_rows(path: Path, required: Sequence[str], most: int) -> bool:
    """Tell whether a CSV file has over `most` filled rows, without keeping any in memory.

    A workbook is never said to: it is slow to go through, and `read_sheet` limits its size.
    """
    content = read_unpacked(path)
    if max(content.count(b"\n"), content.count(b"\r")) <= most or is_workbook(path, content):
        return False
    with open_grids(path, required, any_size=False) as (grid,):
        first = find_header(grid.lines(), required).position + 1
        filled = (line for line in islice(grid.lines(), first, None) if any(line))
        return any(islice(filled, most, None))


def name_rows(numbers: Sequence[int]) -> str:
    """Return rising row numbers in words, such as `rows 2, 5 to 9`."""
    spans = [
        [number for _, number in span]
        for _, span in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    listed = (str(span[0]) if len(span) == 1 else f"{span[0]} to {span[-1]}" for span in spans)
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(listed)}"


def _unread(grid: Grid, why: str, lines: int | None = None) -> list[str]:
    """Return a note on those of the grid's first `lines` that hold anything, if any do."""
    numbered = enumerate(islice(grid.lines(), lines), 1)
    filled = [number for number, line in numbered if any(map(is_filled, line))]
    return [f"{grid.place}: {name_rows(filled)} not read: {why}."] if filled else []


def _no_header(place: str, best: Header, required: Sequence[str]) -> ScenarioError:
    hint = unknown("column", best.missing[0], filter(None, cells.column_keys(best.titles)))
    return ScenarioError(
        f"{place}: found no header with the column '{best.missing[0]}' "
        f"(needed: {', '.join(required)}): {hint}"
    )
