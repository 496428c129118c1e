"""The built-in layouts, SuTs and other parts, which are registered through the public hooks."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import pluggy

from scenario_protocol.errors import ScenarioError
from scenario_protocol.protocol.protocol import Protocol, read_protocol
from scenario_protocol.reading.text import fold, unknown
from scenario_protocol.scenario import parametrizations
from scenario_protocol.scenario.layout import Layout
from scenario_protocol.scenario.layouts import built_in
from scenario_protocol.simulation.backend import Backend, KinematicBackend
from scenario_protocol.simulation.failure import describe_exception
from scenario_protocol.simulation.measures.impact import EnergyModel, plastic_energy
from scenario_protocol.sut.fuzzy_safety import R157_DRIVER
from scenario_protocol.sut.reference import reference_suts
from scenario_protocol.sut.sut import Sut

_as_a_last_resort = pluggy.HookimplMarker("pytest")(trylast=True)


def sut_names() -> list[str]:
    return ["reference", *(sut.name for sut in (*reference_suts(), R157_DRIVER))]


def pytest_scenario_layouts() -> list[Layout]:
    return list(built_in.RESERVED)


def pytest_scenario_parametrizations() -> list[parametrizations.Parametrization]:
    return [parametrizations.CONSTANT, parametrizations.SYNCHRONIZED, parametrizations.ADAPTIVE]


def pytest_scenario_backends() -> dict[str, Callable[[object], Backend]]:
    return {"kinematic": lambda config: KinematicBackend()}


@_as_a_last_resort
def pytest_scenario_impact_energy() -> EnergyModel:
    return plastic_energy


@_as_a_last_resort
def pytest_scenario_load_protocol(path: Path) -> Protocol:
    if path.is_dir():
        raise ScenarioError(f"{path}: is a folder, and holds no format that a plugin reads")
    return read_protocol(path)


@_as_a_last_resort
def pytest_scenario_load_sut(reference: str, folder: Path) -> Iterable[Sut] | None:
    if named := [sut for sut in reference_suts() if fold(reference) in (sut.name, "reference")]:
        return named
    if fold(reference) == R157_DRIVER.name:
        return [R157_DRIVER]
    module, _, attribute = reference.partition(":")
    if all(part.isidentifier() for part in (*module.split("."), attribute)):
        return _import_suts(module, attribute, folder)
    return None


def _import_suts(module_name: str, attribute: str, folder: Path) -> Iterable[Sut]:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise ScenarioError(f"importing '{module_name}' {describe_exception(error)}") from None
    if not hasattr(module, attribute):
        public = (name for name in vars(module) if not name.startswith("_"))
        raise ScenarioError(f"{module_name}: {unknown('attribute', attribute, public)}")
    found = getattr(module, attribute)
    if isinstance(found, list | tuple):
        return found
    return [found if isinstance(found, Sut) else Sut(attribute, found)]
