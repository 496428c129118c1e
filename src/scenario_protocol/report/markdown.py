"""The verdict as Markdown, for a pull request."""

from __future__ import annotations

import re

from scenario_protocol.reading.text import printable
from scenario_protocol.report import summary
from scenario_protocol.report.blocks import Block, Cell, abridged
from scenario_protocol.report.decisions import decision_blocks
from scenario_protocol.scoring.verdict import Verdict

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def verdict_markdown(verdict: Verdict) -> str:
    failed = [
        Cell(f"{item}: {verdict.items[item].reason.splitlines()[0]}")
        for item in verdict.failed_items
    ]
    blocks = decision_blocks(verdict)
    if failed:
        blocks.append(Block("Failed items", notes=abridged(failed, 20)))
    blocks += summary.result_blocks(verdict)
    parts = [
        f"## Scenario verdict {escape(verdict.headline)}",
        escape(summary.settings_line(verdict)),
    ]
    for block in blocks:
        if block.title:
            parts.append(f"### {escape(block.title)}")
        if block.rows:
            parts.append(_table(block, block.brief_rows))
        if block.detail:
            parts += [
                "<details><summary>By scenario</summary>",
                _table(block, block.rows),
                "</details>",
            ]
        if block.notes:
            parts.append("\n".join(f"- {escape(note.text)}" for note in block.notes))
    return "\n\n".join(parts) + "\n"


def escape(text: str) -> str:
    """Escape a text, so that Markdown makes no markup, link, HTML or table break of it."""
    text = " ".join(printable(text).split())
    # An underscore inside a word is no emphasis, and metric names read better without escapes.
    text = re.sub(r"[\\`*\[\]|~#$@!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", text)
    return re.sub("[&<>]", lambda found: _ENTITIES[found[0]], text)


def _table(block: Block, rows: list[list[Cell]]) -> str:
    def cell(content: Cell) -> str:
        text = escape(content.text)
        return f"**{text}**" if text and content.tone in ("strong", "bad") else text

    rule = [":--" if column < block.text_columns else "--:" for column in range(len(block.header))]
    lines = [list(map(escape, block.header)), rule, *(list(map(cell, row)) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
