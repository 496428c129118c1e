"""`init`: the files that a first run needs."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol.cli.common import add_command, say
from scenario_protocol.reading.files import write_atomically
from scenario_protocol.reading.pytest_files import active_file
from scenario_protocol.registry import FIRST_SUT

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands

_INI = """\
[pytest]
scenario_protocols = critical-traffic
scenario_gates =
    crash_ratio <= 0.5
    false_activation_ratio <= 0
"""
_TOML = """\
scenario_protocols = ["critical-traffic"]
scenario_gates = ["crash_ratio <= 0.5", "false_activation_ratio <= 0"]
"""


def register(commands: Commands) -> None:
    add_command(commands, "init", init).add_argument("folder", type=Path, nargs="?", default=Path())


def init(arguments: argparse.Namespace) -> None:
    """Write a working conftest.py and configuration. Nothing is overwritten."""
    folder: Path = arguments.folder
    if (conftest := folder / "conftest.py").exists():
        say(
            f"{conftest} exists and is left as it is. To register a controller, add:\n\n{FIRST_SUT}"
        )
    else:
        write_atomically(conftest, FIRST_SUT)
        say(f"Wrote {conftest}")
    # A new pytest.ini would silently take the place of any other.
    if path := active_file(folder):
        lines = _TOML if path.suffix == ".toml" else _INI.partition("\n")[2]
        say(
            f"{path} configures pytest and is left as it is. For gates, add to its pytest "
            f"section:\n\n{lines}"
        )
    else:
        write_atomically(folder / "pytest.ini", _INI)
        say(f"Wrote {folder / 'pytest.ini'}")
    say("Now run: pytest --scenario-protocol")
