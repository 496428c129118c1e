"""Moves every road user along its path for one tick."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from scenario_protocol.arrays import Array, take_cases
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.parametrizations import Encounter, Parametrization, Reaction
from scenario_protocol.scenario.scene import follow_plan
from scenario_protocol.simulation.failure import blaming
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.motion.scripting import Directions
from scenario_protocol.simulation.world import Moment, World, place_on_paths

AT_REST = 1e-9


class Traffic:
    def __init__(
        self, start: Moment, parametrization: Parametrization, time_step: float, grip: float
    ) -> None:
        self._grip = grip
        self._parametrization = parametrization
        self._time_step = time_step
        self.ego_plan_speed: Array = start.world.speed[0]
        """The speed that the ego would have without its SuT."""
        self._has_reacted = np.zeros(start.scenes.cases, bool)

    def keep(self, rows: Array) -> None:
        self.ego_plan_speed, self._has_reacted = take_cases(
            [self.ego_plan_speed, self._has_reacted], rows
        )

    def advance(
        self,
        moment: Moment,
        time: float,
        area: ConflictArea,
        ego: tuple[Array, Array] | None,
        directions: Directions | None,
    ) -> World:
        """The world at `time`. `ego`: its acceleration, and where a command is in force."""
        world, step = moment.world, self._time_step
        scenes, gain = moment.scenes, np.zeros_like(world.speed)
        # The distance beyond that of an even change of speed. Most batches have none.
        uneven = directions is not None or len(scenes.changing[0])
        extra = np.zeros_like(gain) if uneven else None
        if extra is not None:
            self._follow_plans(moment, time, gain, extra)
            for (user, row), (wanted, at_once) in directions.speeds.items() if directions else ():
                gain[user, row] = wanted - (
                    world.speed[user, row] if user else self.ego_plan_speed[row]
                )
                extra[user, row] = gain[user, row] * step / 2 if at_once else 0.0
            self.ego_plan_speed = self.ego_plan_speed + gain[0]
            if ego is not None:
                gain[0, ego[1]] = extra[0, ego[1]] = 0
        if self._parametrization.react is not None:
            with blaming(f"the parametrization '{self._parametrization.name}'"):
                gain[1] = self._react(self._parametrization.react, moment, area, gain[1])
            if extra is not None:
                extra[1, self._has_reacted] = 0
        if ego is not None:
            gain[0] += ego[0] * step

        speed = world.speed + gain
        travelled = world.speed + speed
        travelled *= step / 2
        if len(stopping := np.flatnonzero((speed < AT_REST) & (gain < 0))):
            travelled.put(
                stopping, world.speed.take(stopping) ** 2 * step / (-2 * gain.take(stopping))
            )
            speed.put(stopping, 0)
        if extra is not None:
            travelled = np.maximum(travelled + extra, 0)
        travelled += world.distance
        acceleration = np.subtract(speed, world.speed, out=gain)
        acceleration /= step
        return place_on_paths(scenes, time, travelled, speed, acceleration)

    def _follow_plans(self, moment: Moment, time: float, gain: Array, extra: Array) -> None:
        flat, plans = moment.scenes.changing
        if len(flat):
            speed, distance = follow_plan(plans, np.array([[moment.world.time], [time]]))
            gain.put(flat, speed[1] - speed[0])
            even = (speed[0] + speed[1]) * (self._time_step / 2)
            extra.put(flat, np.where(speed[1] == speed[0], 0, distance[1] - distance[0] - even))

    def _react(
        self,
        react: Callable[[Encounter], Reaction],
        moment: Moment,
        area: ConflictArea,
        planned: Array,
    ) -> Array:
        """The target's change of speed in this tick."""
        world, scenes = moment.world, moment.scenes
        to_conflict = area.entry - world.distance[:2]
        reaction = react(
            Encounter(
                time=world.time,
                ego_speed=world.speed[0],
                target_speed=world.speed[1],
                ego_to_conflict=to_conflict[0],
                target_to_conflict=to_conflict[1],
                nominal_speed=scenes.nominal_target_speed,
                top_speed=scenes.target_top_speed,
                values=scenes.values,
            )
        )
        limit = np.minimum(reaction.max_acceleration, self._grip) * self._time_step
        change = np.minimum(np.maximum(reaction.speed - world.speed[1], -limit), limit)
        self._has_reacted = self._has_reacted | reaction.where
        gain = np.where(reaction.where, change, planned * ~self._has_reacted)
        if not np.isfinite(gain).all():
            name = self._parametrization.name
            raise ScenarioError(f"parametrization '{name}' asked for a speed that is not a number")
        return gain
