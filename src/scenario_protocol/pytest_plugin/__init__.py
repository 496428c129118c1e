"""The pytest entry point. It declares options and hooks, and loads the rest only when asked to."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pytest

from scenario_protocol import hookspecs, private_hookspecs
from scenario_protocol.pytest_plugin import options

if TYPE_CHECKING:
    from scenario_protocol.exploring import Simulate


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)
    pluginmanager.add_hookspecs(private_hookspecs)


def pytest_addoption(parser: pytest.Parser) -> None:
    options.declare(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> None:
    if any(arg.startswith("--scenario-") for arg in args):
        from scenario_protocol.pytest_plugin.arguments import settle_arguments
        from scenario_protocol.pytest_plugin.claiming import claim_outputs

        # The files are claimed before anything can refuse the run, even a faulty conftest.
        parsed = early_config.known_args_namespace
        wanted = parsed.scenario_protocols is not None or _typed_options(early_config)
        if wanted and "PYTEST_XDIST_WORKER" not in os.environ:
            claim_outputs(early_config, parsed)
        settle_arguments(early_config, parser, args)


def _typed_options(config: pytest.Config) -> list[str]:
    """Return this plugin's flags on the command line itself, without those of `addopts`."""
    return [arg for arg in map(str, config.invocation_params.args) if arg.startswith("--scenario-")]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Importing makes many objects and little garbage, so collecting meanwhile only takes time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "scenario: an item that a scenario protocol generated")
    if config.option.scenario_protocols is not None:
        with _without_garbage_collection():
            from scenario_protocol.pytest_plugin.activation import activate

        activate(config)
    elif stray := _typed_options(config):
        # A gate that is silently ignored would be a green run that should be red.
        raise pytest.UsageError(f"{stray[0]} does nothing without --scenario-protocol")


@pytest.fixture(scope="session")
def simulate(pytestconfig: pytest.Config) -> Simulate:
    """Simulate one case: `simulate(sut, case)` or `simulate(sut, "CCRs", ego_speed_kph=50)`."""
    from scenario_protocol.exploring import Simulate
    from scenario_protocol.pytest_plugin.activation import registry_of

    return Simulate(registry_of(pytestconfig))


def pytest_runtest_setup(item: pytest.Item) -> None:
    if isinstance(item, pytest.Function) and "simulate" in item.fixturenames:
        from scenario_protocol.exploring import lift_default_deadline

        lift_default_deadline(item.function)
