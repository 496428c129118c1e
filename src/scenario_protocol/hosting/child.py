"""A child process that must answer within a time limit, and that cannot outlive this process."""

from __future__ import annotations

import codecs
import os
import re
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

KEPT_OUTPUT, KEPT_LINES = 2000, 20
SHORTEST_POLL, LONGEST_POLL = 0.001, 0.05
LONGEST_PAUSE = 1.0
"""The most seconds that one poll counts against the child's time limit. A longer gap means that
this process was itself stopped, as by Ctrl-Z.
"""
TIME_TO_STOP = 0.5
_CHUNK = 2**16
_COLOUR = re.compile(r"\x1b\[[\d;]*m")

# A shell script that cleans up after the child. Its second `read` returns when this process writes
# a line or dies. As a separate process, it survives a `kill -9` of this one. It kills the child's
# whole group, since a command is often a script around the program.
_CLEANER = 'read pid; read _; [ -z "$pid" ] || kill -s KILL -- "-$pid" "$pid"; rm -rf -- "$1"'

_our_ends: set[int] = set()
_opening = threading.RLock()


def _close_inherited_ends() -> None:
    """Close this process's pipe ends in a new fork.

    If the fork kept them open, the processes at the other ends would not see this one exit.
    """
    global _opening  # noqa: PLW0603
    _opening = threading.RLock()
    while _our_ends:
        os.close(_our_ends.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_ends)


class ChildError(Exception):
    """The child process is of no further use. The message follows the words "the controller"."""


class ChildSilentError(ChildError):
    pass


class Child:
    """A child process, and the pipes to and from it. Always call `close`.

    Requests go through a pipe. Answers come back through the named pipe `answers`, so that nothing
    which the child prints can mix with them.
    """

    def __init__(self, show_output: bool) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="scenario-sut-"))
        """A temporary folder, which is removed when the child is closed."""
        self.answers = self.folder / "answers"
        self.pid: int | None = None
        self._show_output = show_output
        self._decoder, self._output = codecs.getincrementaldecoder("utf-8")("replace"), ""
        self._unsent = memoryview(b"")
        self._status: int | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self.allow(None)
        self._ends: list[int] = []
        with _opening:
            cleaners_end, self._to_cleaner = os.pipe()
            self._keep(self._to_cleaner)
            self._cleaner = subprocess.Popen(
                ["/bin/sh", "-c", _CLEANER, "sh", self.folder],
                stdin=cleaners_end,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            os.close(cleaners_end)

    def _keep(self, *ends: int) -> None:
        self._ends += ends
        _our_ends.update(ends)

    def _release(self, end: int) -> None:
        with _opening:
            self._ends.remove(end)
            _our_ends.remove(end)
            os.close(end)

    def execute(self, command: Sequence[str], folder: Path, variables: Mapping[str, str]) -> None:
        def start(requests: int, output: int) -> int:
            self._process = subprocess.Popen(
                command,
                stdin=requests,
                stdout=output,
                stderr=output,
                cwd=folder,
                env=variables,
                start_new_session=True,
            )
            return self._process.pid

        self.start(start)

    def start(self, begin: Callable[[int, int], int]) -> None:
        """Open the pipes, and call `begin` to start the child.

        `begin` gets the child's file descriptors for requests and for output, and returns its
        process id. The child must start a session of its own.
        """
        with _opening:
            os.mkfifo(self.answers, 0o600)
            self._answers = os.open(self.answers, os.O_RDONLY | os.O_NONBLOCK)
            # With a writer of our own, the child may close the pipe and open it again.
            self._keep(self._answers, os.open(self.answers, os.O_WRONLY))
            requests, self._requests = os.pipe()
            self._printed, output = _terminal_or_pipe()
            self._keep(self._requests, self._printed)
            os.set_blocking(self._requests, False)
            os.set_blocking(self._printed, False)
            try:
                self.pid = begin(requests, output)
                os.write(self._to_cleaner, b"%d\n" % self.pid)
            except OSError as error:
                raise ChildError(f"could not be started: {error}") from None
            finally:
                os.close(requests)
                self._keep(output)

    def allow(self, seconds: float | None) -> None:
        """Restart the clock, and allow `seconds` for all waiting from now on. None is no limit."""
        self._allowed, self._waited, self._now = seconds, 0.0, time.monotonic()

    def send(self, request: bytes) -> None:
        """Write as much of a request as the pipe takes now.

        The rest is written while waiting, since a child may answer before it has read everything.
        """
        self._unsent = memoryview(bytes(self._unsent) + request)
        self._write()

    def receive(self, progress: Callable[[], object] = lambda: None) -> bytes:
        """Wait for more of an answer. The clock restarts whenever `progress()` changes."""
        if not (answer := self._wait(progress)):
            raise ChildError(self._how_it_ended())
        return answer

    def finish(self) -> bytes:
        """Close the request pipe, and wait for a clean exit. Return any answer sent instead."""
        self._unsent = memoryview(b"")
        if self._requests in self._ends:
            self._release(self._requests)
        if not (answer := self._wait(lambda: None)) and self._status != 0:
            raise ChildError(self._how_it_ended())
        return answer

    def _wait(self, progress: Callable[[], object]) -> bytes:
        """Wait for bytes of an answer and return them. They are empty if the child has ended."""
        pause, seen = SHORTEST_POLL, progress()
        while True:
            poll = select.poll()
            poll.register(self._answers, select.POLLIN)
            poll.register(self._printed, select.POLLIN)
            if self._unsent:
                poll.register(self._requests, select.POLLOUT)
            ready = dict(poll.poll(pause * 1000))
            earlier, self._now = self._now, time.monotonic()
            self._waited += min(self._now - earlier, LONGEST_PAUSE)
            if self._printed in ready:
                self._read_output()
            self._write()
            if seen != (seen := progress()):
                self._waited = 0.0
            if (allowed := self._allowed) is not None and self._waited > allowed:
                raise ChildSilentError(f"did not answer within the time limit of {allowed:g} s")
            if self._answers in ready and (answer := _read(self._answers)):
                return answer
            if self._has_ended():
                return _read(self._answers)
            pause = min(2 * pause, LONGEST_POLL)

    def _write(self) -> None:
        try:
            if self._unsent:
                self._unsent = self._unsent[os.write(self._requests, self._unsent) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:
            self._unsent = memoryview(b"")  # The child's exit status is reported instead.

    def _read_output(self) -> bool:
        text = self._decoder.decode(printed := _read(self._printed))
        self._output = (self._output + text)[-KEPT_OUTPUT:]
        if self._show_output:
            with suppress(OSError, ValueError):  # Our own output may be closed, or only ASCII.
                sys.stdout.write(text)
        return bool(printed)

    def last_output(self) -> str:
        """The last lines of the child's standard output and standard error, together."""
        for _ in range(100):  # A process that still runs may print without end.
            if self.pid is None or not self._read_output():
                break
        return "\n".join(_COLOUR.sub("", self._output).splitlines()[-KEPT_LINES:]).rstrip()

    def _has_ended(self) -> bool:
        if self._status is None and self._process is not None:
            self._status = self._process.poll()
        elif self._status is None and self.pid is not None:
            with suppress(ChildProcessError):
                if not (found := os.waitpid(self.pid, os.WNOHANG))[0]:
                    return False
                self._status = os.waitstatus_to_exitcode(found[1])
            self._status = self._status or 0  # Other code here may have reaped the child.
        return self._status is not None

    def _how_it_ended(self) -> str:
        assert self._status is not None
        if self._status >= 0:
            return f"exited with status {self._status}"
        number = -self._status
        name = signal.Signals(number).name if number in set(signal.Signals) else f"signal {number}"
        return f"was killed by {name} ({signal.strsignal(number)})"

    def ask_to_stop(self) -> None:
        """Send SIGTERM, and give the child a moment to write where it was."""
        deadline = time.monotonic() + TIME_TO_STOP
        if self.pid is not None and not self._has_ended():
            os.kill(self.pid, signal.SIGTERM)
            while not self._has_ended() and time.monotonic() < deadline:
                time.sleep(10 * SHORTEST_POLL)

    def close(self) -> None:
        self.last_output()
        with suppress(BrokenPipeError):
            os.write(self._to_cleaner, b"\n\n")
        for end in list(self._ends):
            self._release(end)
        self._cleaner.wait()
        while self.pid is not None and not self._has_ended():
            os.kill(self.pid, signal.SIGKILL)
            time.sleep(SHORTEST_POLL)


def _read(end: int) -> bytes:
    try:
        return os.read(end, _CHUNK)
    except BlockingIOError:
        return b""


def _terminal_or_pipe() -> tuple[int, int]:
    """Open a pseudo-terminal for the child's output, or a pipe if none can be had.

    C writes each line to a terminal at once, but buffers for a pipe, and a crash loses that buffer.
    """
    import tty  # Windows has no tty module, and imports this file too.

    try:
        ours, theirs = os.openpty()
    except OSError:
        return os.pipe()
    tty.setraw(theirs)
    return ours, theirs
