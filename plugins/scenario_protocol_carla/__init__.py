"""Runs protocols in CARLA: `--scenario-backend=carla`.

pytest loads this module in every run, so the backend and the CARLA client load on first use.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol_carla import hookspecs, options, workers

if TYPE_CHECKING:
    from argparse import ArgumentParser, Namespace, _SubParsersAction
    from collections.abc import Callable

    import pytest

    from scenario_protocol import Backend
    from scenario_protocol_carla.backend import CarlaBackend as CarlaBackend
else:

    def __getattr__(name: str) -> object:
        if name != "CarlaBackend":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _backend_class()


__all__ = ["CarlaBackend"]


def _backend_class() -> type[CarlaBackend]:
    try:
        import carla  # noqa: F401
    except ImportError as error:
        from scenario_protocol import ScenarioError

        raise ScenarioError(
            f"the CARLA backend needs the carla package ({error}). Install it, in the version of "
            "your server, with: pip install 'pytest-scenario-protocol[carla]'"
        ) from None
    from scenario_protocol_carla.backend import CarlaBackend

    return CarlaBackend


def _make_backend(config: pytest.Config | None) -> Backend:
    return _backend_class()(**(options.backend_arguments(config) if config else {}))


def _check(arguments: Namespace) -> int:
    backend = _backend_class()(arguments.server, **options.common_arguments(vars(arguments).get))
    from scenario_protocol_carla.check import check

    return check(backend, Path(arguments.report))


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)
    pluginmanager.register(workers.Seating(), "scenario-protocol-carla-seating")


def pytest_addoption(parser: pytest.Parser) -> None:
    options.declare(parser)


def pytest_configure(config: pytest.Config) -> None:
    options.refuse_if_unused(config)


def pytest_scenario_backends() -> dict[str, Callable[[pytest.Config | None], Backend]]:
    return {"carla": _make_backend}


def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    text = "measure what the CARLA backend assumes of a server, and write a report"
    statuses = "It exits with 1 if it finds a problem, and with 2 if it cannot use the server."
    parser = commands.add_parser("carla-check", help=text, description=text, epilog=statuses)
    options.declare_for_command(parser)
    parser.add_argument(
        "--report",
        default="carla-check.txt",
        metavar="FILE",
        help="where to write all that it finds (default: %(default)s)",
    )
    parser.set_defaults(run=_check)
