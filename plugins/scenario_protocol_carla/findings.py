"""Prints the findings of `carla-check` as they come, and keeps them for its report."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from scenario_protocol import BackendError, BackendLostError


class Findings:
    def __init__(self) -> None:
        self._lines: list[str] = []
        self._details: list[str] = []
        self.problems: dict[str, None] = {}

    def say(self, line: str = "") -> None:
        print(line, flush=True)
        self._lines.append(line)

    def keep(self, title: str, text: object) -> None:
        """Add a section to the report without printing it."""
        self._details += ["", f"{title}:", str(text)]

    def problem(self, text: str) -> None:
        self.problems[f"Problem: {text}"] = None

    def measured(self, what: str, found: str, holds: bool, problem: str | None) -> None:
        """Print a measurement, and record `problem` if the assumption does not hold.

        `problem` is None for an assumption that the backend can do without.
        """
        self.say(f"{what:44}{found:28}{'ok' if holds else 'PROBLEM' if problem else 'no'}")
        if problem and not holds:
            self.problem(problem)

    @contextmanager
    def going_on(self, what: str) -> Iterator[None]:
        """Record an exception in the block as a problem, and go on unless the server is lost.

        Any exception is caught, since a real server may fail in unforeseen ways.
        """
        try:
            yield
        except BackendLostError:
            raise
        except Exception as error:
            self.problem(str(error) if isinstance(error, BackendError) else f"{what}: {error!r}")
            self.keep(what, traceback.format_exc())

    def report(self) -> str:
        return "\n".join([*self._lines, *self._details, ""])
