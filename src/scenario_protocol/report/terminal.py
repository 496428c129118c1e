"""Lays out blocks as text, for a terminal or a CI log."""

from __future__ import annotations

import io
from collections.abc import Iterable
from dataclasses import replace

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table
from rich.text import Text

from scenario_protocol.reading.text import printable
from scenario_protocol.report import summary
from scenario_protocol.report.blocks import Block, Cell, Tone
from scenario_protocol.report.decisions import decision_blocks
from scenario_protocol.scoring.verdict import Verdict

_STYLES = {
    "": "",
    "strong": "bold",
    "good": "green",
    "bad": "bold red",
    "warn": "yellow",
    "faint": "dim",
}
NARROWEST_TEXT = 16
"""A column of text is folded or cut to no fewer than this many characters."""


def verdict_text(verdict: Verdict, width: int, colour: bool, detailed: bool = True) -> str:
    blocks = [
        Block(notes=[Cell(summary.settings_line(verdict), "faint")]),
        *(summary.result_blocks(verdict) if detailed else summary.short_blocks(verdict)),
        *decision_blocks(verdict, detailed),
        Block(notes=[Cell(f"Scenario verdict {verdict.headline}", _tone(verdict))]),
    ]
    return render(blocks, width, colour)


def _tone(verdict: Verdict) -> Tone:
    return "bad" if verdict.faults else "good" if verdict.passed else "warn"


def render(blocks: Iterable[Block], width: int, colour: bool) -> str:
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
        for heading, part in _parts(block, width):
            if heading:
                console.print(_text(Cell(heading)))
            fitted = _fit_optional_column(part, width)
            for columns in _column_sets(fitted, width):
                console.print(_table(fitted, columns, width))
        for note in block.notes:
            console.print(_text(note))
        console.print()
    return "\n".join(line.rstrip() for line in output.getvalue().rstrip().splitlines()) + "\n"


def _text(cell: Cell) -> Text:
    # Text objects are never parsed as markup.
    return Text(printable(cell.text), style=_STYLES[cell.tone])


def _parts(block: Block, width: int) -> list[tuple[str, Block]]:
    """Return the tables to print. Headings stand side by side if one fits, or else above
    a table.
    """
    if not block.rows:
        return []
    if not block.headings:
        return [("", block)]
    joined = _under_headings(block)
    widest = max(_width(joined, column) for column in range(block.text_columns, len(joined.header)))
    if widest + NARROWEST_TEXT < width:
        return [("", joined)]
    return [(part.headings[0], part) for part in block.by_heading()]


def _under_headings(block: Block) -> Block:
    """Join the columns under each heading into one, so that they stay together."""
    first, gap = block.text_columns, "  " if len(block.headings) < 3 else " "
    joined = replace(block, header=block.header[:first], rows=[row[:first] for row in block.rows])
    for part in block.by_heading():
        widths = [_width(part, column) for column in range(first, len(part.header))]
        titles = zip(*(title.splitlines() for title in part.header[first:]), strict=True)
        lines = [gap.join(map(str.rjust, words, widths)) for words in titles]
        (heading,), room = part.headings, len(lines[0])
        ruled = f" {heading} ".center(room, "-") if room >= len(heading) + 4 else heading
        joined.header.append("\n".join([ruled, *lines]))
        for row, cells in zip(joined.rows, part.rows, strict=True):
            texts = (cell.text for cell in cells[first:])
            row.append(Cell(gap.join(map(str.rjust, texts, widths)), cells[first].tone))
    return joined


def _fit_optional_column(block: Block, width: int) -> Block:
    if (optional := block.optional_column) is None:
        return block
    others = (column for column in range(len(block.header)) if column != optional)
    room = width - sum(_width(block, column) + 2 for column in others)
    rows = [row.copy() for row in block.rows]
    for row in rows:
        text = row[optional].text if room >= NARROWEST_TEXT else ""
        if cell_len(text := " ".join(printable(text).split())) > max(room, 0):
            cut = set_cell_size(text, room - 2)
            text = (cut.rpartition(" ")[0] or cut[:-1]).rstrip(",") + "..."
        row[optional] = row[optional]._replace(text=text)
    return replace(block, rows=rows)


def _column_sets(block: Block, width: int) -> list[list[int]]:
    """Split a table that is too wide into several, since a number that is cut is a wrong number."""
    leading = list(range(block.text_columns))
    sets = [leading.copy()]
    left = room = width - sum(min(_width(block, column), NARROWEST_TEXT) for column in leading)
    for column in range(block.text_columns, len(block.header)):
        if (needed := _width(block, column) + 1) > left and sets[-1] != leading:
            sets.append(leading.copy())
            left = room
        sets[-1].append(column)
        left -= needed
    return sets


def _table(block: Block, columns: list[int], width: int) -> Table:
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
    for row in block.rows:
        table.add_row(*(_text(row[column]) for column in widths))
    return table


def _width(block: Block, column: int) -> int:
    texts = [*block.header[column].splitlines(), *(row[column].text for row in block.rows)]
    return max(cell_len(printable(text)) for text in texts)
