"""Lane changes and lane offsets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenario_protocol_openscenario.playing.actors import LATERAL, Action, Actor, Progress, World
from scenario_protocol_openscenario.playing.transitions import SHAPES, STEP, Shape
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL
from scenario_protocol_openscenario.road.lanes import HORIZON, lane_beside, lane_centre
from scenario_protocol_openscenario.road.network import Spot
from scenario_protocol_openscenario.road.positions import spot_of
from scenario_protocol_openscenario.road.tracks import Array

MAX_LAG = 0.02
"""How many metres an entity may be early or late in a timed transition before it is redrawn."""


def read_lane_change(node: Node, reading: Reading) -> Action:
    dynamics = node.child("LaneChangeActionDynamics")
    shape = SHAPES[dynamics.choice("dynamicsShape", SHAPES)]
    dimension = dynamics.choice("dynamicsDimension", ("time", "rate", "distance"))
    dynamics.choice("followingMode", ("position",), "position")
    value = dynamics.number("value", least=1e-6 if dimension == "rate" and shape is not STEP else 0)
    offset = node.number("targetLaneOffset", 0.0)
    target = node.child("LaneChangeTarget").child("AbsoluteTargetLane", "RelativeTargetLane")
    name = reading.entity(target) if target.tag == "RelativeTargetLane" else None
    number = target.integer("value")

    def start(actor: Actor, world: World) -> Progress:
        here, lane = spot_of(actor), number
        if name is not None:
            other = world.actor(name)
            there = spot_of(other)
            to_the_left = number if there.runs_forward(other.heading) else -number
            lane = lane_beside(there.lane or 0, to_the_left)
            if there.road is not here.road:
                aligned = math.cos(other.heading - actor.heading) > 0
                alike = there.runs_forward(other.heading) == here.runs_forward(actor.heading)
                lane = lane if aligned == alike else -lane
        if not lane:
            raise ValueError("lane 0 is the centre line")
        goal = here._replace(t=lane_centre(here.road, lane, here.s) + offset, lane=lane)
        move = _Move(actor, goal, shape, changes_lane=True)
        if shape is STEP or not value:
            return move.at_once()
        if dimension == "distance":
            return move.over_distance(value)
        time = value if dimension == "time" else abs(move.gap) * shape.steepest / value
        return move.over_time(time, world)

    return Action(start, (LATERAL,))


def read_lane_offset(node: Node, reading: Reading) -> Action:
    dynamics = node.child("LaneOffsetActionDynamics")
    shape = SHAPES[dynamics.choice("dynamicsShape", ("sinusoidal", "cubic", "step"))]
    acceleration = dynamics.limit("maxLateralAcc")
    if not acceleration and shape is not STEP:
        raise dynamics.error("maxLateralAcc must be above 0")
    target = node.child("LaneOffsetTarget").child(
        "AbsoluteTargetLaneOffset", "RelativeTargetLaneOffset"
    )
    name = reading.entity(target) if target.tag == "RelativeTargetLaneOffset" else None
    offset, continuous = target.number("value"), node.flag("continuous")
    if continuous and name is not None:
        raise node.error('continuous="true" is not supported with a relative target')

    def hold(progress: Progress) -> Iterator[None]:
        yield from progress or ()
        while True:
            yield

    def start(actor: Actor, world: World) -> Progress:
        here = spot_of(actor)
        if name is None:
            t = lane_centre(here.road, here.lane or 0, here.s) + offset
        else:
            other = world.actor(name)
            if (there := spot_of(other)).road is not here.road:
                raise ValueError(f"{actor.name} and {name} are on different roads")
            t = there.t + (offset if there.runs_forward(other.heading) else -offset)
        move = _Move(actor, here._replace(t=t), shape, changes_lane=False)
        time = math.sqrt(abs(move.gap) * shape.sharpest / (acceleration or 1))
        progress = move.over_time(time, world)
        return hold(progress) if continuous else progress

    return Action(start, (LATERAL,))


class _Schedule(NamedTuple):
    """At each time: the distance driven on the track, and the share of the transition done."""

    times: Array
    driven: Array
    shares: Array
    end: float


class _Move:
    """From where an actor is to a line along the road. Its speed stays that along its own way."""

    def __init__(self, actor: Actor, goal: Spot, shape: Shape, changes_lane: bool) -> None:
        self._actor, self._shape, self._changes_lane = actor, shape, changes_lane
        self._way = actor.lane_way(goal, actor.heading)
        forward = self._way.stretches[0].leg.forward
        self.gap = (spot_of(actor).t - goal.t) * (1 if forward else -1)
        """How far the actor starts to the left of the goal."""

    def at_once(self) -> Progress:
        self._actor.put(self._way.track, way=self._way)
        return None

    def _draw(self, along: Array, share: Array) -> float:
        """Lay a track that has done `share` of the transition at each distance. Gives its end."""
        if along[-1] > HORIZON / 2:
            raise ValueError(f"a transition of more than {HORIZON / 2:g} m is not supported")
        line = self._way.track
        track = line.displaced(
            float(along[0]),
            float(along[-1]),
            lambda at: self.gap * (1 - self._shape.share(np.interp(at, along, share))),
        )
        self._actor.put(track, way=self._way.from_on(float(along[0])))
        self._actor.changing_lane = self._changes_lane
        return track.project(*line.pose(float(along[-1]))[:2])[0]

    def _until(self, end: float) -> Iterator[None]:
        actor, track = self._actor, self._actor.track
        while actor.track is track and actor.along < end - EQUAL:
            yield
        actor.changing_lane = False

    def over_distance(self, distance: float) -> Progress:
        return self._until(self._draw(np.array([0, distance]), np.array([0.0, 1.0])))

    def over_time(self, duration: float, world: World) -> Progress:
        if duration < EQUAL:
            return self.at_once()
        if (schedule := self._schedule(0.0, duration, start=0.0, done=0.0)) is None:
            raise ValueError(
                f"at {abs(self._actor.speed):.2f} m/s, {self._actor.name} is too slow to move "
                f"{abs(self.gap):.2f} m sideways in {duration:.2f} s"
            )
        # A SuT has no steering, so its braking must not change the ego's path.
        return self._until(schedule.end) if self._actor.is_ego else self._keep_time(schedule, world)

    def _keep_time(self, schedule: _Schedule, world: World) -> Iterator[None]:
        actor, began, duration = self._actor, world.time, float(schedule.times[-1])
        while (elapsed := world.time - began) < duration - EQUAL:
            if abs(actor.along - np.interp(elapsed, schedule.times, schedule.driven)) > MAX_LAG:
                start = self._way.track.project(*actor.pose[:2])[0]
                done = float(np.interp(actor.along, schedule.driven, schedule.shares))
                if (redrawn := self._schedule(elapsed, duration, start, done)) is None:
                    yield from self._until(schedule.end)
                    break
                schedule = redrawn
            yield
        actor.changing_lane = False

    def _schedule(
        self, elapsed: float, duration: float, start: float, done: float
    ) -> _Schedule | None:
        """Draw the rest of a timed transition, unless the actor is too slow for it."""
        actor = self._actor
        times, shares = np.linspace(elapsed, duration, 201), np.linspace(done, 1, 201)
        sideways = abs(np.diff(self.gap * self._shape.share(shares)))
        gain = (
            0.0 if actor.is_ego else -actor.acceleration if actor.backward else actor.acceleration
        )
        for acceleration in (gain, 0.0):
            driven = (times - elapsed) * (abs(actor.speed) + acceleration * (times - elapsed) / 2)
            if (np.diff(driven) > sideways).all():
                ahead = np.cumsum([start, *np.sqrt(np.diff(driven) ** 2 - sideways**2)])
                return _Schedule(times, driven, shares, self._draw(ahead, shares))
        return None
