"""Test driving functions against scenario protocols, with pytest.

The names here are the public surface. Each is imported on first use, since pytest loads this
module in every run.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scenario_protocol.api import Results as Results
    from scenario_protocol.api import build_scene as build_scene
    from scenario_protocol.api import load_protocol as load_protocol
    from scenario_protocol.api import load_results as load_results
    from scenario_protocol.api import run as run
    from scenario_protocol.errors import BackendError as BackendError
    from scenario_protocol.errors import BackendLostError as BackendLostError
    from scenario_protocol.errors import ScenarioError as ScenarioError
    from scenario_protocol.exploring import Case as Case
    from scenario_protocol.exploring import CaseResult as CaseResult
    from scenario_protocol.exploring import scenario_cases as scenario_cases
    from scenario_protocol.protocol.protocol import Protocol as Protocol
    from scenario_protocol.scenario.bodies import Body as Body
    from scenario_protocol.scenario.layout import Cast as Cast
    from scenario_protocol.scenario.layout import Layout as Layout
    from scenario_protocol.scenario.layout import Obstruction as Obstruction
    from scenario_protocol.scenario.parameters import Parameter as Parameter
    from scenario_protocol.scenario.parametrizations import Encounter as Encounter
    from scenario_protocol.scenario.parametrizations import Parametrization as Parametrization
    from scenario_protocol.scenario.parametrizations import Reaction as Reaction
    from scenario_protocol.scenario.paths import Path as Path
    from scenario_protocol.scenario.roads import Road as Road
    from scenario_protocol.scenario.roads import RoadLine as RoadLine
    from scenario_protocol.scenario.scene import Motion as Motion
    from scenario_protocol.scenario.scene import RoadUser as RoadUser
    from scenario_protocol.scenario.scene import Scene as Scene
    from scenario_protocol.scenario.scene import Script as Script
    from scenario_protocol.scenario.scene import ScriptControls as ScriptControls
    from scenario_protocol.simulation.backend import Backend as Backend
    from scenario_protocol.simulation.backend import Episode as Episode
    from scenario_protocol.simulation.backend import EpisodeSetup as EpisodeSetup
    from scenario_protocol.simulation.backend import KinematicBackend as KinematicBackend
    from scenario_protocol.simulation.measures.impact import Impact as Impact
    from scenario_protocol.simulation.measures.impact import Party as Party
    from scenario_protocol.simulation.measures.measurements import Measure as Measure
    from scenario_protocol.simulation.world import World as World
    from scenario_protocol.sut.command import BatchCommand as BatchCommand
    from scenario_protocol.sut.command import Command as Command
    from scenario_protocol.sut.equipment import Sensor as Sensor
    from scenario_protocol.sut.equipment import Vehicle as Vehicle
    from scenario_protocol.sut.observation import BatchObservation as BatchObservation
    from scenario_protocol.sut.observation import Observation as Observation
    from scenario_protocol.sut.observation import SeenObject as SeenObject
    from scenario_protocol.sut.program import process_sut as process_sut
    from scenario_protocol.sut.reference import ReferenceController as ReferenceController
    from scenario_protocol.sut.sut import Sut as Sut

_NAMES_BY_MODULE = {
    "api": ("Results", "build_scene", "load_protocol", "load_results", "run"),
    "errors": ("BackendError", "BackendLostError", "ScenarioError"),
    "exploring": ("Case", "CaseResult", "scenario_cases"),
    "protocol.protocol": ("Protocol",),
    "scenario.bodies": ("Body",),
    "scenario.layout": ("Cast", "Layout", "Obstruction"),
    "scenario.parameters": ("Parameter",),
    "scenario.parametrizations": ("Encounter", "Parametrization", "Reaction"),
    "scenario.paths": ("Path",),
    "scenario.roads": ("Road", "RoadLine"),
    "scenario.scene": ("Motion", "RoadUser", "Scene", "Script", "ScriptControls"),
    "simulation.backend": ("Backend", "Episode", "EpisodeSetup", "KinematicBackend"),
    "simulation.measures.impact": ("Impact", "Party"),
    "simulation.measures.measurements": ("Measure",),
    "simulation.world": ("World",),
    "sut.command": ("BatchCommand", "Command"),
    "sut.equipment": ("Sensor", "Vehicle"),
    "sut.observation": ("BatchObservation", "Observation", "SeenObject"),
    "sut.program": ("process_sut",),
    "sut.reference": ("ReferenceController",),
    "sut.sut": ("Sut",),
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = list(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
