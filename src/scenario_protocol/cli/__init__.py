"""The `scenario-protocol` command."""

from __future__ import annotations

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import TextIO

from scenario_protocol.cli import advice, protocols, results, setup, track
from scenario_protocol.errors import BackendError, ScenarioError
from scenario_protocol.reading.text import printable
from scenario_protocol.registry import Registry
from scenario_protocol.results.provenance import DISTRIBUTION

BAD_INPUT = 2


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scenario-protocol",
        description="Tools around `pytest --scenario-protocol`, which runs the tests.",
    )
    parser.add_argument("--version", action="version", version=version(DISTRIBUTION))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (setup, protocols, advice, results, track):
        module.register(commands)
    Registry.standalone().ask("pytest_scenario_commands", commands=commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parsed = command_parser().parse_args(arguments)
    try:
        with redirect_stdout(_UntilTheReaderLeaves(sys.stdout)):
            return int(parsed.run(parsed) or 0)
    except (ScenarioError, BackendError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT


class _UntilTheReaderLeaves(io.TextIOBase):
    """An output stream that outlives its reader, such as `head`, so that the command can finish."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def isatty(self) -> bool:
        return self._stream.isatty()

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows raises EINVAL.
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)
