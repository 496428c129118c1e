"""Why a case ended in an error."""

from __future__ import annotations

import traceback
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class BadCommandError(Exception):
    """A controller returned something that is no command."""


@dataclass(frozen=True)
class Failure:
    time: float
    """NaN if the fault lay outside the simulated time."""
    reason: str
    exception: BaseException | None = None
    _printed: str = ""

    def __reduce__(self) -> tuple[type[Failure], tuple[float, str, None, str]]:
        # Not every exception can be pickled, and none keeps its traceback.
        return Failure, (self.time, self.reason, None, self.user_traceback())

    def user_traceback(self) -> str:
        """The exception as Python prints it, without this package's own frames."""
        if self.exception is None:
            return self._printed
        summary = traceback.TracebackException.from_exception(self.exception)
        summary.stack[:] = [
            frame for frame in summary.stack if not frame.filename.startswith(_PACKAGE)
        ]
        return "".join(summary.format()).rstrip() if summary.stack else ""


def describe_exception(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"called sys.exit({error.code!r})"
    return "raised " + "".join(traceback.format_exception_only(error)).strip().splitlines()[0]
