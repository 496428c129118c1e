"""Spawns, reads and destroys the CARLA actors of one case."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import carla

from scenario_protocol import BackendError, RoadUser
from scenario_protocol_carla.blueprints import Catalogue
from scenario_protocol_carla.frames import Site, State
from scenario_protocol_carla.server import Server

DROP = 0.3
"""The ego is spawned this many metres up. At road level CARLA refuses it as a collision."""
WAITING_HEIGHT, WAITING_GAP = 200.0, 10.0
"""The other road users wait one above the other, at this height and spacing in metres.

That keeps them clear of the ego's run-up and of any roof.
"""
DROP_TIME, SETTLING_LIMIT, CALM_TIME = 0.3, 5.0, 0.1
CALM_SPEED = 0.02
HEIGHT_TOLERANCE = 0.5


class Actors:
    """The CARLA actors of one case, indexed by their row in the `World`. The ego is row 0."""

    def __init__(self, server: Server, catalogue: Catalogue, users: Sequence[RoadUser]) -> None:
        self._server, self._catalogue, self.users = server, catalogue, users
        self.site = Site()
        # A scene with its own bodies may give the ego's body any name.
        self.shapes = [catalogue.shape("ego", "car")]
        self.shapes += [catalogue.shape(user.body.name, user.body.kind) for user in users[1:]]
        self.by_row: dict[int, Any] = {}
        self._attached: list[Any] = []

    @property
    def ego(self) -> Any:
        return self.by_row[0]

    def overhead(self, row: int, ego: State) -> carla.Transform:
        return self.site.transform(self.shapes[row], ego, WAITING_HEIGHT + row * WAITING_GAP)

    def spawn(self, ego: State, present: Sequence[bool]) -> None:
        if not self.shapes[0].blueprint.startswith("vehicle."):
            raise BackendError(f"the ego has to be a vehicle, not {self.shapes[0].blueprint}")
        for row, (user, shape) in enumerate(zip(self.users, self.shapes, strict=True)):
            if present[row]:
                transform = (
                    self.overhead(row, ego) if row else self.site.transform(shape, ego, DROP)
                )
                role = user.name if row else "hero"
                actor = self.by_row[row] = self._catalogue.spawn(shape.blueprint, transform, role)
                if row:
                    actor.set_simulate_physics(False)
                if user.body.drive_over:
                    actor.set_collisions(False)

    def attach_collision_sensor(self) -> Any:
        sensor = self._catalogue.spawn("sensor.other.collision", carla.Transform(), "", self.ego)
        self._attached.append(sensor)
        return sensor

    def adopt(self, answer: Any) -> None:
        """Take charge of the actors that a hook returned, however they are nested in lists."""
        if isinstance(answer, carla.Actor):
            self._attached.append(answer)
        elif isinstance(answer, Iterable) and not isinstance(answer, str):
            for item in answer:
                self.adopt(item)

    def settle(self, time_step: float) -> None:
        """Tick until the ego has stopped bouncing on its suspension."""
        calm = 0.0
        for tick in range(round(SETTLING_LIMIT / time_step)):
            ego = self._find(self._server.tick(), 0)
            calm = calm + time_step if abs(ego.get_velocity().z) < CALM_SPEED else 0.0
            if calm >= CALM_TIME and tick * time_step >= DROP_TIME:
                return
        raise BackendError(f"the ego has not come to rest {SETTLING_LIMIT:g} s after its spawn")

    def read(self, snapshot: carla.WorldSnapshot, row: int) -> State:
        actor, shape = self._find(snapshot, row), self.shapes[row]
        if row and self._height(actor, row) > HEIGHT_TOLERANCE:
            raise BackendError(f"'{self.users[row].name}' hangs above CARLA's road")
        return self.site.state(shape, actor)

    def _height(self, actor: carla.ActorSnapshot, row: int) -> float:
        """Return the height of the actor's underside above the ground, in metres."""
        return float(
            actor.get_transform().location.z - self.shapes[row].origin_height - self.site.height
        )

    def _find(self, snapshot: carla.WorldSnapshot, row: int) -> carla.ActorSnapshot:
        name = self.users[row].name
        if (actor := snapshot.find(self.by_row[row].id)) is None:
            raise BackendError(f"'{name}' has vanished from CARLA's world")
        if self._height(actor, row) < -HEIGHT_TOLERANCE:
            raise BackendError(f"'{name}' has fallen through CARLA's road")
        return actor

    def destroy(self) -> None:
        server = self._server
        for actor in self._attached:
            if isinstance(actor, carla.Sensor):
                with suppress(RuntimeError):
                    # A method in some releases, and a property in others.
                    listening = actor.is_listening
                    if listening() if callable(listening) else listening:
                        actor.stop()
        ours = [actor.id for actor in (*self._attached, *self.by_row.values())]
        self._attached, self.by_row = [], {}
        if server.lost:
            # This call waits for no answer, and still cleans up a server that recovers.
            with suppress(RuntimeError):
                server.client.apply_batch(
                    [carla.command.DestroyActor(actor_id) for actor_id in ours]
                )
            return
        # Sensors outlive their parent, and a hook that raised never returned its sensors.
        forgotten = [
            actor.id
            for actor in server.world.get_actors().filter("sensor.*")
            if actor.parent is not None and actor.parent.id in ours and actor.id not in ours
        ]
        commands = [carla.command.DestroyActor(actor_id) for actor_id in (*forgotten, *ours)]
        server.client.apply_batch_sync(commands, False)
