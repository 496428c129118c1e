"""Tables and notes as plain text, for any medium to lay out and escape."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

Tone: TypeAlias = Literal["", "strong", "good", "bad", "warn", "faint"]


class Cell(NamedTuple):
    text: str
    tone: Tone = ""
    heat: float | None = None
    """A shade for the cell, from -1 for much worse to 1 for much better."""
    item: str = ""
    """The id of the item that the cell is about, for a medium with links."""


@dataclass
class Block:
    """A title, a table and notes. Any of them may be empty."""

    title: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[list[Cell]] = field(default_factory=list)
    notes: list[Cell] = field(default_factory=list)
    text_columns: int = 1
    """This many leading columns hold text, and the rest hold numbers."""
    detail: set[int] = field(default_factory=set)
    """The positions of the rows that a brief view leaves out."""
    headings: list[str] = field(default_factory=list)
    """Headings above the header, each over an equal share of the columns of numbers."""
    optional_column: int | None = None
    """The position of a column of text that is cut short or left out if there is no room."""

    @property
    def brief_rows(self) -> list[list[Cell]]:
        return [row for at, row in enumerate(self.rows) if at not in self.detail]

    @property
    def span(self) -> int:
        """The number of columns that each heading stands over."""
        return (len(self.header) - self.text_columns) // len(self.headings)

    def by_heading(self) -> Iterator[Block]:
        """Yield a block for each heading, with the columns of text and that heading's numbers."""
        first = self.text_columns
        for at, heading in enumerate(self.headings):
            own = slice(first + at * self.span, first + (at + 1) * self.span)
            rows = [row[:first] + row[own] for row in self.rows]
            header = self.header[:first] + self.header[own]
            yield replace(self, header=header, rows=rows, headings=[heading])


def number(value: float, decimals: int = 1) -> str:
    return "-" if math.isnan(value) else f"{value:.{decimals}f}"


def abridged(cells: list[Cell], most: int = 10) -> list[Cell]:
    return (
        cells
        if len(cells) <= most
        else [*cells[:most], Cell(f"and {len(cells) - most} more", "faint")]
    )
