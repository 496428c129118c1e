"""The hooks. Implement them in a conftest.py or in an installed pytest plugin.

They supply objects; none is called inside the stepping loop. Unless it says otherwise, a hook is
called once, after pytest has collected, in each process that runs items, and all answers add up.
A hook that lists things may return one, a list, or None.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from argparse import ArgumentParser, _SubParsersAction
    from collections.abc import Callable, Iterable, Mapping
    from concurrent.futures import Executor
    from pathlib import Path

    from pytest import Config

    from scenario_protocol import (
        Backend,
        Impact,
        Layout,
        Measure,
        Parametrization,
        Protocol,
        Results,
        Sut,
    )
    from scenario_protocol.arrays import Array

_hook = pluggy.HookspecMarker("pytest")


@_hook
def pytest_scenario_suts() -> Iterable[Sut] | None:
    """The systems under test. All of them run, unless `--scenario-sut` names some."""


@_hook(firstresult=True)
def pytest_scenario_load_sut(reference: str, folder: Path) -> Iterable[Sut] | None:
    """The SuTs for a `--scenario-sut` value that is no registered name, or None if it is not yours.

    A relative path starts from `folder`. The first answer wins.
    """


@_hook
def pytest_scenario_layouts() -> Iterable[Layout] | None:
    """Layouts that protocols can name."""


@_hook
def pytest_scenario_parametrizations() -> Iterable[Parametrization] | None:
    """Parametrizations that protocols can name."""


@_hook
def pytest_scenario_backends() -> Mapping[str, Callable[[Config | None], Backend]] | None:
    """Backends by name. The chosen one is made with pytest's config, or None outside pytest."""


@_hook(firstresult=True)
def pytest_scenario_load_protocol(path: Path) -> Protocol | None:
    """The protocol in a file or folder, or None if it is not yours. The first answer wins."""


@_hook
def pytest_scenario_measures() -> Iterable[Measure] | None:
    """Further columns for the case table."""


@_hook(firstresult=True)
def pytest_scenario_impact_energy() -> Callable[[Impact], Array] | None:
    """A function from collisions to their energy in joules, (cases,). The first answer wins."""


@_hook(firstresult=True)
def pytest_scenario_executor(config: Config) -> Executor | None:
    """An executor to send batches to. It is shut down after the run. The first answer wins."""


@_hook
def pytest_scenario_results(results: Results) -> None:
    """Receives the results at the end of the run, in the main process only."""


@_hook
def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    """Add subcommands to `scenario-protocol`. Called there only, for installed plugins.

    Give each parser `set_defaults(run=function)`. The function gets the parsed arguments and
    returns the exit status or None.
    """
