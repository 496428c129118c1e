"""Hands xdist's workers whole scenarios, so that no two of them simulate the same batch."""

from __future__ import annotations

import re
from collections.abc import Iterable

from xdist.scheduler import LoadScopeScheduling

_UP_TO_PARAMETRIZATION = re.compile(r"(?!.*?\.py::).*?::.*::[^[]*\[[^]-]*")


class ScenarioScheduling(LoadScopeScheduling):  # type: ignore[misc]
    def _split_scope(self, nodeid: str) -> str:
        found = _UP_TO_PARAMETRIZATION.match(nodeid)
        return found[0] if found else nodeid

    def remove_node(self, node: object) -> str | None:
        """Drop a dead worker, and keep the item that crashed it from crashing the next one too."""
        units: Iterable[dict[str, bool]] = self.assigned_work[node].values()
        pending = [(unit, nodeid) for unit in units for nodeid, done in unit.items() if not done]
        if pending:
            unit, nodeid = pending[0]
            unit[nodeid] = True
        super().remove_node(node)
        return pending[0][1] if pending else None
