"""What was found out about one step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.simulation.outcomes import Outcomes

OUTCOMES = ("avoided", "mitigated", "no_response", "judged", "error")
"""From best to worst. The worst of its cases is a step's outcome."""
AVOIDED, MITIGATED, NO_RESPONSE, JUDGED, ERROR = range(len(OUTCOMES))


@dataclass(frozen=True)
class Evidence:
    own: Outcomes | None
    """None for a judged step."""
    passive: Outcomes
    control: Outcomes | None = None
    judged_by: str | None = None
    """The easier step without a response. An exhaustive run names it and keeps `own` too."""

    def ranks(self) -> Array:
        """Each case's outcome, as an index into `OUTCOMES`."""
        if self.own is None:
            ranks = np.full(self.passive.cases, JUDGED)
        else:
            columns = self.own.columns
            crash = np.where(columns["intervened"], MITIGATED, NO_RESPONSE)
            ranks = np.where(columns["collided"], crash, AVOIDED)
            ranks[list(self.own.failures)] = ERROR
        ranks[list(self.passive.failures)] = ERROR
        return ranks

    @property
    def outcome(self) -> str:
        return OUTCOMES[int(self.ranks().max())]
