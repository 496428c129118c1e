"""Why a case ended in an error."""

from __future__ import annotations

import contextlib
import os
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pluggy

from scenario_protocol.arrays import Array
from scenario_protocol.errors import BackendError, PluginError, ScenarioError

T = TypeVar("T")
_MACHINERY = (
    f"{Path(__file__).parents[1]}{os.sep}",
    str(Path(pluggy.__file__).parent),
    contextlib.__file__,
)


class BadCommandError(Exception):
    """A controller returned something that is not a valid command."""


@dataclass(frozen=True)
class Failure:
    """The error that ended a case."""

    time: float
    """The simulated time of the fault in seconds, or NaN if it happened before or after the run."""
    reason: str
    exception: BaseException | None = None
    details: str = ""
    """Text to show below the reason if there is no exception."""

    def __reduce__(self) -> tuple[type[Failure], tuple[float, str, None, str]]:
        # Not every exception can be pickled, and none keeps its traceback.
        return Failure, (self.time, self.reason, None, self.user_traceback())

    def user_traceback(self) -> str:
        """The exception as Python prints it, without this package's own frames."""
        if self.exception is None:
            return self.details
        summary = traceback.TracebackException.from_exception(self.exception)
        summary.stack[:] = [
            frame for frame in summary.stack if not frame.filename.startswith(_MACHINERY)
        ]
        return "".join(summary.format()).rstrip() if summary.stack else ""


class Unsettled(Failure):
    """A case ran out of time on a collision course."""


def describe_exception(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"called sys.exit({error.code!r})"
    return "raised " + "".join(traceback.format_exception_only(error)).strip().splitlines()[0]


@contextlib.contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn an exception in a plugin's code into a `PluginError` that names `culprit`.

    The message includes the plugin's part of the traceback. `ScenarioError` and `BackendError` pass
    unchanged.
    """
    try:
        yield
    except (ScenarioError, BackendError):
        raise
    except Exception as error:
        frames = Failure(0, "", error).user_traceback()
        raise PluginError(f"{culprit} {describe_exception(error)}\n{frames}".rstrip()) from error


def one_number_each(culprit: str, function: Callable[[T], Any], argument: T, cases: int) -> Array:
    """Call a plugin's function, and return its answer as floats (cases,).

    The function must give an array (cases,), or one number for all cases.
    """
    with blaming(culprit):
        answer = function(argument)
    numbers = np.asarray(answer)
    if numbers.shape not in ((), (cases,)) or numbers.dtype.kind not in "biuf":
        found = f"the shape {numbers.shape}" if numbers.shape else repr(answer)
        raise PluginError(f"{culprit} must give one number a case, and gave {found}")
    return np.full(cases, numbers, float)
