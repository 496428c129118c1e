"""`report`, `merge`, `figures`, `trace` and `compare`: working with stored results."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol.api import load_results, open_record
from scenario_protocol.cli.common import (
    add_command,
    add_report_options,
    conclude,
    open_steps,
    present,
    say,
    show,
)
from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import write_atomically
from scenario_protocol.report.comparison import comparison_blocks
from scenario_protocol.report.outputs import DEFAULT_PAGE, Outputs
from scenario_protocol.report.page import file_stem
from scenario_protocol.results.baseline import DEFAULT_TOLERANCE_KPH
from scenario_protocol.results.mixing import merge_shards
from scenario_protocol.scoring.gates import check_metrics, parse_gate
from scenario_protocol.scoring.verdict import Verdict

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands


def register(commands: Commands) -> None:
    parser = add_command(commands, "report", report)
    parser.add_argument("results", type=Path, metavar="DIR")
    add_report_options(parser)
    parser = add_command(commands, "merge", merge)
    parser.add_argument("shards", type=Path, nargs="+", metavar="DIR")
    parser.add_argument("--output", type=Path, metavar="DIR", help="store the joined results")
    parser.add_argument(
        "--gate", action="append", default=[], metavar="EXPR", help="adds to the shards' own"
    )
    add_report_options(parser)
    parser = add_command(commands, "figures", figures)
    parser.add_argument("results", type=Path, metavar="DIR")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: DIR/figures")
    parser.add_argument("--format", choices=("png", "svg"), help="default: both")
    parser = add_command(commands, "trace", trace)
    parser.add_argument("results", type=Path, metavar="DIR")
    parser.add_argument("item", help="an item's id, or a part of it that no other has")
    parser.add_argument("--case", type=int, help="of a sweep; default: its worst")
    parser = add_command(commands, "compare", compare)
    parser.add_argument("before", type=Path, metavar="A")
    parser.add_argument("after", type=Path, metavar="B")
    parser.add_argument("--tolerance", type=float, default=DEFAULT_TOLERANCE_KPH, metavar="KPH")


def report(arguments: argparse.Namespace) -> None:
    """Show stored results again, and write their page (default: DIR/report.html)."""
    html = arguments.html or arguments.results / DEFAULT_PAGE
    with Outputs(None, html, arguments.markdown):
        present(Verdict(open_record(arguments.results)), html, arguments.markdown)


def merge(arguments: argparse.Namespace) -> int:
    """Join the stored shards of one run, and gate it. Exits with 1 if the verdict fails."""
    if arguments.output and arguments.output.resolve() in map(Path.resolve, arguments.shards):
        raise ScenarioError(f"{arguments.output}: is one of the shards; choose another directory")
    with Outputs(arguments.output, arguments.html, arguments.markdown) as outputs:
        gates = [parse_gate(text) for text in arguments.gate]
        shards = list(map(open_record, arguments.shards))
        manifest, holders = merge_shards(shards)
        if manifest.provenance.backend.name == "kinematic":
            check_metrics(gates, manifest.items, manifest.provenance.measures)
        gates = [*manifest.rules.gates, *gates]
        manifest.rules = replace(manifest.rules, gates=gates, require_gates=True, by_id=False)
        results = (
            shard.loaded(result)
            for shard in shards
            for result in shard.results
            if holders[result.info.id] is shard
        )
        problems = [f"{shard}: {problem}" for shard in shards for problem in shard.problems]
        return conclude(manifest, results, outputs, problems)


def figures(arguments: argparse.Namespace) -> None:
    """Write the figures of the sweeps in stored results."""
    from scenario_protocol.report.figures import image, sweep_plots  # matplotlib is slow to import

    folder, written = arguments.output or arguments.results / "figures", False
    for plot in sweep_plots(open_record(arguments.results)):
        for kind in [arguments.format] if arguments.format else ["png", "svg"]:
            write_atomically(
                path := folder / f"{file_stem(plot.name)}.{kind}", image(plot.figure, kind)
            )
            say(f"Wrote {path}")
            written = True
    if not written:
        raise ScenarioError(
            f"{arguments.results}: holds no sweep to draw that ran without an error"
        )


def trace(arguments: argparse.Namespace) -> None:
    """Print one step, tick by tick, as CSV."""
    frame = load_results(arguments.results).trace(arguments.item, arguments.case)
    frame.to_csv(sys.stdout, index=False, float_format="%.7g", lineterminator="\n")


def compare(arguments: argparse.Namespace) -> None:
    """Show what changed from one results directory to another, by score and by step."""
    if not arguments.tolerance >= 0:
        raise ScenarioError(f"--tolerance must be a number from 0 up, not {arguments.tolerance:g}")
    runs = open_steps(arguments.before), open_steps(arguments.after)
    show(comparison_blocks(*runs, arguments.tolerance))
