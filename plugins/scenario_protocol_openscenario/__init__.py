"""OpenSCENARIO XML in and out; see docs/openscenario.md. It has no public Python names.

pytest loads this module in every run, so all else is imported on first use.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from argparse import ArgumentParser, Namespace, _SubParsersAction
    from pathlib import Path

    from scenario_protocol import Protocol


def pytest_scenario_load_protocol(path: Path) -> Protocol | None:
    from scenario_protocol_openscenario.discovery import scenario_files

    if not (files := scenario_files(path)):
        return None
    _require(f"{path}: reading OpenSCENARIO", "lxml", "pyclothoids")
    from scenario_protocol_openscenario.reading.loading import load

    return load(path, files)


def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    summary = "write a step, or a recorded case, as OpenSCENARIO and OpenDRIVE"
    parser = commands.add_parser("export", help=summary, description=summary)
    parser.add_argument("source", help="a protocol's name or file, or a results directory")
    parser.add_argument(
        "step",
        nargs="?",
        default="",
        help="a step's name or an item's id, or a part that no other has",
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE.xosc")
    parser.add_argument("--case", type=int, help="a case of a sweep; by default the worst")
    parser.add_argument("--parametrization", help="in place of the protocol's own")
    parser.add_argument("--sut", help="the SuT that a reactive target reacts to (ref-none)")
    parser.set_defaults(run=_export)


def _export(arguments: Namespace) -> None:
    _require("writing OpenSCENARIO", "scenariogeneration")
    from scenario_protocol_openscenario.export.command import export

    export(arguments)


def _require(purpose: str, *packages: str) -> None:
    if missing := [name for name in packages if find_spec(name) is None]:
        from scenario_protocol import ScenarioError

        raise ScenarioError(
            f"{purpose} needs {' and '.join(missing)}: "
            "pip install 'pytest-scenario-protocol[openscenario]'"
        )
