"""Opens a CSV file or an xlsx workbook as grids of cells, which are read line by line."""

from __future__ import annotations

import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.cells import column_keys
from scenario_protocol.reading.files import (
    GZIP_START,
    MAX_FILE_BYTES,
    encoding_of,
    read_bytes,
    read_unpacked,
)
from scenario_protocol.reading.workbooks import Workbook, is_workbook

HEADER_WITHIN = 50
"""The header has to be among this many first lines."""
LONGEST_CELL = 2**24
SAMPLE_CHARACTERS = 2**18
"""This much of a CSV file's start is used to find its delimiter."""
_NO_DELIMITER = "\x1f"


class Grid(NamedTuple):
    """A CSV file, or one worksheet of a workbook."""

    place: str
    """How messages name it."""
    lines: Callable[[], Iterator[list[Any]]]
    """Each call starts again at the first line."""
    delimiter: str = ""
    """It is empty for a worksheet."""
    is_ascii: bool = False
    title: str = ""
    """The name of the worksheet."""


class Header(NamedTuple):
    position: int
    """The number of lines above the header."""
    titles: list[Any]
    missing: list[str]
    """The required columns that it lacks."""


def find_header(lines: Iterator[list[Any]], required: Sequence[str]) -> Header:
    """Return the first of the lines that names the most of the required columns."""
    best = Header(0, [], list(required))
    for position, line in enumerate(islice(lines, HEADER_WITHIN)):
        keys = column_keys(line)
        missing = [name for name in required if name not in keys]
        if position == 0 or len(missing) < len(best.missing):
            best = Header(position, line, missing)
        if not missing:
            break
    return best


@contextmanager
def open_grids(path: Path, required: Sequence[str], any_size: bool) -> Iterator[list[Grid]]:
    """Open a file, whose kind is told by its content. `required` helps to find the delimiter.

    Unless `any_size` is set, a file that holds or unpacks to over `MAX_FILE_BYTES` is refused.
    """
    with ExitStack() as stack:
        with _reading(path), path.open("rb") as file:
            start = file.read(8)
        if is_workbook(path, start):
            with _reading(path):
                content = path.open("rb") if any_size else io.BytesIO(read_bytes(path))
            limit = None if any_size else MAX_FILE_BYTES
            yield _worksheets(path, Workbook(path, stack.enter_context(content), stack, limit))
            return
        stack.callback(csv.field_size_limit, csv.field_size_limit(LONGEST_CELL))
        opened: Any = partial(gzip.open if start.startswith(GZIP_START) else open, path, "rb")
        if not any_size:
            opened = partial(io.BytesIO, read_unpacked(path))
        yield [_csv_file(path, opened, required)]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(f"{path}: cannot be read: {reason}") from None


def _worksheets(path: Path, book: Workbook) -> list[Grid]:
    return [
        Grid(
            f"{path}, sheet '{title}'" if len(book.titles) > 1 else str(path),
            partial(book.lines, title),
            title=title,
        )
        for title in book.titles
    ]


def _csv_file(path: Path, opened: Callable[[], Any], required: Sequence[str]) -> Grid:
    with _reading(path):
        encoding = encoding_of(path, opened)
        with io.TextIOWrapper(opened(), encoding) as file:
            sample = file.read(SAMPLE_CHARACTERS)

    def misfit(delimiter: str) -> tuple[int, int]:
        lines = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        header = find_header(lines, required)
        return len(header.missing), -len(header.titles)

    # In a file with a single column, a comma is a part of the text.
    delimiter = min(f"{_NO_DELIMITER},;\t|", key=misfit)

    def lines() -> Iterator[list[Any]]:
        with _reading(path), io.TextIOWrapper(opened(), encoding) as file:
            yield from _csv_lines(path, file, delimiter)

    return Grid(str(path), lines, delimiter.replace(_NO_DELIMITER, ","), encoding == "ascii")


def _csv_lines(path: Path, file: Iterator[str], delimiter: str) -> Iterator[list[Any]]:
    """Yield the cells of each row.

    A stray quote is forgiven within one line. A row of several lines has to be valid CSV, since a
    quote that is left open would take in the rows below it.
    """
    texts: list[str] = []

    def remembered() -> Iterator[str]:
        # The added line makes a quote that is open at the end of the file span two lines.
        for text in chain(file, ["\n"]):
            texts.append(text)
            yield text

    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for line in parse(remembered()):
            if len(texts) > 1:
                next(parse(texts, strict=True))
            texts.clear()
            yield line
            number += 1
    except csv.Error as error:
        raise ScenarioError(
            f"{path}: row {number}: not valid CSV ({error}). Is a quote left open, or one within a "
            "quoted text not doubled?"
        ) from None
