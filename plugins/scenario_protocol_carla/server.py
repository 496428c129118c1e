"""Manages the connection to one CARLA server: its version, map, clock and failures."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import carla

from scenario_protocol import BackendError, BackendLostError
from scenario_protocol_carla.addresses import split_address
from scenario_protocol_carla.road import Road
from scenario_protocol_carla.town import Town

MAP_LOAD_PATIENCE = 6
"""A map may take this many time-outs to load."""
LAST_CALL_TIMEOUT = 1.0
LONGEST_TIME_STEP = 0.1
SUBSTEP, MOST_SUBSTEPS = 0.005, 16
"""With CARLA's usual 0.01 s, stiff tyres make the speed jump from tick to tick at 20 to 40 km/h."""
_SIGNS_OF_LOSS = ("time-out of", "failed to connect")


class Server:
    """A connection to one CARLA server.

    Use it inside `talking()`, which connects and turns the client's errors into `BackendError`.
    """

    def __init__(self, address: str, timeout: float, accept_version: str | None) -> None:
        self.address = address
        self._host, self._port = split_address(address)
        self._timeout, self._accept_version = timeout, accept_version
        self.client: Any = None
        self.world: Any = None
        self.versions = {"client": "", "server": ""}
        self.road: Road | None = None
        self.town: Town | None = None
        """At most one of `road` and `town` is loaded."""
        self.lost: str | None = None
        """Once the server is lost, this holds the reason, and no further call is made."""
        self._found: tuple[carla.WorldSettings, carla.WeatherParameters] | None = None
        self._time_step: float | None = None
        self._frame: int | None = None
        self._towns: dict[str, str] | None = None

    @contextmanager
    def talking(self) -> Iterator[None]:
        if self.lost:
            raise BackendLostError(self.lost)
        try:
            if self.world is None:
                self._connect()
            yield
        except RuntimeError as error:
            if (
                self.world is None
                and self.versions["server"]
                and not str(error).startswith(_SIGNS_OF_LOSS)
            ):
                raise self._lose(f"the CARLA server at {self.address} reports: {error}") from error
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
        self.versions = {"client": "", "server": ""}
        self.client = carla.Client(self._host, self._port)
        self.client.set_timeout(self._timeout)
        # Any other call to a server of another version can abort this process.
        ours, theirs = self.client.get_client_version(), self.client.get_server_version()
        self.versions = {"client": ours, "server": theirs}
        if theirs not in (ours, self._accept_version):
            raise self._lose(
                f"the CARLA server at {self.address} has version {theirs}, and the carla package "
                f"has {ours}. {_remedy(theirs)}"
            )
        world = self.client.get_world()
        self._found = world.get_settings(), world.get_weather()
        self.world = world

    def set_time_step(self, time_step: float) -> None:
        if time_step > LONGEST_TIME_STEP:
            raise BackendError(
                f"CARLA's physics needs a time step of at most {LONGEST_TIME_STEP:g} s, "
                f"not {time_step:g} s"
            )
        if time_step != self._time_step:
            settings = self.world.get_settings()
            settings.synchronous_mode, settings.fixed_delta_seconds = True, time_step
            settings.substepping, settings.max_substeps = True, MOST_SUBSTEPS
            # The extra 0.1% keeps rounding from making the substeps fall short of the tick.
            settings.max_substep_delta_time = max(SUBSTEP, time_step / MOST_SUBSTEPS) * 1.001
            self._time_step = time_step
            self.world.apply_settings(settings, self._timeout)
        self._frame = None

    def set_light(self, night: bool) -> None:
        """Set the sun for day or night. A map load resets it.

        CARLA's own night presets are not used, since they add fog.
        """
        self.world.set_weather(carla.WeatherParameters(sun_altitude_angle=-90 if night else 60))

    def load_plane(self, needed: Road) -> None:
        if (wanted := needed.joined(self.road or needed)) != self.road:
            mesh, road = carla.OpendriveGenerationParameters(), wanted.with_room()
            mesh.wall_height, mesh.enable_pedestrian_navigation = 0.0, False
            with self._loading():
                self.world = self.client.generate_opendrive_world(road.opendrive(), mesh, False)
            self.road = road

    def towns(self) -> dict[str, str]:
        """Return the names of the server's towns, keyed by their lower-case form.

        Some servers list paths, but all accept a bare name.
        """
        if self._towns is None:
            names = (path.rpartition("/")[2] for path in self.client.get_available_maps())
            self._towns = {name.casefold(): name for name in names if name != "OpenDriveMap"}
        return self._towns

    def load_town(self, wanted: str) -> Town:
        if (name := self.towns().get(wanted.casefold())) is None:
            known = ", ".join(sorted(self.towns().values())) or "none"
            raise BackendError(f"the CARLA server has no map '{wanted}'; it has {known}")
        if self.town is None or self.town.name != name:
            with self._loading():
                self.world = self.client.load_world(name, False)
                self.town = Town(name, self.world.get_map())
        return self.town

    @contextmanager
    def _loading(self) -> Iterator[None]:
        self.road = self.town = None
        self.client.set_timeout(self._timeout * MAP_LOAD_PATIENCE)
        try:
            yield
        finally:
            self.client.set_timeout(self._timeout)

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
        """Restore the server's settings and weather. A server left synchronous looks frozen."""
        if self._found is not None and self._time_step is not None:
            settings, weather = self._found
            with suppress(RuntimeError):
                self.world.set_weather(weather)
                self.world.apply_settings(settings)
        self.client = self.world = self.road = self.town = self.lost = None
        self._found = self._time_step = self._towns = None


def _remedy(server_version: str) -> str:
    """Return advice for a server whose version differs from the client's.

    This package needs Python 3.11, for which PyPI has only the 0.9.16 client.
    """
    if re.fullmatch(r"0\.9\.(\d|1[0-5])(\.\d+)?", server_version):
        return (
            "Upgrade the server to 0.9.16: no client for an older one is published for Python 3.11"
        )
    return (
        "Install the wheel in the server's PythonAPI/carla/dist, which is untested here. If both "
        f"were built from the same source, pass --scenario-carla-accept-version={server_version}"
    )
