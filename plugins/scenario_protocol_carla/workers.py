"""Shares the servers out among xdist's workers. Without xdist, only the first is used."""

from __future__ import annotations

from itertools import count
from typing import TYPE_CHECKING, Any

import pluggy

from scenario_protocol_carla import options

if TYPE_CHECKING:
    import pytest

_xdist_hook = pluggy.HookimplMarker("pytest")(optionalhook=True)


class Seating:
    """Numbers the living workers from 0. One that replaces a crashed worker takes its number."""

    def __init__(self) -> None:
        self._seats: dict[Any, int] = {}

    @_xdist_hook
    def pytest_configure_node(self, node: Any) -> None:
        free = next(seat for seat in count() if seat not in self._seats.values())
        self._seats[node] = node.workerinput[options.SEAT] = free

    @_xdist_hook
    def pytest_testnodedown(self, node: Any) -> None:
        self._seats.pop(node, None)

    @_xdist_hook
    def pytest_xdist_auto_num_workers(self, config: pytest.Config) -> int | None:
        return len(options.servers(config)) if options.is_chosen(config) else None
