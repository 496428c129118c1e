"""Chooses the CARLA blueprint for each road user, and measures its size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import carla

from scenario_protocol import BackendError, Body
from scenario_protocol_carla.frames import Shape
from scenario_protocol_carla.interrupts import uninterrupted
from scenario_protocol_carla.server import Server

_CARS = ("vehicle.lincoln.mkz_2020", "vehicle.lincoln.mkz", "vehicle.tesla.model3")
_BICYCLES = ("vehicle.diamondback.century", "vehicle.gazelle.omafiets", "vehicle.bh.crossbike")
_CHILDREN = ("walker.pedestrian.0009", "walker.pedestrian.0011", "walker.pedestrian.0049")

CANDIDATES = {
    "ego": _CARS,
    "car": ("vehicle.audi.tt", "vehicle.mini.cooper", *_CARS),
    "small-car": ("vehicle.seat.leon", "vehicle.mini.cooper", *_CARS),
    "large-car": ("vehicle.nissan.patrol", *_CARS),
    "motorcycle": ("vehicle.yamaha.yzf", "vehicle.kawasaki.ninja", "vehicle.vespa.zx125"),
    "bicycle": _BICYCLES,
    "scooter": _BICYCLES[::-1],
    "pedestrian": ("walker.pedestrian.0001", "walker.pedestrian.0015", "walker.pedestrian.0016"),
    "child": _CHILDREN,
    "bobby-car": _CHILDREN,
    "object": ("static.prop.box02", "static.prop.box01", "static.prop.barrel"),
    "tyre": ("static.prop.box03", "static.prop.creasedbox01", "static.prop.trafficcone01"),
    "steel-plate": ("static.prop.ironplank", "static.prop.dirtdebris01"),
}
"""These blueprints are looked up by a body's name, or else by its kind.

The first one that the server has is used.
"""

SMALLEST_SIZE = 0.01
MEASURING_HEIGHT = 300.0
"""Actors are measured at this height in metres, above anything on the loaded map."""


class Catalogue:
    def __init__(self, server: Server, chosen: Mapping[str, str]) -> None:
        self._server, self._chosen = server, chosen
        self._library: Any = None
        self._shapes: dict[tuple[str, ...], Shape] = {}

    def fit(self, body: Body) -> Body:
        shape = self.shape(body.name, body.kind)
        sizes = {name: getattr(shape, name) for name in ("length", "width", "height")}
        # Some releases give two-wheelers a box without width, which nothing would hit.
        usable: dict[str, Any] = {
            name: size for name, size in sizes.items() if size >= SMALLEST_SIZE
        }
        return replace(body, **usable)

    def shape(self, name: str, kind: str) -> Shape:
        candidates = self._candidates(name.casefold(), kind)
        if candidates not in self._shapes:
            with self._server.talking(), uninterrupted():
                self._shapes[candidates] = self._measure(self._first(name, candidates))
        return self._shapes[candidates]

    def _candidates(self, name: str, kind: str) -> tuple[str, ...]:
        role = name if name in self._chosen or name in CANDIDATES else kind
        return (self._chosen[role],) if role in self._chosen else CANDIDATES[role]

    def _first(self, name: str, candidates: tuple[str, ...]) -> str:
        if self._library is None:
            self._library = self._server.world.get_blueprint_library()
        known = {blueprint.id for blueprint in self._library}
        for candidate in candidates:
            if candidate in known:
                return candidate
        raise BackendError(
            f"the CARLA server has no blueprint for '{name}': tried {', '.join(candidates)}. "
            f"Name one with --scenario-carla-blueprint={name}=ID"
        )

    def _measure(self, blueprint: str) -> Shape:
        """Measure a blueprint by spawning it, since only an actor has a bounding box."""
        with self.sample(blueprint) as actor:
            return Shape.of(blueprint, actor.bounding_box)

    @contextmanager
    def sample(self, blueprint: str) -> Iterator[Any]:
        """Spawn an actor to measure, and destroy it when the block ends."""
        actor = self.spawn(blueprint, carla.Transform(carla.Location(z=MEASURING_HEIGHT)), "sample")
        try:
            yield actor
        finally:
            self._server.apply([carla.command.DestroyActor(actor.id)])

    def spawn(self, blueprint: str, at: carla.Transform, role: str, parent: Any = None) -> Any:
        recipe = self._library.find(blueprint)
        # Vehicles drive through an invincible walker without a collision.
        for attribute, value in (("role_name", role), ("is_invincible", "false")):
            if recipe.has_attribute(attribute):
                recipe.set_attribute(attribute, value)
        try:
            return self._server.world.spawn_actor(recipe, at, attach_to=parent)
        except RuntimeError as error:
            if str(error).startswith("time-out of"):
                raise
            raise BackendError(f"CARLA could not spawn {blueprint}: {error}") from None
