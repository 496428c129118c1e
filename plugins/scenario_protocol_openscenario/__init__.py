"""Reads and writes OpenSCENARIO XML; see docs/openscenario.md. Only `load` is public.

pytest loads this module in every run, so all else is imported on first use.
"""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol_openscenario import options
from scenario_protocol_openscenario.discovery import scenario_files

if TYPE_CHECKING:
    from argparse import ArgumentParser, Namespace, _SubParsersAction
    from collections.abc import Iterable
    from os import PathLike

    import pytest

    from scenario_protocol import Protocol

__all__ = ["load"]


def load(
    path: str | PathLike[str],
    *,
    ego: str | Iterable[str] = (),
    ego_speed_kph: float | None = None,
    maps: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    ignore_controllers: bool = False,
    sample: int | None = None,
    seed: int = 0,
) -> Protocol:
    """Load an OpenSCENARIO file or folder as a protocol.

    The keywords are the `--scenario-xosc-*` options, and `seed` is `--scenario-seed`.

    A folder is searched in depth. Its catalogs, and the scenarios that a variation file in it
    names, do not run by themselves.
    """
    _require(f"{path}: reading OpenSCENARIO", "lxml", "pyclothoids")
    from scenario_protocol_openscenario.reading.loading import load_files
    from scenario_protocol_openscenario.reading.settings import Settings

    settings = Settings.of(ego, ego_speed_kph, maps, ignore_controllers, sample, seed)
    return load_files(Path(path), scenario_files(Path(path)), settings)


def pytest_scenario_load_protocol(path: Path) -> Protocol | None:
    return load(path) if scenario_files(path) else None


class _LoaderWithOptions:
    """Loads files with the user's pytest options.

    It is registered later than this module, so pytest asks it before the module's own hook.
    """

    def __init__(self, config: pytest.Config) -> None:
        self._config = config

    def pytest_scenario_load_protocol(self, path: Path) -> Protocol | None:
        return load(path, **options.keywords(self._config)) if scenario_files(path) else None


def pytest_addoption(parser: pytest.Parser) -> None:
    options.declare(parser)


def pytest_configure(config: pytest.Config) -> None:
    if options.any_is_set(config):
        config.pluginmanager.register(_LoaderWithOptions(config))


def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    summary = "write a step, or a recorded case, as OpenSCENARIO and OpenDRIVE"
    parser = commands.add_parser("export", help=summary, description=summary)
    parser.add_argument("source", help="a protocol's name or file, or a results directory")
    parser.add_argument(
        "step",
        nargs="?",
        default="",
        help="a step's name or an item's id, or a part that no other has, if there are several",
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE.xosc")
    parser.add_argument(
        "--case",
        type=int,
        help="a case of a sweep, by default the worst; results record only the three worst",
    )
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
