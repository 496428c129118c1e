"""Blocks as text for a terminal or a CI log."""

from __future__ import annotations

import io
from collections.abc import Iterable

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from scenario_protocol.reading.text import printable
from scenario_protocol.report import summary
from scenario_protocol.report.blocks import Block, Cell, Tone
from scenario_protocol.scoring.verdict import Verdict

_STYLES = {
    "": "",
    "strong": "bold",
    "good": "green",
    "bad": "bold red",
    "warn": "yellow",
    "faint": "dim",
}
NARROWEST_NAME = 16


def verdict_text(verdict: Verdict, width: int, colour: bool, brief: bool = False) -> str:
    blocks = [
        Block(notes=[Cell(summary.settings_line(verdict))]),
        *summary.result_blocks(verdict),
        *summary.decision_blocks(verdict),
        Block(notes=[Cell(f"Scenario verdict {verdict.headline}", _tone(verdict))]),
    ]
    return render(blocks, width, colour, brief)


def _tone(verdict: Verdict) -> Tone:
    return "bad" if verdict.faults else "good" if verdict.passed else "warn"


def render(blocks: Iterable[Block], width: int, colour: bool, brief: bool = False) -> str:
    output = io.StringIO()
    console = Console(
        file=output,
        width=width,
        force_terminal=colour,
        color_system="standard" if colour else None,
        legacy_windows=False,
    )
    for block in blocks:
        if block.title:
            console.print(_text(Cell(block.title, "strong")))
        rows = [row for at, row in enumerate(block.rows) if not (brief and at in block.detail)]
        for columns in _column_sets(block, width) if rows else ():
            console.print(_table(block, rows, columns, width))
        for note in block.notes:
            console.print(_text(note))
        console.print()
    return "\n".join(line.rstrip() for line in output.getvalue().rstrip().splitlines()) + "\n"


def _text(cell: Cell) -> Text:
    # Text objects are never parsed as markup.
    return Text(printable(cell.text), style=_STYLES[cell.tone])


def _column_sets(block: Block, width: int) -> list[list[int]]:
    """A table too wide to fit is shown in several parts, since a cut number is a wrong number."""
    leading = list(range(block.text_columns))
    sets, room = [leading.copy()], width - NARROWEST_NAME * block.text_columns
    left = room
    for column in range(block.text_columns, len(block.header)):
        if (needed := _width(block, column) + 1) > left and sets[-1] != leading:
            sets.append(leading.copy())
            left = room
        sets[-1].append(column)
        left -= needed
    return sets


def _table(block: Block, rows: list[list[Cell]], columns: list[int], width: int) -> Table:
    widths = {column: size for column in columns if (size := _width(block, column))}
    gap = 2 if sum(widths.values()) + 2 * (len(widths) - 1) <= width else 1
    table = Table(box=None, padding=(0, 0, 0, gap), pad_edge=False, header_style="none")
    table.show_header = any(block.header)
    for column, size in widths.items():
        header = _text(Cell(block.header[column]))
        if column < block.text_columns:
            table.add_column(header, overflow="fold")
        else:
            table.add_column(header, justify="right", min_width=size, no_wrap=True)
    for row in rows:
        table.add_row(*(_text(row[column]) for column in widths))
    return table


def _width(block: Block, column: int) -> int:
    texts = [*block.header[column].splitlines(), *(row[column].text for row in block.rows)]
    return max(cell_len(printable(text)) for text in texts)
