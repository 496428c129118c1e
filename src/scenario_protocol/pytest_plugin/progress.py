"""Says now and then how far a long run has come, in plain lines that suit a CI log."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable

import pytest

from scenario_protocol.results.record import Manifest

FIRST_AFTER = 10.0
"""Progress is shown once a run has taken this many seconds, and will take as many more."""
EVERY = 15.0


def start_line(config: pytest.Config) -> None:
    """End pytest's row of dots."""
    if terminal := config.pluginmanager.get_plugin("terminalreporter"):
        terminal.ensure_newline()
        if config.get_terminal_writer().width_of_current_line:
            terminal.write("\n")


class Progress:
    def __init__(self, config: pytest.Config, manifest: Manifest, resumed: Collection[str]) -> None:
        self._config = config
        self._terminal = config.pluginmanager.get_plugin("terminalreporter")
        left_out = {*manifest.deselected, *resumed}
        self._waiting = {item.id: item.cases for item in manifest.items if item.id not in left_out}
        self._total, self._done = sum(self._waiting.values()), 0
        self._started = time.monotonic()
        self._next = self._started + FIRST_AFTER

    def advance(self, item_ids: Iterable[str]) -> None:
        """Count these items as simulated, although pytest may come to most of them only later."""
        self._done += sum(self._waiting.pop(item_id, 0) for item_id in item_ids)

    def show(self) -> None:
        now = time.monotonic()
        if self._terminal is None or now < self._next or not 0 < self._done < self._total:
            return
        left = (now - self._started) * (self._total - self._done) / self._done
        if left >= FIRST_AFTER:
            self._next = now + EVERY
            remaining = f"{left:.0f} s" if left < 90 else f"{left / 60:.0f} min"
            start_line(self._config)
            done = f"{self._done:,} of {self._total:,} cases done"
            self._terminal.write_line(f"{done}, about {remaining} left")
