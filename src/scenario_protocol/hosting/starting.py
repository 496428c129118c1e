"""Chooses where a SuT's controllers run."""

from __future__ import annotations

import sys
from functools import partial

from scenario_protocol.hosting.isolated import IsolatedControllers
from scenario_protocol.hosting.programs import ProgramControllers
from scenario_protocol.simulation.controllers.calls import local_controllers
from scenario_protocol.simulation.controllers.interface import StartControllers
from scenario_protocol.simulation.controllers.watching import CallWatcher, Supervision
from scenario_protocol.sut.program import Program
from scenario_protocol.sut.sut import Sut, controller_factory, has_step_batch

MOST_CONTROLLERS = 8192
"""The most controllers alive at once. Each takes memory, and a larger batch is no faster."""
MOST_IN_A_CHILD = 100 if sys.platform == "darwin" else 500
"""The most controllers in one child process. Native code often leaks a file or a thread key for
each controller. Linux allows 1,024 of them, and macOS 256 files.
"""


def controllers_of(sut: Sut, supervision: Supervision) -> StartControllers:
    """The function that starts this SuT's controllers for one batch."""
    if isinstance(sut.controller, Program):
        return partial(ProgramControllers.started, sut, supervision)
    if sut.isolate:
        return partial(IsolatedControllers.started, sut, supervision)
    return partial(local_controllers, controller_factory(sut), CallWatcher(supervision, sut.name))


def most_cases(sut: Sut, limit: int) -> int:
    """The most cases of this SuT in one batch, on a backend that takes `limit` cases.

    An external program may still ask for fewer.
    """
    if not has_step_batch(sut):
        limit = min(limit, MOST_CONTROLLERS)
        if sut.isolate and not sut.max_batch and not isinstance(sut.controller, Program):
            return min(limit, MOST_IN_A_CHILD)
    return min(limit, sut.max_batch or limit)
