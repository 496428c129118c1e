"""Adds the commands `catalogue`, `train-catalogue` and `weights` to `scenario-protocol`.

They lead from accident reports to weights and a protocol; see docs/accident-reports.md. No name in
this package is public. pytest loads this module in every run, so it imports the rest on first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from argparse import ArgumentParser, _SubParsersAction


@pluggy.HookimplMarker("pytest")(tryfirst=True)
def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    """Add the commands before other plugins add theirs.

    The help then lists them next to the core's commands. If another plugin takes one of their
    names, the error points to that plugin's code.
    """
    from scenario_protocol_accidents.commands import catalogue, weights

    catalogue.register(commands)
    weights.register(commands)
