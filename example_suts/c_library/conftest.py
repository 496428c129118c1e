"""Run `make`, and then `pytest --scenario-protocol`."""

import hashlib
import math
from ctypes import CDLL, POINTER, Structure, c_bool, c_double
from pathlib import Path

from scenario_protocol import Command, Observation, Sut

LIBRARY = Path(__file__).parent / "build/libaeb.so"


class State(Structure):
    _fields_ = (
        ("acceleration", c_double),
        ("threatened_since", c_double),
        ("warning", c_bool),
        ("threatened", c_bool),
    )


class LibraryAeb:
    def __init__(self) -> None:
        # The library is loaded here and not on import, so that only the child process holds it.
        self._update = CDLL(str(LIBRARY)).aeb_update
        self._update.argtypes = POINTER(State), c_double, c_double, c_double
        self._update.restype = None
        self._state = State()

    def step(self, observation: Observation) -> Command:
        ttc = min((seen.ttc for seen in observation.objects), default=math.inf)
        self._update(self._state, observation.time, observation.ego.speed, ttc)
        return Command(self._state.acceleration or None, warning=self._state.warning)


def pytest_scenario_suts():
    # A library that keeps its state in static variables also needs max_batch=1.
    build = hashlib.sha256(LIBRARY.read_bytes()).hexdigest()[:12]
    return Sut("c-aeb", LibraryAeb, isolate=True, version=build)
