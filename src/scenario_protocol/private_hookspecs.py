"""Hooks between the core and its bundled plugins. They are not public, and may change."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import pluggy

if TYPE_CHECKING:
    from collections.abc import Mapping
    from pathlib import Path

    from scenario_protocol.arrays import Columns
    from scenario_protocol.simulation.measures.trace import Trace


class RealismRater(Protocol):
    @property
    def digests(self) -> dict[str, str]:
        """A digest of each of its models, by name."""

    def rate_traces(
        self, traces: Mapping[int, Trace], cases: int
    ) -> tuple[Columns, dict[str, Any] | None]:
        """The realism columns of a step with so many cases, and its worst track in each role."""


@pluggy.HookspecMarker("pytest")(firstresult=True)
def pytest_scenario_private_realism_rater(models: Path | None) -> RealismRater | None:
    """What rates a run with `--scenario-realism`. `models` is the folder that the user names."""
