"""The errors that reach users as a message instead of a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class ScenarioError(Exception):
    """Bad input: a protocol, gate, option or file. The message names the cause."""


class PluginError(ScenarioError):
    """A plugin's hook, or a function that it supplied, is faulty. Other input would not help."""


class BackendError(Exception):
    """The simulator failed. The cases in hand end as errors, and later ones are tried."""


class BackendLostError(BackendError):
    """The simulator is gone, so all later cases end with this error without waiting for it."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any `ScenarioError` that the block raises."""
    try:
        yield
    except ScenarioError as error:
        raise type(error)(f"{place}: {error}") from None
