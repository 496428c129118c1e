"""Writes spreadsheets whose text stays text, row by row."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.cells import FORMULA_START
from scenario_protocol.reading.files import drafting, writing
from scenario_protocol.reading.text import printable

LONGEST_CELL, MOST_ROWS, WIDEST_COLUMN = 32_767, 2**20, 60
"""These are the limits of a workbook: characters in a cell, rows, and a column's width."""
_NUMBER = re.compile(r"[-+]?[\d.,]*(?:\d[eE][-+]?\d+)?")


def write_sheet(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Write a table as a workbook if the path ends in .xlsx, and otherwise as CSV."""
    lines = [header, *rows]
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=False)]
    write_lines(path, lines, is_ascii=str(lines).isascii(), widths=widths)


def write_lines(
    path: Path,
    lines: Iterable[Sequence[Any]],
    *,
    is_ascii: bool,
    delimiter: str = ",",
    widths: Sequence[int] = (),
) -> None:
    """Write a header and then rows, one at a time. The file appears whole or not at all."""
    if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".gz"):
        raise ScenarioError(f"{path}: only .xlsx and CSV can be written")
    shown = (list(map(_printable, line)) for line in lines)
    with drafting(path) as draft, writing(path):
        if path.suffix.lower() == ".xlsx":
            _write_workbook(draft, _checked(path, shown), widths)
            return
        # Without a byte order mark, Excel reads accents wrongly.
        with draft.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(map(_inert, line) for line in shown)


def _printable(cell: Any) -> Any:
    return (
        printable(cell.replace("\r\n", "\n").replace("\r", "\n")) if isinstance(cell, str) else cell
    )


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.startswith(FORMULA_START)
    return f"'{cell}" if is_formula and not _NUMBER.fullmatch(cell) else cell


def _checked(path: Path, lines: Iterable[list[Any]]) -> Iterator[list[Any]]:
    """Refuse a row that a workbook cannot hold, since it would be cut off without a word."""
    for number, line in enumerate(lines, 1):
        if number > MOST_ROWS or any(len(str(cell)) > LONGEST_CELL for cell in line):
            raise ScenarioError(f"{path}: row {number} does not fit into a workbook; write a CSV")
        yield line


def _write_workbook(path: Path, lines: Iterable[list[Any]], widths: Sequence[int]) -> None:
    import openpyxl  # slow to import

    def cell_of(value: Any) -> Any:
        if not (isinstance(value, str) or (isinstance(value, float) and math.isinf(value))):
            return value
        cell = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        cell.data_type = "s"
        return cell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"
    for number, width in enumerate(widths, 1):
        letter = openpyxl.utils.get_column_letter(number)
        sheet.column_dimensions[letter].width = min(width + 2, WIDEST_COLUMN)
    try:
        for line in lines:
            sheet.append(list(map(cell_of, line)))
    finally:
        book.save(path)  # This runs after an error too, since it closes a temporary file.
