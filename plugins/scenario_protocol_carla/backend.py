"""Defines `CarlaBackend`, the class that the simulation loop and the user call."""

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

    Pass it to `run(..., backend=...)`. Each case is driven twice: by the controller, and as the
    passive reference. Steps that the procedure judges never reach the server. The protocol's time
    step may be at most 0.1 s. The server's settings and weather are put back at the end, but not
    its map. Its rendering mode is left alone, so turn that off there if you use no cameras.

    - `timeout` is the seconds to wait for each answer. A map may take six times as long to load.
    - `drive` is "velocity" or "pedals". By velocity, a case is an error if the ego gets more than
      5 cm or 1° off its plan, and a SuT's steering moves the plan by our car model. By pedals, the
      steering turns CARLA's wheels, and an ego that the SuT does not steer must stay within 0.5 m
      of its path.
    - `blueprints` maps the name or kind of a road user, or "ego", to a blueprint id. Road users
      take their blueprint's size and keep the protocol's mass. A plugin's layout that does not
      `fit` its own bodies keeps their sizes, so choose blueprints that are no larger.
    - `accept_version` is a server version to trust though it is not the client's.
    - `on_spawn(world, ego, controller)` stands for `pytest_scenario_carla_spawned`, which is not
      called outside pytest.
    - `map` is a town to use in place of an empty plane. A case is an error if its paths fit no
      level place there, or if the ego reaches a slope or hits the scenery. An OpenSCENARIO file
      that names a town runs where it says, takes neither `map` nor `place`, and is an error if the
      server lacks that town.
    - `place` is the ego's centre in the town at time zero, as (x, y, yaw) in CARLA's metres and
      degrees. By default it is the first place in a driving lane that fits.
    - `record` is the absolute path of a folder that exists on the server's machine. CARLA's
      recorder writes a file there for each drive, which a later run overwrites. Play one with
      `client.replay_file`.
    - `others` is "moving", or "placed" to keep the other road users without physics, so that
      CARLA always gives their velocity as zero.

    A run can be resumed on another server. With another version, `drive`, `blueprints`, `map`,
    `place` or `others`, it neither resumes nor matches a baseline.

    By pedals, a plain controller that is not isolated may answer with a `carla.VehicleControl`,
    which is only clipped to its range. That counts as steering, so the controller holds its own
    speed and lane. Reversing, or a friction below 1, is an error. `peak_brake_demand` takes the
    full pedal or the hand brake for 12 m/s².

    The case table gains these columns:

    - `carla_drive` and `carla_blueprints` say how the ego was driven, and what played each role.
    - `carla_peak_acceleration` and `carla_peak_deceleration` are what CARLA's ego reached, in m/s²
      averaged over 0.1 s.
    - `carla_position_error` is the ego's largest distance in m from its plan, or by pedals from
      its path.
    - `carla_start_speed_error` is in m/s, over the last 0.1 s before time zero. Above 0.25 the
      case is an error.
    - `carla_velocity_share` is the share of the ticks in which CARLA had a moving road user's
      velocity within 20%.
    - `carla_sensor_time` is when CARLA's collision sensor first reported a hit, or NaN.
    - `carla_place` and `carla_recording` give the town and place, and the recorder's file, if any.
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
        chosen = ", ".join(
            f"{name}={blueprint}" for name, blueprint in sorted(self._blueprints.items())
        )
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
        """Load the map for a case, and return where the scene lies on it.

        A scene that names one of the server's towns keeps its own coordinates in that town.
        """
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
        """Destroy the actors of a case that has ended.

        That case already has its result or error, so a server that is lost now fails the next one.
        """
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
    return {name.strip().casefold(): blueprint.strip() for name, blueprint in blueprints.items()}
