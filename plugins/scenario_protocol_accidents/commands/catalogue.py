"""The commands `catalogue` and `train-catalogue`, which give accident reports a crash type.

The docstrings of `catalogue` and `train` are the commands' help.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scenario_protocol import ScenarioError
from scenario_protocol.cli.common import add_command, say, show
from scenario_protocol.errors import located
from scenario_protocol.reading.cells import column_key
from scenario_protocol.reading.files import refuse_overwriting
from scenario_protocol.reading.sheets import open_long_sheet
from scenario_protocol.reading.text import choose, count, fold
from scenario_protocol.report.blocks import Block, Cell
from scenario_protocol_accidents.catalogue import cataloguing, training
from scenario_protocol_accidents.catalogue.model import LONGEST_TEXT, CatalogueModel
from scenario_protocol_accidents.crash_types import CRASH_TYPES, UNKNOWN

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands

PROGRESS_EVERY = 10_000


def register(commands: Commands) -> None:
    using = add_command(commands, "catalogue", catalogue)
    fitting = add_command(commands, "train-catalogue", train)
    for parser, output in ((using, "CSV or xlsx"), (fitting, "the model, an .npz")):
        parser.add_argument(
            "reports", type=Path, metavar="FILE", help="CSV or xlsx, one row a report"
        )
        parser.add_argument("--column", required=True, metavar="NAME", help="the one with the text")
        parser.add_argument("--output", type=Path, required=True, metavar="FILE", help=output)
    using.add_argument(
        "--min-confidence",
        type=float,
        default=cataloguing.MIN_CONFIDENCE,
        metavar="P",
        help="below it, the type is unknown; default: %(default)s",
    )
    using.add_argument("--model", type=Path, metavar="FILE", help="instead of the bundled one")
    fitting.add_argument(
        "--labels", default="crash_type", metavar="NAME", help="default: %(default)s"
    )
    fitting.add_argument("--credit", default="", help="whose reports these are; kept in the model")


def catalogue(arguments: argparse.Namespace) -> None:
    """Give each accident report a crash type and a confidence."""
    if not 0 <= (least := arguments.min_confidence) <= 1:
        raise ScenarioError(f"--min-confidence is from 0 to 1, not {least:g}")
    refuse_overwriting(arguments.output)
    model = CatalogueModel.load(arguments.model)
    tally = cataloguing.catalogue(
        arguments.reports, arguments.column, arguments.output, model, least, _progress
    )
    total = tally.types.total()
    rows = [
        [Cell(name), Cell(f"{number:,}"), Cell(f"{number / total:.1%}")]
        for name, number in tally.types.most_common()
    ]
    notes = [
        Cell(f"{count(number, 'report')}: {remark}.")
        for remark, number in tally.remarks.items()
        if remark
    ]
    notes += [Cell(text, "warn") for text in tally.notes]
    show([Block(count(total, "report"), ["", "", ""], rows, notes)])
    say(f"Wrote {arguments.output}")


def _progress(done: int) -> None:
    if done % PROGRESS_EVERY == 0:
        print(f"{done:,} reports done", file=sys.stderr, flush=True)


def train(arguments: argparse.Namespace) -> None:
    """Fit a model for `catalogue --model` to your own labelled reports."""
    refuse_overwriting(arguments.output)
    text, label = map(column_key, (arguments.column, arguments.labels))
    texts, labels, left_out = [], [], 0
    with open_long_sheet(arguments.reports, [text, label]) as sheet:
        for row in sheet:
            has_text = row.has(text) and len(row.text(text)) <= LONGEST_TEXT
            if not (has_text and row.has(label)) or fold(row.text(label)) == UNKNOWN:
                left_out += 1
                continue
            texts.append(row.text(text))
            with located(row.place):
                labels.append(choose("crash type", row.text(label), CRASH_TYPES))
    with located(str(arguments.reports)):
        model = training.train(texts, labels, arguments.credit)
    block = _accuracy(model)
    if left_out:
        block.notes.append(
            Cell(f"Left out, without a usable text or label: {count(left_out, 'row')}.")
        )
    block.notes += [Cell(note, "warn") for note in sheet.notes]
    show([block])
    model.save(arguments.output)
    say(f"Wrote {arguments.output}")


def _accuracy(model: CatalogueModel) -> Block:
    """Make the table of each type's recall and precision on the held-out reports."""
    counts = model.confusions(0)[:, :-1]
    reports, answers, right = counts.sum(axis=1), counts.sum(axis=0), np.diag(counts)
    block = Block(f"Held out, in {training.FOLDS} folds", ["", "reports", "found", "right if said"])
    for at in np.flatnonzero(reports):
        said = f"{right[at] / answers[at]:.2f}" if answers[at] else "-"
        texts = model.types[at], f"{reports[at]:,.0f}", f"{right[at] / reports[at]:.2f}", said
        block.rows.append(list(map(Cell, texts)))
    accuracy, commonest = right.sum() / reports.sum(), reports.max() / reports.sum()
    text = f"Held-out accuracy {accuracy:.3f}. The commonest type alone gets {commonest:.3f}."
    block.notes.append(Cell(text, "strong"))
    return block
