"""The entities during one run: where they are, and how the storyboard moves them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from scenario_protocol import Motion, Path, ScenarioError, ScriptControls
from scenario_protocol_openscenario.reading.entities import Entity
from scenario_protocol_openscenario.reading.expressions import Value
from scenario_protocol_openscenario.road.lanes import LaneWay, follow_lane
from scenario_protocol_openscenario.road.network import Leg, Network, Spot
from scenario_protocol_openscenario.road.tracks import Pose, Track, wrapped

MAX_ASKEW = 0.1
"""An entity that is turned farther from its lane, in radians, goes straight on instead."""
ALIGNING_DISTANCE = 5.0
LOOK_AHEAD = 400.0
OFF_ITS_TRACK = 0.3
LONGITUDINAL, LATERAL = "longitudinal", "lateral"

Progress: TypeAlias = Iterator[None] | None
"""An action that takes time is advanced once a tick, and is complete when it is exhausted."""


class Action(NamedTuple):
    start: Callable[[Actor, World], Progress]
    domains: tuple[str, ...] = ()
    """The action takes these domains of motion over, and halts any action that holds one."""
    rank: int | None = None
    """The <Init> actions that give an entity its first state run in the order of this rank."""
    adds: bool = False
    """Whether the action adds its entity to the scene."""
    needs_presence: bool = True
    """Whether the action builds on its entity's position, and so must wait until that is added."""


class NoEntitiesError(Exception):
    """An entity was asked of the empty world in which fixed positions are worked out."""


class Haltable(Protocol):
    def halt(self) -> None: ...


class Actor:
    """One entity during a run.

    `x`, `y` and `heading` are those of its box's centre, in metres and radians. Speeds are in m/s,
    and negative in reverse.
    """

    track: Track

    def __init__(self, entity: Entity, network: Network, is_ego: bool) -> None:
        self.entity, self.name, self.is_ego = entity, entity.name, is_ego
        self._network = network
        self.placed, self.present, self.backward = False, True, False
        self.can_be_added = False
        """Whether any <AddEntityAction> of the file names this entity."""
        self.trajectory_action: Haltable | None = None
        """The <FollowTrajectoryAction> that started last, which may have ended since."""
        self.x = self.y = self.heading = self.speed = self.acceleration = self.travelled = 0.0
        self.nominal_speed = 0.0
        """This is the speed that the storyboard has set so far. A SuT can make the ego's differ."""
        self.way: LaneWay | None = None
        """This is the lane that the actor keeps, or None on a trajectory and off the road."""
        self.route: Sequence[Leg] = ()
        self.changing_lane = False
        self.busy_with: dict[str, Haltable] = {}
        self.visible = True
        self.told_to_move_aside = False
        self.tractor: Actor | None = None
        self.trailer: Actor | None = None
        self._presence_in_the_loop = True, True
        self._zero, self._turns = 0.0, 0
        self.next_speed: tuple[float, bool] | None = None
        self.rerouted = False
        """`rerouted` and `next_speed` hold this tick's orders until `direct` passes them on."""
        self._look_again = math.inf

    @property
    def along(self) -> float:
        """The distance of the actor along its track, in metres."""
        return self.travelled - self._zero

    @property
    def pose(self) -> Pose:
        """The pose of the entity's reference point."""
        ahead, left = self.entity.centre
        return Pose(self.x, self.y, self.heading).moved(-ahead, -left)

    @property
    def follows_trajectory(self) -> bool:
        return LATERAL in self.busy_with and self.busy_with[LATERAL] is self.trajectory_action

    def error(self, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.name} {problem}")

    def path(self) -> Path:
        """Return the path of the box's centre.

        Distance on the path equals `travelled` whatever the track, as the loop's measures expect.
        """
        return self.track.path(-self._zero, self.entity.centre, self._turns)

    def observe(self, motion: Motion) -> None:
        self.x, self.y, self.heading, self.speed, self.acceleration, self.travelled = motion
        if self.backward:
            self.speed, self.acceleration = -self.speed, -self.acceleration
        if self.travelled > self._look_again and self.present:
            assert self.way is not None
            if self.way.dead_end:
                raise ScenarioError(f"{self.way.dead_end} ({self.name})")
            self.keep_lane()

    def direct(self, controls: ScriptControls) -> None:
        """Pass on to the loop what the storyboard has asked of this actor in this tick."""
        if (self.present, self.visible) != self._presence_in_the_loop:
            self._presence_in_the_loop = self.present, self.visible
            if self.present:
                controls.put_back(self.name, visible=self.visible)
            else:
                controls.remove(self.name)
        if self.rerouted:
            controls.set_path(self.name, self.path(), self.travelled)
            self.rerouted = False
        if self.next_speed is not None:
            (self.nominal_speed, at_once), self.next_speed = self.next_speed, None
            controls.set_speed(self.name, abs(self.nominal_speed), at_once=at_once)

    def forget_orders(self) -> None:
        """Drop the pending orders from <Init>, whose effect is already in the scene."""
        self.rerouted, self.next_speed = False, None

    def drive(self, speed: float, *, at_once: bool = False) -> None:
        """Order the actor to reach `speed`, in m/s, by the end of the tick or `at_once`."""
        if speed and (speed < 0) != self.backward:
            if at_once or not self.nominal_speed:
                self._change_gear()
            else:
                speed = 0.0
        self.next_speed = speed, at_once
        if at_once:
            self.speed += speed - self.nominal_speed
            self.nominal_speed = speed

    def _change_gear(self) -> None:
        self.backward = not self.backward
        if self.way:
            self.keep_lane()
        elif self.placed:
            self.put(self.track.reversed(), self.track.length - self.along)

    def put(self, track: Track, along: float = 0.0, way: LaneWay | None = None) -> None:
        self.track, self.way, self._zero = track, way, self.travelled - along
        self.x, self.y, heading = track.pose(along).moved(*self.entity.centre)
        # Keep the heading in a trace from jumping by whole turns.
        self._turns = round((self.heading - heading) / math.tau)
        self.heading = heading + self._turns * math.tau
        self.placed = self.rerouted = True
        self.changing_lane = False
        self._look_again = math.inf
        if way and (way.dead_end or way.goes_on):
            self._look_again = self._zero + track.length - (1 if way.dead_end else LOOK_AHEAD)

    def place(self, pose: Pose, spot: Spot | None = None) -> None:
        """Put the actor at `pose`, to keep its lane if it points along one or go straight on."""
        spot = spot or self._locate(pose)
        if spot and spot.lane is not None:
            way = self.lane_way(spot, pose.heading)
            track = way.track
            askew = wrapped(pose.heading - track.heading[0])
            # A tapering lane runs at an angle to its road, and positions take the road's heading.
            to_the_road = wrapped(2 * (pose.heading - spot.road.pose(spot.s, 0).heading)) / 2
            if min(abs(askew), abs(to_the_road)) <= MAX_ASKEW:
                if abs(askew) > 1e-7:
                    along = np.union1d(track.along, [ALIGNING_DISTANCE])
                    x, y, heading = track.poses(along)
                    fading = askew * np.maximum(1 - along / ALIGNING_DISTANCE, 0)
                    track = Track(x, y, heading + fading, along)
                self.put(track, way=way)
                return
        self.put(Track.straight(pose, self.backward))

    def keep_lane(self) -> None:
        """Keep the lane from the actor's place on its track, even if a SuT has steered it off."""
        pose = self.track.pose(self.along)
        self.place(pose, self._spot_at(pose, self.changing_lane))

    def lane_way(self, spot: Spot, heading: float, *, against: bool = False) -> LaneWay:
        backward = self.backward != against
        forward = spot.runs_forward(heading) != backward
        return follow_lane(self._network, spot, forward, self.route, math.pi * backward)

    def slide(self, distance: float) -> None:
        """Move the actor at once by `distance` metres along its way, in the direction of travel."""
        if (spot := self.spot()) is None or self.way is None:
            self.put(self.track, self.along + distance)
            return
        self.way = self.lane_way(spot, self.heading, against=distance < 0)
        self.put(self.way.track, min(abs(distance), self.way.track.length), self.way)
        self.keep_lane()

    def spot(self) -> Spot | None:
        pose = self.pose
        steered = (
            self.is_ego and math.dist(pose[:2], self.track.pose(self.along)[:2]) > OFF_ITS_TRACK
        )
        return self._spot_at(pose, self.changing_lane or steered)

    def _spot_at(self, pose: Pose, may_have_left_its_lane: bool) -> Spot | None:
        if self.way is None or self.along > self.track.length:
            return self._locate(pose)
        stretch = self.way.stretch(self.along)
        road = stretch.leg.road
        s, t = road.project(pose.x, pose.y)
        s = min(max(s, 0), road.length) if self.along < self.track.length - 1 else s
        if may_have_left_its_lane or road.section(s) is not stretch.section:
            return Spot(road, s, t, road.lane_at(s, t))
        return Spot(road, s, t, stretch.lane)

    def _locate(self, pose: Pose) -> Spot | None:
        return self._network.locate(pose, [leg.road for leg in self.route])


class World:
    def __init__(
        self, entities: Mapping[str, Entity], network: Network, variables: Mapping[str, Value]
    ) -> None:
        self.time = self.time_step = 0.0
        self.board_changed = True
        """This is true when a part of the storyboard has changed its state."""
        self.busy_until = 0.0
        """The last action with a timetable of its own ends at this time, in seconds."""
        self.network = network
        self.variables = dict(variables)
        self.actors = {
            name: Actor(entity, network, number == 0)
            for number, (name, entity) in enumerate(entities.items())
        }
        for actor in self.actors.values():
            if actor.entity.trailer is not None:
                actor.trailer = self.actors[actor.entity.trailer]
                actor.trailer.tractor = actor
        self.parameters: dict[str, Value] = {}
        """These are the parameters that a <ParameterAction> has changed."""
        self.signal_states: dict[str, tuple[str, float]] = {}
        """This holds the state that an action has set each traffic signal to, and when."""
        self.cycle_starts: dict[str, tuple[float, float]] = {}
        """This holds when each signal controller's cycle began, and when an action set that."""
        self.new_environment: dict[str, Any] = {}
        self.waiting: dict[str, Callable[[], None]] = {}
        """This holds the function that sets up each entity, until the entity has been set up."""

    def actor(self, name: str) -> Actor:
        """Return the actor that an action refers to. In <Init>, set it up first if need be."""
        if not self.actors:
            raise NoEntitiesError
        if set_up := self.waiting.pop(name, None):
            set_up()
        if not self.actors[name].placed:
            raise ValueError(f"{name} has no position yet: the references go in a circle")
        return self.actors[name]
