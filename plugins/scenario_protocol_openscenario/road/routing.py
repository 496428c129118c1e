"""Actions that say where an entity is and where it goes: teleports, routes and trajectories."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.playing.actors import (
    LATERAL,
    LONGITUDINAL,
    Action,
    Actor,
    NoEntitiesError,
    Progress,
    World,
)
from scenario_protocol_openscenario.playing.longitudinal import MAX_SPEED
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL
from scenario_protocol_openscenario.road.positions import (
    read_position,
    read_route,
    read_trajectory,
    spot_at,
    spot_of,
)
from scenario_protocol_openscenario.road.roads import END_TOLERANCE
from scenario_protocol_openscenario.road.routes import Route
from scenario_protocol_openscenario.road.tracks import Array, Pose, Track
from scenario_protocol_openscenario.road.trajectories import Trajectory


def read_teleport(node: Node, reading: Reading) -> Action:
    position = read_position(node.child("Position"), reading)

    def start(actor: Actor, world: World) -> None:
        pose, spot, _ = position(world)
        actor.place(pose, spot)

    return Action(start, (LATERAL,), rank=0)


def _take(actor: Actor, route: Route) -> None:
    actor.route = route.legs
    if not actor.placed:
        raise ValueError(f"{actor.name} has a route but no <TeleportAction>")
    if actor.changing_lane:
        raise ValueError(f"{actor.name} cannot take a route during a lane change")
    actor.place(actor.pose, actor.spot() if actor.way and _on_route(actor) else None)
    if actor.way is None or not any(stretch.leg in route.legs for stretch in actor.way.stretches):
        raise ValueError(f"{actor.name} is not heading along its route")


def _on_route(actor: Actor) -> bool:
    """Return whether the actor's spot is on a road of its route.

    If not, the actor may have been assigned to the wrong one of a junction's overlapping roads.
    """
    return any(leg.road is spot_of(actor).road for leg in actor.route)


def read_assign_route(node: Node, reading: Reading) -> Action:
    route = read_route(node.child(), reading)
    return Action(lambda actor, world: _take(actor, route(world)), (LATERAL,), rank=2)


def read_acquire_position(node: Node, reading: Reading) -> Action:
    position = read_position(node.child("Position"), reading)

    def start(actor: Actor, world: World) -> None:
        here = spot_of(world.actor(actor.name))
        spots = here, spot_at(position(world), world)
        _take(actor, Route.through(spots, here.runs_forward(actor.heading), world.network))

    return Action(start, (LATERAL,), rank=2)


def _depends_on_entities(
    shape: Callable[[World, Pose | None], Trajectory], reading: Reading
) -> bool:
    """Whether a trajectory is relative to an entity, or starts wherever its own entity is."""
    try:
        shape(World({}, reading.network, {}), None)
    except (NoEntitiesError, ScenarioError):
        return True
    return False


def read_follow_trajectory(node: Node, reading: Reading) -> Action:
    """Read a <FollowTrajectoryAction>. It is followed exactly, whatever its `followingMode`."""
    source = node.child("TrajectoryRef", "Trajectory", "CatalogReference")
    shape = read_trajectory(source.child() if source.tag == "TrajectoryRef" else source, reading)
    node.child("TrajectoryFollowingMode").choice("followingMode", ("position", "follow"))
    skipped = node.number("initialDistanceOffset", 0.0, least=0)
    timing = node.child("TimeReference").child("None", "Timing")
    needs_presence = _depends_on_entities(shape, reading)

    def trajectory_for(actor: Actor, world: World) -> Trajectory:
        trajectory = shape(world, actor.pose if actor.placed else None)
        if skipped > trajectory.track.length + END_TOLERANCE:
            raise ValueError(f"initialDistanceOffset={skipped:g} lies beyond the trajectory's end")
        actor.trajectory_action = actor.busy_with[LATERAL]
        return trajectory

    def follow(actor: Actor) -> Iterator[None]:
        while actor.along < actor.track.length - EQUAL:
            yield
        actor.keep_lane()

    def follow_after_gear_change(actor: Actor) -> Iterator[None]:
        backward = actor.backward
        # A <SpeedAction> later in the same tick may still set the right direction.
        yield
        while actor.backward == backward:
            if actor.nominal_speed:
                raise ValueError(
                    f"{actor.name} has a speed of {actor.nominal_speed:g} m/s, but by its headings "
                    f"the trajectory needs a {'positive' if backward else 'negative'} one"
                )
            yield
        yield from follow(actor)

    def start(actor: Actor, world: World) -> Progress:
        trajectory = trajectory_for(actor, world)
        track = trajectory.track
        if trajectory.oriented and track.is_reversing(skipped) != actor.backward:
            # The stated headings and the sign of the speed lead toward the trajectory's start.
            actor.put(track.reversed(), track.length - skipped)
            return follow(actor) if skipped else follow_after_gear_change(actor)
        if actor.backward and not trajectory.oriented:
            track = Track(track.x, track.y, track.heading + math.pi, track.along)
        actor.put(track, skipped)
        return follow(actor)

    if timing.tag == "None":
        return Action(start, (LATERAL,), rank=3, needs_presence=needs_presence)

    absolute = timing.choice("domainAbsoluteRelative", ("absolute", "relative")) == "absolute"
    scale, offset = timing.number("scale", least=1e-6), timing.number("offset")

    def start_timed(actor: Actor, world: World) -> Progress:
        trajectory = trajectory_for(actor, world)
        if trajectory.times is None or trajectory.distances is None:
            raise ValueError("<Timing> needs a polyline with a time at every vertex")
        times, distances = trajectory.times * scale + offset, trajectory.distances
        if (np.diff(times) <= 0).any() or (np.diff(distances) > MAX_SPEED * np.diff(times)).any():
            raise ValueError("each vertex must be later than the one before it, and within reach")
        if not absolute:
            # As in esmini, relative times count from the point where the entity enters.
            entry_time = np.interp(skipped, distances, times) if skipped else times[0]
            times = times - entry_time + offset + world.time
        elif skipped:
            raise ValueError("initialDistanceOffset is not supported with absolute times")
        leg = int(times.searchsorted(world.time + EQUAL)) - 1
        speeds = np.diff(distances) / np.diff(times)
        world.busy_until = max(world.busy_until, float(times[-1]))
        along = float(np.interp(world.time, times, distances))
        actor.put(trajectory.track, along)
        speed = float(speeds[min(leg, len(speeds) - 1)]) if leg >= 0 else 0.0
        _drive_along(actor, trajectory, along, speed)
        return _keep_times(actor, world, trajectory, times, distances)

    return Action(start_timed, (LATERAL, LONGITUDINAL), rank=3, needs_presence=needs_presence)


def _drive_along(actor: Actor, trajectory: Trajectory, along: float, speed: float) -> None:
    """Drive at `speed` (m/s, not negative) toward the end of a timed trajectory.

    The entity is in reverse wherever the stated heading, `along` metres in, is against its travel.
    """
    actor.backward = trajectory.oriented and trajectory.track.is_reversing(along)
    actor.drive(-speed if actor.backward else speed, at_once=True)


def _keep_times(
    actor: Actor, world: World, trajectory: Trajectory, times: Array, distances: Array
) -> Iterator[None]:
    """Drive the actor so that it reaches each vertex of a trajectory at its time.

    The speed is constant from one vertex to the next, and stays as it is after the last.
    """
    end, step = float(times[-1]), world.time_step
    last_speed = (distances[-1] - distances[-2]) / (end - times[-2])
    times, distances = (
        np.append(times, end + step),
        np.append(distances, distances[-1] + last_speed * step),
    )
    while world.time < end - EQUAL:
        now, then = np.interp([world.time, world.time + step], times, distances).tolist()
        _drive_along(actor, trajectory, (now + then) / 2, (then - now) / step)
        yield
    _drive_along(actor, trajectory, trajectory.track.length, float(last_speed))
    # An ego that its SuT has slowed down has not reached the end yet.
    while actor.is_ego and last_speed and actor.along < actor.track.length - END_TOLERANCE:
        yield
    # After a stop in reverse, a later forward speed must not retrace the trajectory.
    if last_speed or actor.backward:
        actor.keep_lane()
