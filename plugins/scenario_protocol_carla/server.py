"""The connection to one server: its version, its map, its clock, and its failures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import carla

from scenario_protocol import BackendError, BackendLostError
from scenario_protocol_carla.addresses import split_address
from scenario_protocol_carla.road import Road

MAP_LOAD_PATIENCE = 6
"""A map may take this many time-outs to load."""
LAST_CALL_TIMEOUT = 1.0
LONGEST_TIME_STEP = 0.1
SUBSTEP, SUBSTEPS = 0.01, 10
_SIGNS_OF_LOSS = ("time-out of", "failed to connect")


class Server:
    """Use it inside `talking()`, which connects and turns the client's errors into ours."""

    def __init__(self, address: str, timeout: float, accept_version: str | None) -> None:
        self.address = address
        self._host, self._port = split_address(address)
        self._timeout, self._accept_version = timeout, accept_version
        self.client: Any = None
        self.world: Any = None
        self.versions = {"client": "", "server": ""}
        self.road: Road | None = None
        self.lost: str | None = None
        """Why no further call is made."""
        self._found: tuple[carla.WorldSettings, carla.WeatherParameters] | None = None
        self._time_step: float | None = None
        self._frame: int | None = None

    @contextmanager
    def talking(self) -> Iterator[None]:
        if self.lost:
            raise BackendLostError(self.lost)
        try:
            if self.world is None:
                self._connect()
            yield
        except RuntimeError as error:
            if self.world is None:
                raise self._lose(
                    f"no CARLA server answers at {self.address} within {self._timeout:g} s. "
                    "Start one, or give another address or a longer time-out"
                ) from error
            if str(error).startswith(_SIGNS_OF_LOSS):
                raise self._lose(
                    f"the CARLA server at {self.address} stopped answering: it has died or frozen, "
                    f"or needs a time-out above {self._timeout:g} s. Restart it, then resume"
                ) from error
            raise BackendError(f"the CARLA server at {self.address} reports: {error}") from error

    def _lose(self, reason: str) -> BackendLostError:
        self.lost = reason
        if self.client is not None:
            self.client.set_timeout(min(self._timeout, LAST_CALL_TIMEOUT))
        return BackendLostError(reason)

    def _connect(self) -> None:
        self.client = carla.Client(self._host, self._port)
        self.client.set_timeout(self._timeout)
        # Any other call to a server of another version can abort this process.
        ours, theirs = self.client.get_client_version(), self.client.get_server_version()
        self.versions = {"client": ours, "server": theirs}
        if theirs not in (ours, self._accept_version):
            raise self._lose(
                f"the CARLA server at {self.address} has version {theirs}, and the carla package "
                f"has {ours}. Install the server's version of the package. If both were built "
                f"from the same source, pass --scenario-carla-accept-version={theirs}"
            )
        world = self.client.get_world()
        self._found = world.get_settings(), world.get_weather()
        self.world = world

    def prepare(self, needed: Road, time_step: float, night: bool) -> None:
        if time_step > LONGEST_TIME_STEP:
            raise BackendError(
                f"CARLA's physics needs a time step of at most {LONGEST_TIME_STEP:g} s, "
                f"not {time_step:g} s"
            )
        if time_step != self._time_step:
            settings = self.world.get_settings()
            settings.synchronous_mode, settings.fixed_delta_seconds = True, time_step
            settings.substepping = True
            settings.max_substep_delta_time, settings.max_substeps = SUBSTEP, SUBSTEPS
            self._time_step = time_step
            self.world.apply_settings(settings, self._timeout)
        if (wanted := needed.joined(self.road or needed)) != self.road:
            self._load(wanted.with_room())
        # CARLA's own night presets add fog.
        self.world.set_weather(carla.WeatherParameters(sun_altitude_angle=-90 if night else 60))
        self._frame = None

    def _load(self, road: Road) -> None:
        mesh = carla.OpendriveGenerationParameters()
        mesh.wall_height, mesh.enable_pedestrian_navigation = 0.0, False
        self.road = None
        self.client.set_timeout(self._timeout * MAP_LOAD_PATIENCE)
        try:
            self.world = self.client.generate_opendrive_world(road.opendrive(), mesh, False)
        finally:
            self.client.set_timeout(self._timeout)
        self.road = road

    def apply(self, commands: Sequence[Any]) -> None:
        for response in self.client.apply_batch_sync(list(commands), False):
            if response.error:
                raise BackendError(f"CARLA refused a command: {response.error}")

    def tick(self, commands: Sequence[Any] = ()) -> carla.WorldSnapshot:
        if commands:
            self.apply(commands)
        frame = self.world.tick(self._timeout)
        snapshot = self.world.get_snapshot()
        previous, self._frame = self._frame, frame
        if snapshot.frame != frame or previous not in (None, frame - 1):
            raise self._lose(
                f"another client is ticking the CARLA server at {self.address}, or has taken it "
                "out of synchronous mode. A run needs a server of its own"
            )
        return snapshot

    def close(self) -> None:
        """Put back the settings that were found. A server left synchronous looks frozen."""
        if self._found is not None and self._time_step is not None:
            settings, weather = self._found
            with suppress(RuntimeError):
                self.world.set_weather(weather)
                self.world.apply_settings(settings)
        self.client = self.world = self.road = self.lost = self._found = self._time_step = None
