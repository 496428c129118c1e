"""A run is some cases of a step, driven by a SuT in one role. Everything simulated is a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.protocol.equipment_keys import PARTS
from scenario_protocol.protocol.step import Control, Step
from scenario_protocol.scenario.parametrizations import CONSTANT, Parametrization
from scenario_protocol.sut.sut import Sut


@dataclass(frozen=True, kw_only=True)
class Role:
    """How a run differs from a SuT's ordinary one."""

    has_controller: bool = True
    """Without a controller, the SuT's car follows its plan and never reacts."""
    uses_backend: bool = True
    """If false, the run is kinematic but has the backend's sizes, which saves its time."""
    clean_perception: bool = False
    changeable_parts: tuple[str, ...] = tuple(PARTS)
    """The parts of the equipment, such as `vehicle`, that a step's keys may change."""
    has_plugins_measures: bool = True
    watches_for_late_contacts: bool = True
    is_shared: bool = False
    """Whether the outcomes are kept, to stand for any equal run that comes later."""
    name_suffix: str = ""
    """Tells a repeated case's recording from the first one, which it would otherwise replace."""


OWN = Role()
CONTROL = Role(is_shared=True)
RERUN = Role(watches_for_late_contacts=False, name_suffix=" again")
PASSIVE = Role(has_controller=False, changeable_parts=("vehicle",), is_shared=True)
PASSIVE_ESTIMATE = Role(has_controller=False, changeable_parts=("vehicle",), uses_backend=False)
"""A quick passive run, which decides which cases need not be run in the backend at all."""
REFERENCE = Role(
    uses_backend=False,
    has_plugins_measures=False,
    is_shared=True,
    # Worse sensors or brakes for the reference would lower the bar.
    clean_perception=True,
    changeable_parts=(),
)
"""The role of the SuT that a requirement names in `as_safe_as`."""

PROTOCOLS_CAR = Sut("passive", lambda observation: None)
"""A placeholder SuT with the protocol's own car, for runs that are only placed."""


class Run(NamedTuple):
    step: Step
    cases: Array
    """The numbers of the cases within the step, (cases,)."""
    sut: Sut = PROTOCOLS_CAR
    role: Role = OWN
    traced: bool = False
    control: Control | None = None
    """If given, the run's one case is turned into this control run."""
    control_duration: float = 0.0
    """The seconds that a control run on a cleared road lasts."""

    @classmethod
    def whole(cls, step: Step, sut: Sut = PROTOCOLS_CAR, role: Role = OWN) -> Run:
        return cls(step, np.arange(step.cases), sut, role)

    def only(self, positions: Array | list[int]) -> Run:
        """Return the same run with only the cases at these positions among its own."""
        return self._replace(cases=self.cases[positions])

    @property
    def parametrization(self) -> Parametrization:
        # A target that is beside the road or cleared away has no conflict to seek.
        has_no_conflict = self.control is not None and not self.control.keeps_surroundings
        return CONSTANT if has_no_conflict else self.step.parametrization

    def case_names(self) -> list[str]:
        """Return a name for each case, which a backend may give to its recordings."""
        driver = self.sut.name if self.role.has_controller else "passive"
        step = f"{self.step.scenario.setting.name} {driver} {self.step.name}"
        step += self.role.name_suffix
        if (control := self.control) is None:
            return [f"{step} {case}" for case in self.cases.tolist()]
        cleared = " cleared" * (control.target == "absent" and not control.keeps_surroundings)
        return [f"{step} {control.target}{cleared}" + f" {control.case}" * (self.step.cases > 1)]
