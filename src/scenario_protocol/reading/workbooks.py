"""Reads the cells of an xlsx workbook, one worksheet and one line at a time."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

from scenario_protocol.errors import ScenarioError

_ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def is_workbook(path: Path, start: bytes) -> bool:
    """Tell whether a file that starts with these bytes is an xlsx workbook."""
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError(f"{path}: is an old .xls or a locked workbook; save it as .xlsx or CSV")
    return start.startswith(b"PK\x03\x04")


class Workbook:
    """An open workbook. `stack` closes it. `most_bytes` limits its unpacked size."""

    def __init__(
        self, path: Path, file: IO[bytes], stack: ExitStack, most_bytes: int | None = None
    ) -> None:
        import openpyxl  # slow to import

        self._path = path
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        with self._reading():
            archive = zipfile.ZipFile(file)
            if most_bytes and sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise ValueError(f"it unpacks to more than the limit of {most_bytes >> 20} MiB")
            # openpyxl gives either the stored values of formulas, or their texts.
            self._values, self._formulas = (
                stack.enter_context(closing(openpyxl.load_workbook(file, True, data_only=stored)))
                for stored in (True, False)
            )
            self._never_calculated = any(
                _ASKS_FOR_CALCULATION.search(archive.read(name))
                for name in archive.namelist()
                if name.endswith("/workbook.xml")
            )
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def lines(self, title: str) -> Iterator[list[Any]]:
        """Yield the values of each row of a worksheet. A percentage comes as text, such
        as `50%`.
        """
        with self._reading():
            values, formulas = self._values[title], self._formulas[title]
            values.reset_dimensions()
            formulas.reset_dimensions()
            for line, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
                for cell, as_written in zip(line, written, strict=True):
                    if as_written.data_type == "f" and self._lacks_its_value(cell):
                        raise ScenarioError(
                            f"{self._path}, sheet '{title}': cell {as_written.coordinate} holds a "
                            "formula that was never calculated. Open the file in a spreadsheet "
                            "program and save it, or write values"
                        )
                yield list(map(_value, line))

    def _lacks_its_value(self, formula_cell: Any) -> bool:
        """Tell whether a formula was never calculated. Scripts store no value with one,
        or else 0.
        """
        if formula_cell.value is None:
            return formula_cell.data_type != "str" or self._never_calculated
        return self._never_calculated and formula_cell.value == 0

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except ScenarioError:
            raise
        except Exception as error:
            raise ScenarioError(f"{self._path}: not a readable xlsx workbook ({error})") from None


def _value(cell: Any) -> Any:
    shown_as_percent = type(cell.value) in (int, float) and "%" in cell.number_format
    return f"{cell.value * 100:.9f}%" if shown_as_percent else cell.value
