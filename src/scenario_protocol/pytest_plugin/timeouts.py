"""Makes pytest-timeout's limit for each item fit the item that simulates a whole batch."""

from __future__ import annotations

import signal
from types import FrameType
from typing import Any

import pytest

from scenario_protocol.pytest_plugin.nodes import StepItem
from scenario_protocol.reading.text import count
from scenario_protocol.simulation.controllers.watching import BatchTimeout


@pytest.hookimpl(optionalhook=True, tryfirst=True)
def pytest_timeout_set_timer(item: pytest.Item, settings: Any) -> bool | None:
    if not isinstance(item, StepItem):
        return None
    import pytest_timeout

    steps = item.steps_to_simulate()
    pytest_timeout.pytest_timeout_set_timer(
        item, settings._replace(timeout=settings.timeout * steps)
    )
    alarm = getattr(signal, "SIGALRM", None)
    if (
        settings.method != "signal"
        or alarm is None
        or not callable(handler := signal.getsignal(alarm))
    ):
        return True

    def on_alarm(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except pytest.fail.Exception:
            raise BatchTimeout(
                f"pytest-timeout stopped the simulation of {count(steps, 'step')}, which run "
                f"together and have {settings.timeout:g} s each. No one case is to blame"
            ) from None

    signal.signal(alarm, on_alarm)
    return True
