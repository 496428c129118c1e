"""Lane changes and lane offsets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenario_protocol_openscenario.playing.actors import LATERAL, Action, Actor, Progress, World
from scenario_protocol_openscenario.playing.transitions import (
    FOLLOWING_MODES,
    SHAPES,
    STEP,
    Shape,
    read_dynamics,
)
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL
from scenario_protocol_openscenario.road.lanes import HORIZON, lane_beside, lane_centre
from scenario_protocol_openscenario.road.network import Spot
from scenario_protocol_openscenario.road.positions import spot_of
from scenario_protocol_openscenario.road.tracks import Array

MAX_LAG = 0.02
"""A timed transition is laid out again once its entity is this many metres early or late."""
STEEPEST = 1.0
"""An entity too slow for its transition's time moves sideways at up to this slope, in m/m."""


def read_lane_change(node: Node, reading: Reading) -> Action:
    """Read a <LaneChangeAction>. A <RelativeTargetLane> counts to the left of its entity.

    A timed change keeps its time as the entity's speed changes.
    """
    dynamics = node.child("LaneChangeActionDynamics")
    shape, dimension, value = read_dynamics(dynamics)
    dynamics.choice("followingMode", FOLLOWING_MODES, "position")
    if dimension == "rate" and shape is not STEP and not value:
        raise dynamics.error("a rate must be above 0")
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


def move_aside(actor: Actor, left: float, duration: float) -> None:
    """Move an actor `left` metres to the left of where it faces, evenly over `duration` seconds.

    With a duration of 0 it moves at once. The actor then keeps the lane that it ends in.
    """
    here = spot_of(actor)
    t = here.t + (left if here.runs_forward(actor.heading) else -left)
    goal = here._replace(t=t, lane=here.road.lane_at(here.s, t) or here.lane)
    move = _Move(actor, goal, SHAPES["linear"], changes_lane=True)
    if duration:
        move.over_distance(math.sqrt((actor.speed * duration) ** 2 - left**2))
    else:
        move.at_once()


class _Schedule(NamedTuple):
    """The plan of a timed transition: the distance driven and the share done at each time."""

    times: Array
    driven: Array
    shares: Array
    end: float


class _Move:
    """A sideways move from where an actor is to a line along the road.

    The actor's speed is measured along its own track, not along the road.
    """

    def __init__(self, actor: Actor, goal: Spot, shape: Shape, changes_lane: bool) -> None:
        self._actor, self._shape, self._changes_lane = actor, shape, changes_lane
        self._way = actor.lane_way(goal, actor.heading)
        forward = self._way.stretches[0].leg.forward
        self.gap = (spot_of(actor).t - goal.t) * (1 if forward else -1)
        """The actor starts this many metres to the left of the goal."""

    def at_once(self) -> Progress:
        self._actor.put(self._way.track, way=self._way)
        return None

    def _draw(self, along: Array, share: Array) -> float:
        """Put the actor on a track that has done `share` of the transition at each of `along`.

        Return the distance along the new track at which the transition ends.
        """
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
        schedule = self._schedule(0.0, duration, start=0.0, done=0.0)
        return self._keep_time(schedule, duration, world)

    def _keep_time(
        self, schedule: _Schedule | None, duration: float, world: World
    ) -> Iterator[None]:
        """Advance a timed transition, and lay it out again if the actor gets off schedule.

        While the actor is too slow, the transition goes by distance and ends later.
        """
        actor, elapsed, is_late = self._actor, 0.0, False
        actor.told_to_move_aside = True
        while schedule is None:
            yield
            schedule = self._schedule(0.0, duration, self._start(), 0.0)
            if schedule is None and actor.speed:
                schedule, is_late = self._steepest(duration), True
        # The ego's transition is laid out once, so that the SuT's braking does not steer it.
        if actor.is_ego:
            yield from self._until(schedule.end)
            return
        while actor.along < schedule.end - EQUAL if is_late else elapsed < duration - EQUAL:
            planned = np.interp(elapsed, schedule.times, schedule.driven)
            if actor.speed and (is_late or abs(actor.along - planned) > MAX_LAG):
                done = float(np.interp(actor.along, schedule.driven, schedule.shares))
                elapsed = done * duration if is_late else elapsed
                redrawn = self._schedule(elapsed, duration, self._start(), done)
                schedule, is_late = redrawn or schedule, redrawn is None
            is_late = is_late or not actor.speed
            yield
            elapsed += world.time_step
        actor.changing_lane = False

    def _start(self) -> float:
        return self._way.track.project(*self._actor.pose[:2])[0]

    def _steepest(self, duration: float) -> _Schedule:
        shares = np.linspace(0, 1, 201)
        ahead = shares * max(abs(self.gap) * self._shape.steepest / STEEPEST, 1e-3)
        steps = np.hypot(np.diff(ahead), np.diff(self.gap * self._shape.share(shares)))
        end = self._draw(self._start() + ahead, shares)
        return _Schedule(shares * duration, np.cumsum([0, *steps]), shares, end)

    def _schedule(
        self, elapsed: float, duration: float, start: float, done: float
    ) -> _Schedule | None:
        """Lay out the rest of a timed transition, or return None if the actor is too slow."""
        actor = self._actor
        times, shares = np.linspace(elapsed, duration, 201), np.linspace(done, 1, 201)
        sideways = abs(np.diff(self.gap * self._shape.share(shares)))
        gain = -actor.acceleration if actor.backward else actor.acceleration
        for acceleration in (0.0, max(gain, 0.0)) if actor.is_ego else (gain, 0.0):
            driven = (times - elapsed) * (abs(actor.speed) + acceleration * (times - elapsed) / 2)
            if (np.diff(driven) > sideways).all():
                ahead = np.cumsum([start, *np.sqrt(np.diff(driven) ** 2 - sideways**2)])
                return _Schedule(times, driven, shares, self._draw(ahead, shares))
        return None
