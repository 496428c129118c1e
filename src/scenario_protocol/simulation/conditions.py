"""The settings with which a batch of cases is simulated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from scenario_protocol.scenario.parametrizations import CONSTANT, Parametrization
from scenario_protocol.simulation.backend import Backend, KinematicBackend
from scenario_protocol.simulation.controllers.interface import StartControllers
from scenario_protocol.simulation.measures.impact import EnergyModel, plastic_energy
from scenario_protocol.simulation.measures.measurements import Measure
from scenario_protocol.sut.equipment import Sensor, Vehicle


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The settings that a batch's cases share. Without `controllers`, the ego never reacts."""

    time_step: float
    controllers: StartControllers | None = None
    cycle_time: float | None = None
    sensors: Sequence[Sensor] = ()
    vehicle: Vehicle = field(default_factory=Vehicle)
    settle_time: float = 1.0
    comfort_deceleration: float | None = None
    parametrization: Parametrization = CONSTANT
    backend: Backend = field(default_factory=KinematicBackend)
    energy: EnergyModel = plastic_energy
    measures: Sequence[Measure] = ()
    with_injury_risk: bool = True
    """False if a plugin's measure has the name of the injury risk column, and so replaces it."""
    watches_for_late_contacts: bool = True
    case_names: Sequence[str] = ()
