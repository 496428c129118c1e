"""Server addresses, and which of them a process may use."""

from __future__ import annotations

import socket
from collections.abc import Sequence

from scenario_protocol import ScenarioError


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ScenarioError(f"a CARLA server is given as HOST:PORT, not '{address}'")
    return host, int(port)


def server_for(servers: Sequence[str], seat: int, workers: int) -> str:
    """Return the server for the worker numbered `seat`.

    Each worker needs its own: two that ticked one server would spoil each other's cases.
    """
    if (needed := max(workers, seat + 1)) > len(servers):
        raise ScenarioError(
            f"each of the {needed} workers needs a CARLA server of its own, and there are only "
            f"{len(servers)}. Repeat --scenario-carla-server, or use -n {len(servers)}"
        )
    endpoints = [split_address(address) for address in servers]
    if needed > 1:
        resolved = [(_resolved(host), port) for host, port in endpoints]
        for number, endpoint in enumerate(resolved):
            if (first := resolved.index(endpoint)) < number:
                raise ScenarioError(
                    f"{servers[first]} and {servers[number]} are the same CARLA server, "
                    "and each worker needs its own"
                )
    return servers[seat]


def _resolved(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        return host
