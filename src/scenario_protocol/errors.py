"""The errors that reach users as a message instead of a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class ScenarioError(Exception):
    """Bad input: a protocol, gate, option or file. The message names the cause."""


class PluginError(ScenarioError):
    """A hook, or a function that one supplied, is faulty. Other input would not help."""


class BackendError(Exception):
    """The simulator failed. The cases in hand end as errors, and later ones are tried."""


class BackendLostError(BackendError):
    """The simulator is gone. No later case waits for it: each ends with the same error."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any error from inside."""
    try:
        yield
    except ScenarioError as error:
        raise type(error)(f"{place}: {error}") from None
