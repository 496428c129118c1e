"""Declares the OpenSCENARIO options of pytest, and maps them to the keywords of `load`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pytest

# Each name after --scenario-xosc- has a metavar, the type of its ini key, and a help text.
_OPTIONS = {
    "ego": (
        "NAME",
        "linelist",
        "the entity that the SuT drives; repeat it for files that differ in its name",
    ),
    "ego-speed-kph": (
        "KPH",
        "float",
        "the speed of an ego that its file gives none, as CARLA's files do",
    ),
    "maps": (
        "DIR",
        "linelist",
        "where to look for a map that is not beside its file, or is a bare name such as Town01; "
        "repeatable; the maps under $CARLA_ROOT are found without it",
    ),
    "ignore-controllers": (
        "",
        "bool",
        "run a file that hands another entity to a simulator's controller; that entity then "
        "follows the storyboard alone",
    ),
    "sample": (
        "N",
        "int",
        "run this many permutations of each file, drawn by --scenario-seed; a larger sample holds "
        "the smaller",
    ),
}
_KEYS = {name.replace("-", "_"): f"scenario_xosc_{name.replace('-', '_')}" for name in _OPTIONS}
_KEYS["seed"] = "scenario_seed"


def declare(parser: pytest.Parser) -> None:
    group = parser.getgroup("scenario-protocol-openscenario", "OpenSCENARIO files as protocols")
    for name, (takes, kind, text) in _OPTIONS.items():
        key = _KEYS[name.replace("-", "_")]
        how: dict[str, Any] = {"action": "store_true", "default": None}
        if takes:
            how = {"action": "append" if kind == "linelist" else "store", "metavar": takes}
        group.addoption(f"--scenario-xosc-{name}", dest=key, help=text, **how)
        parser.addini(key, text, kind, default=None)  # type: ignore[arg-type]


def any_is_set(config: pytest.Config) -> bool:
    if config.getoption("scenario_protocols", None) is None:
        return False
    try:
        return any(_value(config, key) is not None for key in _KEYS.values())
    except (TypeError, ValueError):
        return True  # `keywords` reports the bad value later.


def keywords(config: pytest.Config) -> dict[str, Any]:
    from scenario_protocol import ScenarioError

    found = {}
    for keyword, key in _KEYS.items():
        try:
            found[keyword] = _value(config, key)
        except (TypeError, ValueError) as error:
            raise ScenarioError(f"{key} in the ini file: {error}") from None
    start = config.invocation_params.dir
    if config.getoption(_KEYS["maps"]) is None and config.inipath:
        start = config.inipath.parent
    found["maps"] = [start / Path(folder).expanduser() for folder in found["maps"] or ()]
    return {keyword: value for keyword, value in found.items() if value is not None}


def _value(config: pytest.Config, key: str) -> Any:
    return config.getini(key) if (given := config.getoption(key)) is None else given
