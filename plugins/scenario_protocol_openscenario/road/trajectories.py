"""The geometry of trajectories: polylines and clothoids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_protocol_openscenario.road.tracks import Array, Pose, Track, clothoid, distances_along

CORNER = 1.0
"""Without stated headings, a body turns within this many metres before and after a vertex."""
MAX_GAP = 0.1


@dataclass(frozen=True)
class Trajectory:
    track: Track
    oriented: bool = False
    """This is true if the file states each heading. Otherwise headings follow the travel."""
    times: Array | None = None
    distances: Array | None = None
    """These are the distances along the track at each of `times`, in metres."""


def polyline(poses: Sequence[Pose], oriented: bool, times: Sequence[float] | None) -> Trajectory:
    """Return the trajectory through `poses`.

    Their headings are used only if `oriented`, which says that every vertex states one.
    """
    x, y, stated = np.array(poses).T
    distances = distances_along(x, y)
    timing = (np.array(times), distances) if times else (None, None)
    if distances[-1] <= 1e-6:
        if not times:
            raise ValueError("needs two vertices that lie apart")
        return Trajectory(Track.straight(poses[0]), True, *timing)
    if (
        abs(np.diff(np.unwrap(stated))[np.diff(distances) <= 1e-7]).max(initial=0) > 0.01
        and oriented
    ):
        raise ValueError("turning on the spot is not supported")
    track = Track(x, y, stated)
    if oriented:
        # Sample turns closely, since a box swings out between two vertices.
        turns = np.ceil(abs(np.diff(track.heading)) / 0.01).astype(int)
        pieces = zip(track.along, track.along[1:], turns, strict=False)
        extra = [np.linspace(start, end, count + 1) for start, end, count in pieces if count > 1]
        along = np.unique(np.concatenate([track.along, *extra]))
        return Trajectory(Track(*track.poses(along), along), True, *timing)
    course = np.unwrap(np.arctan2(np.diff(track.y), np.diff(track.x)))
    reach = np.minimum(np.diff(track.along) / 2, CORNER)
    knots = np.column_stack([track.along[:-1] + reach, track.along[1:] - reach]).ravel()
    along = np.union1d(track.along, knots)
    x, y, _ = track.poses(along)
    return Trajectory(Track(x, y, np.interp(along, knots, course.repeat(2)), along), False, *timing)


@dataclass(frozen=True)
class Segment:
    length: float
    first_curvature: float
    last_curvature: float
    start: Pose | None = None
    """Without a start, the segment begins where the one before it ends."""
    turn: float = 0.0


def spline(segments: Sequence[Segment], start: Pose) -> Trajectory:
    pieces, covered = [], 0.0
    for segment in segments:
        if segment.start is not None:
            if (gap := math.dist(segment.start[:2], start[:2])) > MAX_GAP:
                raise ValueError(f"a segment starts {gap:.2f} m from where the one before it ends")
            start = segment.start
        start = start._replace(heading=start.heading + segment.turn)
        if segment.length > 1e-6:
            piece = clothoid(start, segment.length, segment.first_curvature, segment.last_curvature)
            piece[0] += covered
            pieces.append(piece)
            covered, start = piece[0, -1], Pose(*piece[1:, -1].tolist())
    if not pieces:
        raise ValueError("has no length")
    along, x, y, heading = np.hstack([*(piece[:, :-1] for piece in pieces), pieces[-1][:, -1:]])
    return Trajectory(Track(x, y, heading, along))
