"""Reads a spreadsheet of any length row by row. Its cells may hold prose of several lines."""

from __future__ import annotations

import csv
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import encoding_of
from scenario_protocol.reading.sheets import (
    HEADER_WITHIN,
    TOO_MANY_CELLS,
    Row,
    column_keys,
    decimal_mark_of,
    find_header,
    is_filled,
    name_rows,
    no_header,
)
from scenario_protocol.reading.text import unknown
from scenario_protocol.reading.workbooks import Workbook, is_workbook

LONGEST_CELL = 2**24
SAMPLE_ROWS, SAMPLE_CHARACTERS = 1000, 2**18
"""So much of a file's start shows its decimal mark and its delimiter."""
_NO_DELIMITER = "\x1f"
Lines = Iterator[list[Any]]


@dataclass
class LongSheet:
    place: str
    delimiter: str
    """Empty for a workbook."""
    is_ascii: bool
    notes: list[str] = field(default_factory=list)
    """They name all that holds anything and is not read."""

    def start(self, lines: Lines, required: Sequence[str]) -> None:
        sample = list(islice(lines, SAMPLE_ROWS))
        self._header, missing = find_header(sample, required)
        self.titles = sample[self._header] if sample else []
        self.keys = column_keys(self.titles)
        if missing:
            hint = unknown("column", missing[0], filter(None, self.keys))
            raise ScenarioError(f"{no_header(self.place, missing, required)}: {hint}")
        self.refuse_doubles(required)
        above = [at + 1 for at in range(self._header) if any(map(is_filled, sample[at]))]
        if above:
            self.notes.append(f"{self.place}: {name_rows(above)} not read: above the header.")
        self.decimal_mark = decimal_mark_of(sample[self._header :], self.delimiter)
        self._lines = chain(sample[self._header + 1 :], lines)

    def refuse_doubles(self, keys: Sequence[str]) -> None:
        if twice := [key for key in keys if self.keys.count(key) > 1]:
            raise ScenarioError(f"{self.place}: the column '{twice[0]}' is there twice")

    def __iter__(self) -> Iterator[tuple[Row, list[Any]]]:
        """Each filled row: by its columns' keys, and as it stands, one cell for each title."""
        width = len(self.titles)
        for number, line in enumerate(self._lines, self._header + 2):
            cells = [*line[:width], *[None] * (width - len(line))]
            row = Row(
                self.place, number, dict(zip(self.keys, cells, strict=True)), self.decimal_mark
            )
            if any(map(is_filled, line[width:])):
                raise row.error(TOO_MANY_CELLS)
            # In a file of one column, a row without a text is all that there is of its report.
            if (any(map(is_filled, line)) or len(line) == width == 1) and line != self.titles:
                yield row, cells


@contextmanager
def open_long_sheet(path: Path, required: Sequence[str]) -> Iterator[LongSheet]:
    """Of a workbook, the first worksheet with the required columns."""
    with ExitStack() as stack:
        with _reading(path), path.open("rb") as file:
            start = file.read(8)
        if is_workbook(path, start):
            sheet, lines = _worksheet(path, required, stack)
        else:
            sheet, lines = _text(path, start.startswith(b"\x1f\x8b"), required, stack)
        sheet.start(lines, required)
        yield sheet


def has_columns(path: Path, *keys: str) -> bool:
    """Whether the file can be read, and has all of these."""
    try:
        with open_long_sheet(path, keys):
            return True
    except ScenarioError:
        return False


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(f"{path}: cannot be read: {reason}") from None


def _text(
    path: Path, is_packed: bool, required: Sequence[str], stack: ExitStack
) -> tuple[LongSheet, Lines]:
    opened: Any = partial(gzip.open if is_packed else open, path, "rb")
    with _reading(path):
        encoding = encoding_of(path, opened)
        file = stack.enter_context(io.TextIOWrapper(opened(), encoding, newline=""))
        sample = file.read(SAMPLE_CHARACTERS)
        file.seek(0)
    stack.callback(csv.field_size_limit, csv.field_size_limit(LONGEST_CELL))

    def fit(delimiter: str) -> tuple[int, int]:
        lines = csv.reader(
            io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        header, missing = find_header(grid := list(islice(lines, HEADER_WITHIN)), required)
        return len(missing), -len(grid[header]) if grid else 0

    # With a single column, a comma is a part of the text.
    delimiter = min(f"{_NO_DELIMITER},;\t|", key=fit)
    sheet = LongSheet(str(path), delimiter.replace(_NO_DELIMITER, ","), encoding == "ascii")
    return sheet, _csv_lines(path, file, delimiter)


def _csv_lines(path: Path, file: io.TextIOWrapper, delimiter: str) -> Lines:
    number = 1
    try:
        for line in csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield line
            number += 1
    except csv.Error as error:
        raise ScenarioError(
            f"{path}: row {number}: not valid CSV ({error}). Is a quote left open, or one within a "
            "quoted text not doubled?"
        ) from None


def _worksheet(path: Path, required: Sequence[str], stack: ExitStack) -> tuple[LongSheet, Lines]:
    def missing(title: str) -> int:
        return len(find_header(list(islice(book.lines(title), HEADER_WITHIN)), required)[1])

    with _reading(path):
        book = Workbook(path, stack.enter_context(path.open("rb")), stack)
    chosen = min(book.titles, key=missing)
    sheet = LongSheet(str(path), "", is_ascii=False)
    for other in (title for title in book.titles if title != chosen):
        if any(any(map(is_filled, line)) for line in book.lines(other)):
            sheet.notes.append(f"{path}: the sheet '{other}' was not read.")
    return sheet, book.lines(chosen)
