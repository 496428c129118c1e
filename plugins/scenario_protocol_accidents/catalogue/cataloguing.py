"""Gives each row of a file of reports its crash type, without holding the file in memory."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from scenario_protocol import ScenarioError
from scenario_protocol.reading.cells import column_key
from scenario_protocol.reading.sheet_writing import write_lines
from scenario_protocol.reading.sheets import Row, Sheet, open_long_sheet
from scenario_protocol.reading.text import count
from scenario_protocol_accidents.catalogue.mentions import (
    states_an_obstructed_view,
    states_darkness,
)
from scenario_protocol_accidents.catalogue.model import (
    EMPTY,
    FOREIGN,
    TOO_LONG,
    UNFAMILIAR,
    CatalogueModel,
)
from scenario_protocol_accidents.crash_types import UNKNOWN

TYPE, CONFIDENCE, REMARK, SOURCE = "crash_type", "confidence", "catalogue_remark", "catalogued_by"
COLUMNS = (TYPE, CONFIDENCE, "dark", "obstructed_view", REMARK, SOURCE)
MIN_CONFIDENCE = 0.5
MOST_UNFAMILIAR = 0.15
"""A file gets a warning if more than this share of its texts are unlike the training texts."""


class Source(NamedTuple):
    """The model and the threshold that gave a report its type, as `catalogued_by` states them.

    The `weights` command needs both to correct the counts for the model's known confusions.
    """

    digest: str
    min_confidence: float

    def __str__(self) -> str:
        return f"model {self.digest} from {self.min_confidence:g}"

    @classmethod
    def parse(cls, text: str) -> Source | None:
        found = re.fullmatch(r"model (\w+) from (\d[\d.]*(?:e-\d+)?)", text.casefold())
        return cls(found[1], float(found[2])) if found else None


@dataclass
class Tally:
    """How many reports got each type and each remark, and the notes to show the user."""

    types: Counter[str] = field(default_factory=Counter)
    remarks: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def catalogue(
    path: Path,
    column: str,
    output: Path,
    model: CatalogueModel,
    min_confidence: float,
    progress: Callable[[int], None],
) -> Tally:
    """Copy the sheet at `path` to `output`, and add `COLUMNS` for the text in `column`.

    `progress` is called after each row with the number of rows that are done.
    """
    tally, key, source = Tally(), column_key(column), str(Source(model.digest, min_confidence))

    def findings(row: Row) -> list[Any]:
        text = row.text(key) if row.has(key) else ""
        found, confidence, remark = model.answer(text)
        # The confidence is rounded down, so that the file never claims more than the model did.
        confidence = min(math.floor(confidence * 1000), 999) / 1000
        crash_type = found if found and confidence >= min_confidence else UNKNOWN
        tally.types[crash_type] += 1
        tally.remarks[remark] += 1
        stated = ("yes" if states(text) else None for states in _STATEMENTS)
        return [crash_type, confidence, *stated, remark or None, source if found else None]

    def lines(sheet: Sheet) -> Iterator[list[Any]]:
        yield [*_titles(sheet, tally.notes), *COLUMNS]
        with_comma = (
            sheet.grid.delimiter == ";"
            and sheet.decimal_mark != "."
            and output.suffix.lower() != ".xlsx"
        )
        for number, row in enumerate(sheet, 1):
            found = findings(row)
            found[1] = f"{found[1]:g}".replace(".", ",") if with_comma else found[1]
            progress(number)
            yield [*row.under_the_titles(), *found]
        if not tally.types:
            raise ScenarioError(f"{path}: has a header but no rows")

    with open_long_sheet(path, [key]) as sheet:
        tally.notes += sheet.notes
        grid = sheet.grid
        write_lines(output, lines(sheet), is_ascii=grid.is_ascii, delimiter=grid.delimiter or ",")
    tally.notes += warning_of_unfamiliar(tally.remarks)
    return tally


_STATEMENTS = states_darkness, states_an_obstructed_view


def _titles(sheet: Sheet, notes: list[str]) -> list[Any]:
    """Return the input's column titles, with `input_` before any that the output adds too.

    A note on each renamed column is appended to `notes`.
    """
    titles, taken = list(sheet.titles), {*sheet.keys, *COLUMNS}
    for at, key in enumerate(sheet.keys):
        if (kept := key) in COLUMNS:
            while kept in taken:
                kept = f"input_{kept}"
            notes.append(f"The column '{titles[at]}' is kept as '{kept}'.")
            titles[at] = kept
            taken.add(kept)
    return titles


def warning_of_unfamiliar(remarks: Counter[str]) -> list[str]:
    """Return one warning if too many reports are unlike the training texts, and otherwise none.

    `remarks` counts all reports by their remark. Those without a remark count under "".
    """
    reports = remarks.total() - remarks[EMPTY] - remarks[TOO_LONG]
    if (unlike := remarks[UNFAMILIAR] + remarks[FOREIGN]) <= MOST_UNFAMILIAR * reports:
        return []
    return [
        f"Warning: {unlike:,} of {count(reports, 'report')} are worded unlike the training texts. "
        "Types, confidences and corrected counts are then not to be trusted. Label some hundred "
        "of them, and use 'scenario-protocol train-catalogue'."
    ]
