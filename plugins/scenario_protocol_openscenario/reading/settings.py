"""Holds the user's settings for a set of files: what the files do not say themselves."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenario_protocol import ScenarioError

MAX_PERMUTATIONS = 100_000
"""At most this many permutations of one file are considered."""
_MAPS_IN_CARLA = (
    "CarlaUE4/Content/Carla/Maps/OpenDrive",
    "CarlaUnreal/Content/Carla/Maps/OpenDrive",
)


@dataclass(frozen=True)
class Settings:
    ego_names: tuple[str, ...] = ()
    ego_speed: float | None = None
    """This is the speed in m/s for an ego that its file gives none."""
    map_folders: tuple[Path, ...] = ()
    ignore_controllers: bool = False
    sample: int | None = None
    seed: int = 0

    @classmethod
    def of(
        cls,
        ego: Any,
        ego_speed_kph: Any,
        maps: Any,
        ignore_controllers: bool,
        sample: Any,
        seed: Any,
    ) -> Settings:
        """Check and convert the values as a user gives them. Numbers may be text."""
        folders = [Path(path).absolute() for path in _listed(maps)]
        for folder in folders:
            if not folder.is_dir():
                raise ScenarioError(f"the folder of maps {folder} does not exist")
        if carla := os.environ.get("CARLA_ROOT"):
            folders += [Path(carla, subfolder) for subfolder in _MAPS_IN_CARLA]
        speed = _number("the ego's speed in km/h", ego_speed_kph, float, 1, 360)
        return cls(
            tuple(_listed(ego)),
            speed and speed / 3.6,
            tuple(folders),
            ignore_controllers,
            _number("the size of the sample", sample, int, 1, MAX_PERMUTATIONS),
            _number("the seed", seed, int, 0, 2**64),
        )

    def fingerprint(self) -> str:
        """Return the settings that change a permutation's content as text, or "" if none is set."""
        deciding = self.ego_names, self.ego_speed, self.ignore_controllers
        return repr(deciding) if any(deciding) else ""


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _number(what: str, given: Any, kind: type, least: float, most: float) -> Any:
    if given is None:
        return None
    try:
        if least <= (number := kind(str(given))) <= most:
            return number
    except ValueError:
        pass
    wanted = "a whole number" if kind is int else "a number"
    raise ScenarioError(f"{what} must be {wanted} from {least:,} to {most:,}, not {given!r}")
