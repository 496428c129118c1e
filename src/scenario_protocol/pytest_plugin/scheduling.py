"""Hands xdist's workers whole scenarios, so that no two of them simulate the same batch."""

from __future__ import annotations

import re

from xdist.scheduler import LoadScopeScheduling

_UP_TO_PARAMETRIZATION = re.compile(r"(?!.*?\.py::).*?::.*::[^[]*\[[^]-]*")


class ScenarioScheduling(LoadScopeScheduling):  # type: ignore[misc]
    def _split_scope(self, nodeid: str) -> str:
        found = _UP_TO_PARAMETRIZATION.match(nodeid)
        return found[0] if found else nodeid
