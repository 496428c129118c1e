"""Keeps the other road users on their plans, and where it is safe gives them their velocity.

An actor without physics is exactly where it is put, but stands still for CARLA's radar, and a
walker does not move its legs. So a moving actor has physics on, and is put one tick's travel short
of its planned position. Near another road user its physics is off, so that no contact moves it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import carla

from scenario_protocol import BackendError, Body
from scenario_protocol_carla.actors import Actors
from scenario_protocol_carla.contact import box_gap
from scenario_protocol_carla.frames import State, is_at, to_spin, unit

SLOWEST = 0.1
CLEARANCE = 0.5
"""A road user has physics only while it is this many metres from all others.

The distance that a pair can close in two ticks is added to this.
"""
STRAY = 0.3
"""Physics may leave a road user this many metres off its plan before the case is an error.

One that strays by less is placed without physics for the rest of the case.
"""
VELOCITY_TOLERANCE = 0.2
"""A velocity reading counts as right if it differs from the plan by at most this share."""


class Others:
    def __init__(
        self, actors: Actors, bodies: Sequence[Body], time_step: float, move: bool
    ) -> None:
        self._actors, self._bodies, self._time_step = actors, bodies, time_step
        self._may_move = {
            row
            for row, shape in enumerate(actors.shapes)
            if move and row and not shape.blueprint.startswith("static.")
        }
        self._moving: set[int] = set()
        self._on_the_road: set[int] = set()
        self._walking: dict[int, complex] = {}
        """This holds the velocity that each walker has reached by now, by row."""
        self._readings = self._right_readings = 0

    @property
    def share_with_velocity(self) -> float:
        """The share of the readings of moving road users in which CARLA had the right velocity."""
        return self._right_readings / self._readings if self._readings else math.nan

    def commands(self, goals: Sequence[State], in_play: Sequence[int]) -> list[Any]:
        """Return the commands that bring the other road users to their `goals` in one tick."""
        actors, commands = self._actors, []
        for row, actor in list(actors.by_row.items())[1:]:
            moves = row in in_play and self._can_move(row, goals, in_play)
            if moves != (row in self._moving):
                self._moving ^= {row}
                self._walking.pop(row, None)
                commands.append(carla.command.SetSimulatePhysics(actor.id, moves))
            if moves:
                commands += self._move(row, goals[row])
            elif row in in_play:
                at = actors.site.transform(actors.shapes[row], goals[row])
                commands.append(carla.command.ApplyTransform(actor.id, at))
            elif row in self._on_the_road:
                commands.append(
                    carla.command.ApplyTransform(actor.id, actors.overhead(row, goals[0]))
                )
        self._on_the_road = set(in_play) & actors.by_row.keys() - {0}
        return commands

    def _can_move(self, row: int, goals: Sequence[State], in_play: Sequence[int]) -> bool:
        own = goals[row]
        if row not in self._may_move or abs(own.velocity) < SLOWEST:
            return False
        return all(
            box_gap(own, self._bodies[row], goals[other], self._bodies[other])
            > CLEARANCE + 2 * self._time_step * (abs(own.velocity) + abs(goals[other].velocity))
            for other in in_play
            if other != row
        )

    def _move(self, row: int, goal: State) -> list[Any]:
        site, shape, actor_id = (
            self._actors.site,
            self._actors.shapes[row],
            self._actors.by_row[row].id,
        )
        if shape.blueprint.startswith("walker."):
            # A walker gathers speed by itself, and ApplyWalkerState takes the height of its feet.
            start = goal._replace(
                position=goal.position - self._walking.get(row, 0j) * self._time_step
            )
            at = site.transform(shape, start, -shape.origin_height)
            pace = max((goal.velocity * unit(-goal.heading)).real, 0.0)
            return [carla.command.ApplyWalkerState(actor_id, at, pace)]
        return [
            carla.command.ApplyTransform(
                actor_id, site.transform(shape, goal.coasted(-self._time_step))
            ),
            carla.command.ApplyTargetVelocity(actor_id, site.vector(goal.velocity)),
            carla.command.ApplyTargetAngularVelocity(actor_id, to_spin(0.0)),
        ]

    def check(self, snapshot: carla.WorldSnapshot, goals: Sequence[State], time: float) -> None:
        for row in sorted(self._on_the_road):
            found, goal = self._actors.read(snapshot, row), goals[row]
            if (speed := abs(goal.velocity)) >= SLOWEST:
                self._readings += 1
                self._right_readings += (
                    abs(found.velocity - goal.velocity) <= VELOCITY_TOLERANCE * speed
                )
            self._walking[row] = found.velocity
            if is_at(found, goal):
                continue
            if row not in self._moving or abs(found.position - goal.position) > STRAY:
                name = self._actors.users[row].name
                raise BackendError(f"at {time:.2f} s '{name}' is off its plan in CARLA")
            is_walker = self._actors.shapes[row].blueprint.startswith("walker.")
            if not (is_walker and abs(found.position - goal.position) <= speed * self._time_step):
                self._may_move.discard(row)
