"""Starts and stops CARLA's recorder. The server writes the files on its own machine."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from scenario_protocol import BackendError, BackendLostError
from scenario_protocol_carla.interrupts import uninterrupted
from scenario_protocol_carla.server import Server

LONGEST_NAME = 120


def file_name(case: str) -> str:
    """Return a name for the recording of a case that is valid on any system.

    A digest tells apart the cases whose names are alike once simplified.
    """
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", case)[:LONGEST_NAME].strip("._")
    return f"{plain}-{hashlib.sha256(case.encode()).hexdigest()[:6]}.log"


@contextmanager
def recording(server: Server, folder: str | None, case: str) -> Iterator[str | None]:
    """Record the block, and yield the file's path on the server, or None without a folder.

    The path is added to a `BackendError` from the block, unless the server is lost.
    """
    if folder is None:
        yield None
        return
    path = None
    try:
        with server.talking(), uninterrupted():
            wanted = "/".join([folder.rstrip("/\\"), file_name(case)])
            # If the server cannot open the file, it returns no path and raises nothing.
            if not (path := server.client.start_recorder(wanted, False)).endswith(".log"):
                path = None
                raise BackendError(
                    f"the CARLA server cannot write {wanted}. The folder has to exist on the "
                    "server's machine"
                )
        yield path
    except BackendError as error:
        if path is None or isinstance(error, BackendLostError):
            raise
        raise BackendError(f"{error}\nRecorded on the simulator's machine, in {path}") from error
    finally:
        if server.client is not None:
            with uninterrupted(), suppress(RuntimeError):
                server.client.stop_recorder()
