"""What `carla-check` finds: printed as it comes, and kept for its report."""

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
        """For the report alone."""
        self._details += ["", f"{title}:", str(text)]

    def problem(self, text: str) -> None:
        self.problems[f"Problem: {text}"] = None

    def measured(self, what: str, found: str, holds: bool, problem: str | None) -> None:
        """Without a `problem`, the backend does without what does not hold."""
        self.say(f"{what:44}{found:28}{'ok' if holds else 'PROBLEM' if problem else 'no'}")
        if problem and not holds:
            self.problem(problem)

    @contextmanager
    def going_on(self, what: str) -> Iterator[None]:
        """A fault is noted and ends only this part. A real server may have any in store."""
        try:
            yield
        except BackendLostError:
            raise
        except Exception as error:
            self.problem(str(error) if isinstance(error, BackendError) else f"{what}: {error!r}")
            self.keep(what, traceback.format_exc())

    def report(self) -> str:
        return "\n".join([*self._lines, *self._details, ""])
