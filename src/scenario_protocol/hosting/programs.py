"""A program as the controller of a batch, in lock-step with the simulation."""

from __future__ import annotations

import math
import os
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass

from scenario_protocol.arrays import Array
from scenario_protocol.hosting.child import TIME_TO_STOP, ChildError, ChildSilentError
from scenario_protocol.hosting.controllers import ControllersInChild
from scenario_protocol.hosting.lines import quoted, read_command, read_hello, write_tick
from scenario_protocol.simulation.controllers.answers import Answers, Decision
from scenario_protocol.simulation.failure import BadCommandError, Failure
from scenario_protocol.sut.observation import Snapshot
from scenario_protocol.sut.program import Program

ANSWERS_VARIABLE = "SCENARIO_ANSWERS"
LONGEST_LINE = 8192


@dataclass(eq=False)
class TooManyCasesError(Exception):
    """The batch has more cases than the program's `max_cases`, which is given as `most`."""

    most: int


class ProgramControllers(ControllersInChild):
    def _start(self) -> None:
        program = self._sut.controller
        assert isinstance(program, Program)
        self._lines: deque[str] = deque()
        self._unfinished_line = b""
        self._ticks = 0
        self._signal_names: dict[int, set[str]] = defaultdict(set)
        command = [str(word) for word in (program.executable, *program.arguments)]
        variables = {key: str(value) for key, value in program.variables.items()}
        variables[ANSWERS_VARIABLE] = str(self._child.answers)
        self._child.execute(command, program.folder, os.environ | variables)
        self._hello = read_hello(self._next_line())
        self._starting = False
        if self._hello.max_cases < len(self._items):
            raise TooManyCasesError(self._hello.max_cases)

    def _exchange(self, snapshot: Snapshot, cases: Array) -> Decision:
        self._send(write_tick(self._ticks, snapshot, cases, self._hello))
        try:
            return self._read_answer(snapshot)
        except ChildSilentError as error:
            if snapshot.time == 0 and self._answers_once_its_input_ends():
                self._running = []  # No case is to blame, so none is a suspect.
                raise ChildSilentError(f"{error}, but only once its input had ended") from None
            raise

    def _answers_once_its_input_ends(self) -> bool:
        self._child.allow(TIME_TO_STOP)
        with suppress(ChildError):
            return bool(self._child.finish().strip())
        return False

    def _read_answer(self, snapshot: Snapshot) -> Decision:
        if (line := self._next_line()).split() != ["tick", str(self._ticks)]:
            raise ChildError(f"answered {quoted(line)} where 'tick {self._ticks}' was due")
        self._ticks += 1
        answers = Answers(snapshot.cases)
        for row, case in enumerate(self._running):
            number, *command = (line := self._next_line()).split(maxsplit=1)
            if number != str(case):
                raise ChildError(f"answered {quoted(line)} where the line of case {case} was due")
            try:
                if command:
                    answers.add(row, read_command(command[0]), self._signal_names[case])
            except BadCommandError as error:
                self.failures[case] = Failure(snapshot.time, f"the controller {error}")
        return answers.decision()

    def _end(self) -> None:
        surplus = "".join([*self._lines, _text(self._unfinished_line)]).strip()
        while not surplus and (more := self._child.finish()):
            surplus = _text(more).strip()
        if surplus:
            raise ChildError(f"answered {quoted(surplus)} after the last tick")

    def _next_line(self) -> str:
        """The program's next line that is not blank."""
        while not self._lines:
            received = self._unfinished_line + self._child.receive()
            if max(map(len, received.split(b"\n"))) > LONGEST_LINE:
                raise ChildError(f"answered with a line of more than {LONGEST_LINE:,} bytes")
            finished, _, self._unfinished_line = received.rpartition(b"\n")
            self._lines += filter(None, map(str.strip, _text(finished).split("\n")))
        return self._lines.popleft()

    def _details(self, error: ChildError) -> str:
        if not isinstance(error, ChildSilentError):
            return ""
        if self._starting:
            return f"It must first write its hello to the file ${ANSWERS_VARIABLE}, and flush it."
        if math.isnan(self._time):
            return "It must exit once its standard input ends."
        return "It must answer each tick with a line for each case, and flush them."


def _text(received: bytes) -> str:
    # .NET begins a file with a byte order mark.
    return received.decode("utf-8-sig", "replace")
