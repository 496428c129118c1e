"""The backend as the loop and the user see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from scenario_protocol import Backend, BackendError, Body, Episode, EpisodeSetup, ScenarioError
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.blueprints import Catalogue
from scenario_protocol_carla.episode import OnSpawn
from scenario_protocol_carla.interrupts import uninterrupted
from scenario_protocol_carla.modes import EPISODES
from scenario_protocol_carla.options import DEFAULT_SERVER, DEFAULT_TIMEOUT
from scenario_protocol_carla.road import Road
from scenario_protocol_carla.server import Server


class CarlaBackend(Backend):
    """Runs one case at a time on the CARLA server at `HOST:PORT`. It connects when first needed.

    `timeout` is in seconds. `drive` is "velocity" or "pedals". `blueprints` maps the name or kind
    of a road user to a blueprint id. `accept_version` is a server version to trust though it is
    not the client's. `on_spawn(world, ego, controller)` is `pytest_scenario_carla_spawned`.
    """

    name = "carla"

    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        drive: str = "velocity",
        blueprints: Mapping[str, str] | None = None,
        accept_version: str | None = None,
        on_spawn: OnSpawn | None = None,
    ) -> None:
        if drive not in EPISODES:
            raise ScenarioError(f"CARLA's ego is driven by {' or '.join(EPISODES)}, not '{drive}'")
        self._episode, self._on_spawn = EPISODES[drive], on_spawn
        self._blueprints = _checked_blueprints(blueprints or {})
        self._accept_version = accept_version
        self._server = Server(server, _checked_timeout(timeout), accept_version)
        self._catalogue = Catalogue(self._server, self._blueprints)

    def describe(self) -> Mapping[str, Any]:
        client = None
        with suppress(PackageNotFoundError):
            client = version("carla")
        chosen = ", ".join(f"{name}={each}" for name, each in sorted(self._blueprints.items()))
        return {
            # The server is refused unless it has one of these two versions.
            "version": self._accept_version or client,
            "drive": self._episode.drive,
            "blueprints": chosen or None,
        }

    def fit(self, body: Body) -> Body:
        return self._catalogue.fit(body)

    @contextmanager
    def spawn(self, setup: EpisodeSetup) -> Iterator[Episode]:
        server, start = self._server, setup.start
        actors = Actors(server, self._catalogue, start.road_users())
        try:
            with server.talking():
                road = Road.under(start, self._episode.run_up, setup.time_limit)
                with uninterrupted():
                    server.prepare(road, setup.time_step, bool(start.night[0]))
                    episode = self._episode(server, actors, setup)
                episode.start(self._on_spawn)
            yield episode
        finally:
            with uninterrupted():
                self._clear(actors)

    def _clear(self, actors: Actors) -> None:
        """A server that is lost by now fails the next case. This one has its result or error."""
        if self._server.lost:
            actors.destroy()
            return
        with suppress(BackendError), self._server.talking():
            actors.destroy()

    def close(self) -> None:
        with uninterrupted():
            self._server.close()


def _checked_timeout(timeout: float | str) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(timeout) < math.inf:
            return float(timeout)
    raise ScenarioError(f"the CARLA time-out must be a number of seconds above 0, not '{timeout}'")


def _checked_blueprints(blueprints: Mapping[str, str]) -> dict[str, str]:
    for name, blueprint in blueprints.items():
        if not (name.strip() and blueprint.strip()):
            raise ScenarioError(f"a CARLA blueprint is chosen as ROAD_USER=ID, not '{name}'")
    return {name.strip().casefold(): each.strip() for name, each in blueprints.items()}
