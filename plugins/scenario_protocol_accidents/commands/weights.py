"""The command `weights`, which turns a table of accidents into a ranking, weights and a protocol.

The docstring of the function `weights` is the command's help.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol import ScenarioError
from scenario_protocol.cli.common import add_command, say, show
from scenario_protocol.reading.files import refuse_overwriting, write_atomically
from scenario_protocol.reading.sheets import has_columns
from scenario_protocol.report.blocks import Block, Cell
from scenario_protocol.results.weights import weights_text
from scenario_protocol_accidents import coverage, relevance
from scenario_protocol_accidents.catalogue.cataloguing import TYPE
from scenario_protocol_accidents.crash_counts import CrashCounts, TypeCount, count_crashes
from scenario_protocol_accidents.crash_types import SCENARIOS

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands

LEAST_SHOWN = 0.0005
"""A crash type with a smaller share of the relevance is shown only if it was chosen."""
_OF_CRASH_TYPES = ("type", "frequency", "severity", "model", "protocol_output")
"""Any of these options says that the table holds crash types, and not scenarios."""


def register(commands: Commands) -> None:
    parser = add_command(commands, "weights", weights)
    parser.add_argument(
        "sheet",
        type=Path,
        metavar="FILE",
        help="with a column crash_type; or else scenario, frequency and severity",
    )
    parser.add_argument("--cover", type=float, default=0.8, metavar="SHARE", help="default: 0.8")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write a weights file")
    group = parser.add_argument_group("for a table of crash types")
    group.add_argument("--protocol-output", type=Path, metavar="FILE", help="write a protocol")
    for name, default in (("type", TYPE), ("frequency", "frequency"), ("severity", "severity")):
        group.add_argument(f"--{name}", metavar="COLUMN", help=f"default: {default}")
    group.add_argument("--model", type=Path, metavar="FILE", help="that it was catalogued with")


def weights(arguments: argparse.Namespace) -> None:
    """Rank the crash types or scenarios of an accident table, and turn that into weights."""
    if not 0 < arguments.cover <= 1:
        raise ScenarioError(f"--cover is a share above 0 and up to 1, not {arguments.cover:g}")
    if arguments.output and arguments.output == arguments.protocol_output:
        raise ScenarioError("--output and --protocol-output need a file each")
    for path in filter(None, (arguments.output, arguments.protocol_output)):
        refuse_overwriting(path)
    by_type = any(getattr(arguments, name) for name in _OF_CRASH_TYPES) or (
        has_columns(arguments.sheet, TYPE) and not has_columns(arguments.sheet, *relevance.COLUMNS)
    )
    if (
        not by_type
        and has_columns(arguments.sheet)
        and not has_columns(arguments.sheet, "scenario")
    ):
        raise ScenarioError(
            f"{arguments.sheet}: found no header with the column 'scenario' or '{TYPE}'. Name the "
            "column of crash types with --type"
        )
    for path, text in (_of_crash_types if by_type else _of_scenarios)(arguments).items():
        write_atomically(path, text)
        say(f"Wrote {path}")


def _of_scenarios(arguments: argparse.Namespace) -> dict[Path, str]:
    """Show the ranking of a table of scenarios, and return the text of each file to write."""
    ranked, notes = relevance.rank(arguments.sheet)
    needed, covered = relevance.covering(ranked, arguments.cover), 0.0
    block = Block(
        "Safety relevance: frequency × severity",
        ["", "frequency", "severity", "share", "covered", ""],
    )
    for at, entry in enumerate(ranked):
        covered += entry.share
        texts = [
            f"{entry.scenario} {entry.light or ''}".strip(),
            f"{entry.frequency:g}",
            f"{entry.severity:g}",
        ]
        texts += [f"{entry.share:.1%}", f"{covered:.1%}", "*" if at < needed else ""]
        block.rows.append([Cell(text, "strong" if at < needed else "") for text in texts])
    block.notes.append(
        Cell(f"* These {needed} of {len(ranked)} cover {arguments.cover:.0%} of the relevance.")
    )
    block.notes += [Cell(text, "warn") for text in notes]
    show([block])
    if not (path := arguments.output):
        return {}
    return {path: weights_text(relevance.as_weights(ranked, path.stem))}


def _of_crash_types(arguments: argparse.Namespace) -> dict[Path, str]:
    """Show the ranking of a table of crash types, and return the text of each file to write."""
    columns = arguments.type, arguments.frequency, arguments.severity
    counts = count_crashes(arguments.sheet, *columns, arguments.model)
    chosen = coverage.covering(counts.ranked, arguments.cover)
    show([_ranking(counts, chosen, arguments.cover)])
    if not chosen and (arguments.output or arguments.protocol_output):
        raise ScenarioError(f"{arguments.sheet}: no bundled scenario covers any of its crashes")
    files = {}
    if path := arguments.output:
        counted = chosen if arguments.protocol_output else counts.ranked
        files[path] = weights_text(coverage.weights_of(counted, path.stem))
    if path := arguments.protocol_output:
        files[path] = coverage.protocol_text(chosen, arguments.sheet.name)
    return files


def _ranking(counts: CrashCounts, chosen: list[TypeCount], cover: float) -> Block:
    header = ["", "frequency", "95% interval", "severity", "share", ""]
    block = Block("Safety relevance: frequency × severity", header)
    shown = [count for count in counts.ranked if count.share >= LEAST_SHOWN or count in chosen]
    for count in shown:
        frequency, low, high = (f"{number:,.{int(count.frequency < 10)}f}" for number in count[1:4])
        texts = [count.crash_type, frequency, "-" if math.isnan(count.low) else f"{low} to {high}"]
        severity = f"{count.severity:,.0f}" if count.severity >= 100 else f"{count.severity:.3g}"
        texts += [severity, f"{count.share:.1%}", "*" if count in chosen else ""]
        block.rows.append([Cell(text, "strong" if count in chosen else "") for text in texts])
    covered = sum(count.share for count in chosen)
    block.notes.append(
        Cell(f"* Bundled scenarios cover these {len(chosen)}: {covered:.1%} of the relevance.")
    )
    if covered < cover - 1e-9:
        block.notes.append(Cell(f"That is all there are, and less than {cover:.0%}.", "warn"))
    if gaps := [
        f"{gap.crash_type} ({gap.share:.1%})" for gap in shown if not SCENARIOS[gap.crash_type]
    ]:
        block.notes.append(Cell(f"No scenario covers: {', '.join(gaps)}.", "warn"))
    if counts.is_corrected:
        block.notes.append(
            Cell("The counts are corrected for the classifier's confusions.", "faint")
        )
    block.notes += [Cell(text, "warn") for text in counts.notes]
    return block
