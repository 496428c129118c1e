"""Helpers that the commands of `scenario-protocol` share."""

from __future__ import annotations

import argparse
import importlib.util
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from scenario_protocol.api import open_record
from scenario_protocol.errors import ScenarioError
from scenario_protocol.options import Options
from scenario_protocol.planning import plan_steps
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.files import write_atomically
from scenario_protocol.reading.pytest_files import python_path
from scenario_protocol.reading.text import printable
from scenario_protocol.registry import Registry
from scenario_protocol.report.blocks import Block
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.report.page import verdict_page
from scenario_protocol.report.terminal import render, verdict_text
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.running import Ledger
from scenario_protocol.scoring.verdict import Verdict
from scenario_protocol.simulation.failure import describe_exception

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]

Handler: TypeAlias = Callable[[argparse.Namespace], int | None]


def add_command(commands: Commands, name: str, run: Handler) -> argparse.ArgumentParser:
    """Add a subcommand. The docstring of `run` becomes its help."""
    text = run.__doc__ or ""
    parser = commands.add_parser(name, help=text.partition("\n")[0], description=text)
    parser.set_defaults(run=run)
    return parser


def local_registry() -> Registry:
    """Return a registry with the hooks of the nearest conftest.py that has any."""
    for path in (Path("conftest.py"), *sorted(Path().glob("test*/conftest.py"))):
        if path.is_file() and b"pytest_scenario_" in path.read_bytes():
            return Registry.standalone([_import(path.resolve())])
    return Registry.standalone()


@cache
def _import(path: Path) -> object:
    spec = importlib.util.spec_from_file_location("conftest", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules["conftest"] = importlib.util.module_from_spec(spec)
    sys.path[:0] = map(str, [path.parent, *python_path(Path.cwd())])
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise ScenarioError(f"importing {path} {describe_exception(error)}") from None
    return module


def load_steps(
    reference: str, registry: Registry, options: Options | None = None
) -> tuple[Protocol, list[Step]]:
    protocol = registry.protocol(reference, Path.cwd())
    return protocol, plan_steps([protocol], registry, options or Options())[protocol]


def open_steps(directory: Path) -> Record:
    record = open_record(directory)
    if record.manifest.provenance.falsify:
        raise ScenarioError(f"{directory}: holds a falsification, which has no steps or scores")
    return record


def _screen() -> tuple[int, bool]:
    colour = (sys.stdout.isatty() or "FORCE_COLOR" in os.environ) and "NO_COLOR" not in os.environ
    return shutil.get_terminal_size().columns, colour


def show(blocks: Iterable[Block]) -> None:
    sys.stdout.write(render(blocks, *_screen()))


def say(text: str) -> None:
    print(printable(text))


def add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--html", type=Path, metavar="FILE", help="write the page with replays")
    parser.add_argument(
        "--markdown", type=Path, metavar="FILE", help="write the summary as Markdown"
    )


def present(verdict: Verdict, html: Path | None, markdown: Path | None) -> None:
    sys.stdout.write(verdict_text(verdict, *_screen()))
    for path, view in ((html, verdict_page), (markdown, verdict_markdown)):
        if path is not None:
            write_atomically(path, view(verdict))
            say(f"Wrote {path}")


def conclude(
    manifest: Manifest,
    results: Iterable[ItemResult],
    outputs: Outputs,
    problems: Iterable[str] = (),
) -> int:
    """Store and show the verdict of finished results, and return the exit status."""
    ledger = Ledger(manifest, outputs)
    ledger.record.problems += problems
    for result in results:
        ledger.add(result)
    verdict = ledger.finish()
    sys.stdout.write(verdict_text(verdict, *_screen()))
    for path in filter(None, (outputs.html, outputs.markdown)):
        say(f"Wrote {path}")
    return 0 if verdict.passed else 1
