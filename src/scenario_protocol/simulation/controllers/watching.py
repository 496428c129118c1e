"""Watches the calls into a controller: how long each takes, and what it prints.

A constructor and a first step get ten times the time limit, until the SuT has hung once. Up to five
minutes in an import, or in the compilers of numba, JAX and PyTorch, are not counted; JAX and
PyTorch are untested. After a SuT has hung three times, its limit drops to a tenth, but not below
0.5 s.
"""

from __future__ import annotations

import ctypes
import gc
import io
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from itertools import takewhile
from types import FrameType

OUTSIDE = -1
WHOLE_BATCH = -2
KEPT_OUTPUT = 4000
PATIENT_HANGS = 3
_DEBUGGERS = ("bdb", "pdb", "pudb", "pydevd", "_pydevd_bundle", "debugpy")
FIRST_CALL_FACTOR = 10
"""A constructor and a first step may load a model, so they get this many time limits."""
LOADING_TIME = 300.0
"""The seconds that a call may spend in the modules of `_LOADERS`, beyond its time limit."""
_LOADERS = (
    "importlib._bootstrap",
    "jax._src.compiler",
    "jax._src.interpreters",
    "numba.core",
    "torch._dynamo",
    "torch._inductor",
)


class ControllerTimeout(BaseException):
    """A call into a controller exceeded its time limit.

    This is not an `Exception`, so that a controller's own `except Exception` cannot swallow it.
    """


class BatchTimeout(BaseException):
    """A limit on the time of a whole batch ran out, so no single case is to blame."""


@dataclass
class Supervision:
    """The settings with which a run watches its controllers, and what it has learnt about them."""

    call_timeout: float | None = 10.0
    sort_output: bool = False
    """Whether to capture what is printed, and keep it with the case that printed it."""
    pass_through: tuple[type[BaseException], ...] = ()
    """Exceptions that end the run instead of a case."""
    in_debugger: bool = False
    """Whether a debugger has stopped in a controller, so that a person waits at each call."""
    hangs: Counter[str] = field(default_factory=Counter)
    """How often each SuT has hung, by its name."""
    suts_that_hung: set[str] = field(default_factory=set)
    draws: dict[str, set[str]] = field(default_factory=dict)
    """The global random generators that each SuT has been seen to draw from."""

    def time_allowed(self, sut: str) -> float | None:
        """The seconds that one call into this SuT may take."""
        # A controller that hangs everywhere would otherwise hold the run up for an hour.
        if self.call_timeout and self.hangs[sut] >= PATIENT_HANGS:
            return min(self.call_timeout, max(self.call_timeout / 10, 0.5))
        return self.call_timeout


class CallWatcher:
    """Limits the time of each call into a SuT's controllers, and collects what they print.

    The caller keeps `case` and `tick` up to date. A thread interrupts the call if neither changes
    within the time limit.
    """

    def __init__(self, supervision: Supervision, sut: str) -> None:
        self.supervision, self.sut = supervision, sut
        self.case = OUTSIDE
        self.tick = 0
        self.output: dict[int, str] = {}
        self._overdue: tuple[int, int] | None = None

    def time_allowed(self) -> float | None:
        return self.supervision.time_allowed(self.sut)

    def note_hang(self) -> None:
        self.supervision.hangs[self.sut] += 1
        self.supervision.suts_that_hung.add(self.sut)

    def note_output(self, text: str) -> None:
        self.output[self.case] = (self.output.get(self.case, "") + text)[-KEPT_OUTPUT:]

    @contextmanager
    def watching(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self.supervision.sort_output:
                stack.enter_context(redirect_stdout(_OutputSorter(self)))
                stack.enter_context(redirect_stderr(_OutputSorter(self)))
            if self.supervision.call_timeout:
                stack.enter_context(self._watchdog(self.supervision.call_timeout))
            yield

    @contextmanager
    def _watchdog(self, limit: float) -> Iterator[None]:
        # A signal also wakes a sleep or a blocked read, but only the main thread can take one.
        by_signal = hasattr(signal, "pthread_kill") and (
            threading.current_thread() is threading.main_thread()
        )
        previous = signal.signal(signal.SIGUSR2, self._on_signal) if by_signal else None
        done = threading.Event()
        arguments = (threading.get_ident(), by_signal, min(limit / 10, 0.1), done)
        watcher = threading.Thread(target=self._watch, args=arguments, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
            if by_signal:
                signal.signal(signal.SIGUSR2, signal.SIG_DFL if previous is None else previous)

    def _watch(self, thread: int, by_signal: bool, poll: float, done: threading.Event) -> None:
        call, now = (OUTSIDE, 0), time.monotonic()
        since, loading = now, 0.0
        while not done.wait(poll):
            earlier, now, allowed = now, time.monotonic(), self.time_allowed()
            if self.case == OUTSIDE or call != (self.case, self.tick):
                call, since, loading = (self.case, self.tick), now, 0.0
                continue
            modules = _modules_running_in(thread)
            if allowed is None or any(module.partition(".")[0] in _DEBUGGERS for module in modules):
                self.supervision.call_timeout, self.supervision.in_debugger = None, True
                return
            if self.sut not in self.supervision.suts_that_hung:
                allowed *= FIRST_CALL_FACTOR if self.tick <= 1 else 1
                in_call = takewhile(lambda module: not module.startswith(__package__), modules)
                if any(module.startswith(_LOADERS) for module in in_call):
                    loading = min(loading + now - earlier, LOADING_TIME)
            if now - since > allowed + loading:
                self._overdue, since = call, now
                if by_signal:
                    signal.pthread_kill(thread, signal.SIGUSR2)
                else:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(ControllerTimeout)
                    )

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._overdue == (self.case, self.tick):
            raise ControllerTimeout


def _modules_running_in(thread: int) -> list[str]:
    """The module of each frame on a thread's stack, innermost first."""
    # In Python 3.11, a garbage collection while a frame object is being made can let the other
    # thread run on and free that frame.
    collects = gc.isenabled()
    gc.disable()
    try:
        frame, names = sys._current_frames().get(thread), []
        while frame is not None:
            names.append(str(frame.f_globals.get("__name__")))
            frame = frame.f_back
        return names
    finally:
        if collects:
            gc.enable()


class _OutputSorter(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, watcher: CallWatcher) -> None:
        self._watcher = watcher
        self.buffer = sys.stdout.buffer if hasattr(sys.stdout, "buffer") else None

    def fileno(self) -> int:
        return 1

    def write(self, text: str) -> int:
        self._watcher.note_output(text)
        return len(text)
