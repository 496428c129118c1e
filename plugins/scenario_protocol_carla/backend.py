"""The backend as the loop and the user see it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import carla

from scenario_protocol import Backend, BackendError, Body, Episode, EpisodeSetup, ScenarioError
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.blueprints import Catalogue
from scenario_protocol_carla.episode import CarlaEpisode, OnSpawn
from scenario_protocol_carla.frames import Site, states_of
from scenario_protocol_carla.interrupts import uninterrupted
from scenario_protocol_carla.modes import EPISODES
from scenario_protocol_carla.options import DEFAULT_SERVER, DEFAULT_TIMEOUT
from scenario_protocol_carla.recorder import recording
from scenario_protocol_carla.road import Road
from scenario_protocol_carla.server import Server
from scenario_protocol_carla.town import Place


class CarlaBackend(Backend):
    """Runs one case at a time on the CARLA server at `HOST:PORT`. It connects when first needed.

    `timeout` is in seconds. `drive` is "velocity" or "pedals". `blueprints` maps the name or kind
    of a road user to a blueprint id. `accept_version` is a server version to trust though it is
    not the client's. `on_spawn(world, ego, controller)` is `pytest_scenario_carla_spawned`.
    `map` is a town, and `place` the ego's start in it as (x, y, yaw) in CARLA's frame. `record` is
    a folder on the server. `others` is "moving", or "placed" to keep them without physics.
    """

    name = "carla"
    can_steer = True

    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        drive: str = "velocity",
        blueprints: Mapping[str, str] | None = None,
        accept_version: str | None = None,
        on_spawn: OnSpawn | None = None,
        map: str | None = None,
        place: str | Sequence[float] | None = None,
        record: str | None = None,
        others: str = "moving",
    ) -> None:
        if others not in ("moving", "placed"):
            raise ScenarioError(f"CARLA's other road users are moving or placed, not '{others}'")
        if place is not None and not map:
            raise ScenarioError("a place in CARLA needs a map")
        if record == "":
            raise ScenarioError("CARLA's recorder needs a folder on the server's machine")
        self._map, self._place = map or None, None if place is None else Place.read(place)
        self._record, self._others = None if record is None else str(record), others
        self._running: CarlaEpisode | None = None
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
        further = {
            "map": self._map,
            "place": self._place and str(self._place),
            "others": self._others == "placed" and self._others,
        }
        return {
            # The server is refused unless it has one of these two versions.
            "version": self._accept_version or client,
            "drive": self._episode.drive,
            "blueprints": chosen or None,
        } | {name: value for name, value in further.items() if value}

    def summary_notes(self) -> Sequence[str]:
        return [self._episode.note]

    def read_answer(self, answer: Any) -> Any:
        assert self._running is not None
        if isinstance(answer, carla.VehicleControl):
            return self._running.read_control(answer)
        self._running.read_control(None)
        return answer

    def fit(self, body: Body) -> Body:
        return self._catalogue.fit(body)

    @contextmanager
    def spawn(self, setup: EpisodeSetup) -> Iterator[Episode]:
        server = self._server
        actors = Actors(server, self._catalogue, setup.start.road_users())
        with ExitStack() as stack:
            stack.callback(self._clear, actors)
            with server.talking(), uninterrupted():
                server.set_time_step(setup.time_step)
                actors.site = self._load_map(setup)
                server.set_light(bool(setup.start.night[0]))
                episode = self._episode(server, actors, setup, self._others == "moving")
            self._running = episode
            episode.recording = stack.enter_context(
                recording(server, self._record, "".join(setup.names))
            )
            with server.talking():
                episode.start(self._on_spawn)
            yield episode

    def _load_map(self, setup: EpisodeSetup) -> Site:
        """A scene that names one of the server's towns lies in it as it is."""
        server, own = self._server, setup.map_name
        extent = setup.start, self._episode.run_up, setup.time_limit
        if own and (own.casefold() in server.towns() or re.match(r"Town\d", own)):
            if self._place or (self._map or own).casefold() != own.casefold():
                raise BackendError(f"the file has its own place in {own}. Run it without a map")
            return server.load_town(own).site_for(*extent, Site())
        if self._map is None:
            server.load_plane(Road.under(*extent))
            return Site()
        wanted = self._place.site(states_of(setup.start)[0]) if self._place else None
        return server.load_town(self._map).site_for(*extent, wanted)

    def _clear(self, actors: Actors) -> None:
        """A server that is lost by now fails the next case. This one has its result or error."""
        self._running = None
        with uninterrupted():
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
