"""What does not change while a batch runs, packed into arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, direction
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.scenario.paths import Curve, Path, interpolate_poses
from scenario_protocol.scenario.scene import RoadUser, Scene, SpeedPlan, follow_plan
from scenario_protocol.simulation.randomness import object_ids

STRAIGHT = -1


@dataclass(frozen=True)
class PlacedScene:
    """A scene, and the settings of the cases that share it. Arrays are (cases,)."""

    scene: Scene
    random_key: Array
    time_limit: float
    night: bool = False
    target_absent: bool = False
    driver_reaction_time: float = np.inf
    driver_deceleration: float = 0.0
    values: Columns = field(default_factory=dict)
    """The parametrization's parameters."""
    item: int = 0
    """Cases with the same number share their fate when the controller hangs."""


class CurveSet:
    """The curves of a batch in one table, so that one look-up serves all of them."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = tuple(curves)
        self.samples = np.array([curve.table.shape[1] for curve in curves])
        self.first = np.cumsum(self.samples) - self.samples
        self.spacing = np.array([curve.spacing for curve in curves])
        self.length = np.array([curve.length for curve in curves])
        self.table = np.concatenate([np.empty((4, 0)), *(curve.table for curve in curves)], axis=1)

    def poses(self, curve: Array, distance: Array) -> Array:
        position = distance / self.spacing[curve]
        return interpolate_poses(self.table, self.first[curve], self.samples[curve], position)

    @cached_property
    def chords(self) -> Array:
        """(8, chords, curves). Shorter lists repeat their last chord, which changes nothing."""
        most = max(curve.chords.shape[1] for curve in self.curves)
        padded = [curve.chords.take(np.arange(most), axis=1, mode="clip") for curve in self.curves]
        return np.stack(padded, axis=-1)


@dataclass(frozen=True)
class SceneBatch:
    """Arrays are (users, cases) down to `plan_speed`, which is (points, users, cases)."""

    half_length: Array
    half_width: Array
    height: Array
    mass: Array
    kind: Array
    present: Array
    """Can be sensed. False for the padding of smaller scenes, and for a target taken away."""
    solid: Array
    exists: Array
    origin_x: Array
    origin_y: Array
    heading: Array
    cos: Array
    sin: Array
    curve: Array
    start: Array
    plan_time: Array
    plan_speed: Array
    object_id: Array
    """(users - 1, cases)."""
    # From here on, (cases,).
    case: Array
    placement: Array
    target_top_speed: Array
    pre_crash_time: Array
    junction_at: Array
    random_key: Array
    time_limit: Array
    night: Array
    scripted: Array
    driver_reaction_time: Array
    driver_deceleration: Array
    values: Columns
    placements: tuple[PlacedScene, ...]
    curves: CurveSet

    @property
    def cases(self) -> int:
        return len(self.case)

    @cached_property
    def derived(self) -> dict[str, Any]:
        """Room for what other modules work out once for each scenes."""
        return {}

    @cached_property
    def curved(self) -> Array:
        """Flat indices of the road users that are on a curve."""
        return np.flatnonzero(self.curve != STRAIGHT)

    @cached_property
    def all_solid(self) -> bool:
        return bool(self.solid.all())

    @cached_property
    def changing(self) -> tuple[Array, SpeedPlan]:
        """Flat indices of the road users whose plan changes their speed, and those plans."""
        flat = np.flatnonzero(np.ptp(self.plan_speed, axis=0))
        points = zip(self.plan_time, self.plan_speed, strict=True)
        return flat, [(time.take(flat), speed.take(flat)) for time, speed in points]

    @cached_property
    def nominal_target_speed(self) -> Array:
        return np.asarray(self.plan_speed[:, 1].max(axis=0))

    def initial_speed(self) -> Array:
        return follow_plan(list(zip(self.plan_time, self.plan_speed, strict=True)), 0.0)[0]

    def scene(self, row: int) -> Scene:
        return self.placements[int(self.placement[row])].scene

    def plain_scene(self, row: int) -> Scene:
        """One case's scene, with numbers in place of arrays."""
        scene, speed, users = self.scene(row), self.initial_speed(), []
        for number, user in enumerate(scene.road_users):
            points = zip(
                self.plan_time[:, number, row].tolist(),
                self.plan_speed[:, number, row].tolist(),
                strict=True,
            )
            plan = list(dict.fromkeys(points))
            path, start = self.path(number, row), float(self.start[number, row])
            users.append(
                replace(
                    user,
                    path=path,
                    speed=float(speed[number, row]),
                    start=start,
                    plan=plan * (len(plan) > 1),
                )
            )
        return Scene(
            users[0],
            users[1],
            users[2:],
            pre_crash_time=float(self.pre_crash_time[row]),
            junction_distance=float(self.junction_at[row] - self.start[0, row]),
            script=scene.script,
        )

    def path(self, user: int, row: int) -> Path:
        curve = self.curve[user, row]
        x, y, heading = (
            float(each[user, row]) for each in (self.origin_x, self.origin_y, self.heading)
        )
        return Path(x, y, heading, None if curve == STRAIGHT else self.curves.curves[curve])

    def with_path(self, user: int, row: int, path: Path) -> SceneBatch:
        curves, number = self.curves, STRAIGHT
        if path._curve is not None:
            if path._curve not in curves.curves:
                curves = CurveSet([*curves.curves, path._curve])
            number = curves.curves.index(path._curve)
        changed = self.with_element(user, row, curve=number, **_line(path))
        return replace(changed, curves=curves)

    def with_element(self, user: int, row: int, **values: Any) -> SceneBatch:
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            arrays[name][user, row] = value
        return replace(self, **arrays)


def pack_scenes(placements: Sequence[PlacedScene]) -> SceneBatch:
    sizes = [len(placement.random_key) for placement in placements]
    cases = sum(sizes)
    casts = [placement.scene.road_users for placement in placements]
    users = max(map(len, casts))
    points = max(len(user.plan) for cast in casts for user in cast) or 1
    curves: dict[Curve, int] = {}
    arrays: Columns = {}
    values: Columns = {}

    def put(table: Columns, fields: dict[str, Any], where: tuple[Any, ...], *shape: int) -> None:
        for name, value in fields.items():
            if name not in table:
                table[name] = np.zeros(
                    (*shape, cases), _TYPES.get(name, float) if table is arrays else float
                )
            table[name][where] = value

    first = 0
    for number, (placement, cast, size) in enumerate(zip(placements, casts, sizes, strict=True)):
        rows = slice(first, first + size)
        first += size
        put(arrays, _case_fields(placement) | {"placement": number}, (rows,))
        put(values, placement.values, (rows,))
        for index, user in enumerate(cast):
            curve = user.path._curve
            present = not (index == 1 and placement.target_absent)
            fields = _user_fields(user, present)
            fields["curve"] = STRAIGHT if curve is None else curves.setdefault(curve, len(curves))
            put(arrays, fields, (index, rows), users)
            plan = user.plan or [(0.0, user.speed)]
            for point in range(points):
                time, speed = plan[min(point, len(plan) - 1)]
                where = (point, index, rows)
                put(arrays, {"plan_time": time, "plan_speed": speed}, where, points, users)
    arrays["curve"][~arrays["exists"]] = STRAIGHT
    _check_numbers(arrays)
    return SceneBatch(
        **arrays,
        object_id=object_ids(arrays["random_key"], arrays["exists"][1:]),
        case=np.arange(cases),
        values=values,
        placements=tuple(placements),
        curves=CurveSet(list(curves)),
    )


_TYPES: dict[str, type] = {
    **dict.fromkeys(("present", "solid", "exists", "night", "scripted"), bool),
    **dict.fromkeys(("kind", "curve", "placement"), np.intp),
    "random_key": np.uint64,
}


def _line(path: Path) -> dict[str, Any]:
    cos, sin = direction(path.heading)
    return {"origin_x": path.x, "origin_y": path.y, "heading": path.heading, "cos": cos, "sin": sin}


def _user_fields(user: RoadUser, present: bool) -> dict[str, Any]:
    body = user.body
    return _line(user.path) | {
        "half_length": body.length / 2,
        "half_width": body.width / 2,
        "height": body.height,
        "mass": body.mass,
        "kind": KINDS.index(body.kind),
        "exists": True,
        "present": present,
        "solid": present and not body.drive_over,
        "start": user.start,
    }


def _case_fields(placement: PlacedScene) -> dict[str, Any]:
    scene = placement.scene
    return {
        "target_top_speed": scene.target.body.top_speed,
        "pre_crash_time": scene.pre_crash_time,
        "junction_at": scene.ego.start + scene.junction_distance,
        "scripted": scene.script is not None,
        "random_key": placement.random_key,
        "time_limit": placement.time_limit,
        "night": placement.night,
        "driver_reaction_time": placement.driver_reaction_time,
        "driver_deceleration": placement.driver_deceleration,
    }


def _check_numbers(arrays: Columns) -> None:
    """NaN never compares as a contact, so a scene that holds one would read as avoided."""
    for name in ("origin_x", "origin_y", "heading", "start", "plan_time", "plan_speed"):
        if not np.isfinite(arrays[name]).all():
            raise ScenarioError(f"the layout gave a road user a {name} that is not a finite number")
    if (arrays["plan_speed"] < 0).any() or (np.diff(arrays["plan_time"], axis=0) < 0).any():
        raise ScenarioError("the layout gave a road user a negative speed, or a plan out of order")
