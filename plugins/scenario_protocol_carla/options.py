"""Declares the CARLA options of pytest and `carla-check`, and maps them to backend arguments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from argparse import ArgumentParser
    from collections.abc import Callable

    import pytest

DEFAULT_SERVER = "localhost:2000"
DEFAULT_TIMEOUT = 20.0
SEAT = "scenario_carla_seat"
"""The key under which an xdist worker finds the number of its server."""

# Each name after --scenario-carla- has a metavar, the type of its ini key, and a help text.
_OPTIONS = {
    "server": ("HOST:PORT", "linelist", f"the CARLA server (default: {DEFAULT_SERVER})"),
    "timeout": (
        "SECONDS",
        "float",
        "how long to wait for each answer from CARLA; a map may take six times as long to load "
        f"(default: {DEFAULT_TIMEOUT:g})",
    ),
    "drive": (
        "velocity|pedals",
        "string",
        "impose the planned velocity on the ego, or work its pedals (default: velocity)",
    ),
    "blueprint": (
        "ROAD_USER=ID",
        "linelist",
        "the blueprint for the ego, a road user or a kind (default: those that carla-check lists)",
    ),
    "map": ("TOWN", "string", "run in this town of CARLA (default: an empty plane)"),
    "place": (
        "X,Y,YAW",
        "string",
        "where the ego's centre starts in the town, in CARLA's metres and degrees "
        "(default: the first place that fits)",
    ),
    "record": (
        "DIR",
        "string",
        "record each case in this folder, an absolute path that exists on the server's machine "
        "(default: no recording)",
    ),
    "others": (
        "moving|placed",
        "string",
        "whether other road users have a velocity in CARLA, as its radar needs (default: moving)",
    ),
    "accept-version": (
        "TEXT",
        "string",
        "trust a server that reports this version, such as a source build "
        "(default: only the client's version)",
    ),
}


def _key(name: str) -> str:
    return f"scenario_carla_{name.replace('-', '_')}{'s' * (_OPTIONS[name][1] == 'linelist')}"


def declare(parser: pytest.Parser) -> None:
    group = parser.getgroup("scenario-protocol-carla", "scenario protocols in CARLA")
    for name, (takes, kind, text) in _OPTIONS.items():
        repeatable = kind == "linelist"
        group.addoption(
            f"--scenario-carla-{name}",
            dest=_key(name),
            action="append" if repeatable else "store",
            metavar=takes,
            help=f"{text}; repeatable" if repeatable else text,
        )
        parser.addini(_key(name), text, kind, default=None)  # type: ignore[arg-type]


def declare_for_command(parser: ArgumentParser) -> None:
    for name, (takes, _, text) in _OPTIONS.items():
        action = "append" if name == "blueprint" else "store"
        parser.add_argument(f"--{name}", dest=name, action=action, metavar=takes, help=text)
    parser.set_defaults(server=DEFAULT_SERVER)


def is_chosen(config: pytest.Config) -> bool:
    """Whether this run has scenario items, and runs them in CARLA."""
    if config.getoption("--scenario-protocol", None) is None:
        return False
    backend = config.getoption("--scenario-backend") or config.getini("scenario_backend")
    return str(backend).strip().casefold() == "carla"


def refuse_if_unused(config: pytest.Config) -> None:
    """Refuse CARLA options in a run without CARLA, whose results could be taken for CARLA's."""
    given = [name for name in _OPTIONS if config.getoption(_key(name)) is not None]
    if given and not is_chosen(config):
        import pytest

        raise pytest.UsageError(
            f"--scenario-carla-{given[0]} does nothing without "
            "--scenario-protocol and --scenario-backend=carla"
        )


def _value(config: pytest.Config, name: str) -> Any:
    from scenario_protocol import ScenarioError

    if (given := config.getoption(_key(name))) is not None:
        return given
    try:
        return config.getini(_key(name))
    except (TypeError, ValueError) as error:
        raise ScenarioError(f"{_key(name)} in the ini file: {error}") from None


def servers(config: pytest.Config) -> list[str]:
    return list(_value(config, "server") or [DEFAULT_SERVER])


def common_arguments(value: Callable[[str], Any]) -> dict[str, Any]:
    """Return the backend's keyword arguments. `value` gives an option's value, or None."""
    pairs = (choice.partition("=") for choice in value("blueprint") or ())
    arguments = {
        "timeout": value("timeout"),
        "drive": value("drive"),
        "blueprints": {name: blueprint for name, _, blueprint in pairs},
        "accept_version": value("accept-version"),
        **{name: value(name) for name in ("map", "place", "record", "others")},
    }
    return {name: argument for name, argument in arguments.items() if argument is not None}


def backend_arguments(config: pytest.Config) -> dict[str, Any]:
    from scenario_protocol_carla.addresses import server_for

    def on_spawn(world: Any, ego: Any, controller: Any) -> list[Any]:
        return config.hook.pytest_scenario_carla_spawned(  # type: ignore[no-any-return]
            world=world, ego=ego, controller=controller
        )

    worker = getattr(config, "workerinput", {})
    server = server_for(servers(config), worker.get(SEAT, 0), worker.get("workercount", 1))
    common = common_arguments(lambda name: _value(config, name))
    return {"server": server, "on_spawn": on_spawn, **common}
