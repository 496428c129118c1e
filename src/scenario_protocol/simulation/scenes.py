"""The scenes of a batch, packed into arrays. Only a script changes them while the batch runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array, Columns, Number, PerCase, direction
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.scenario.paths import Curve, CurveSet, Path
from scenario_protocol.scenario.scene import Scene, SpeedPlan, follow_plan
from scenario_protocol.simulation.geometry.bends import Bends
from scenario_protocol.simulation.geometry.lanes import STRAIGHT, PathsOfCases, RoadsOfCases
from scenario_protocol.simulation.randomness import object_ids

EGO, TARGET, OBJECTS = 0, 1, slice(1, None)
"""Row indices into arrays of the shape (users, cases). The target is the main hazard."""
TARGET_SLOT = 0
"""The target's row in arrays of the shape (slots, cases), which leave the ego out."""


@dataclass(frozen=True)
class PlacedScene:
    """A scene, and the settings of the cases that share it. Arrays are (cases,)."""

    scene: Scene
    random_key: Array
    time_limit: float
    min_duration: float = 0.0
    set_speed: Number = np.nan
    """The cruise control's set speed in m/s, or NaN where it follows the ego's speed plan."""
    least_cruising_share: float = 1.0
    """The share of the set speed to which comfort commands may slow with nothing in the way."""
    night: bool = False
    friction: Number = 1.0
    hazards_absent: bool = False
    harmless: bool = False
    is_control: bool = False
    driver_reaction_time: float = np.inf
    driver_deceleration: float = 0.0
    values: Columns = field(default_factory=dict)
    """The values of the parametrization's parameters, by name."""
    item: int = 0
    """The number of the cases' test item. If the controller hangs in one case, its whole item
    fails.
    """


@dataclass(frozen=True)
class SceneBatch(PerCase):
    """The scenes of all cases of a batch as arrays, in SI units.

    The fields from `half_length` to `start` are (users, cases). `plan_time` and `plan_speed` are
    (points, users, cases).
    """

    half_length: Array
    half_width: Array
    height: Array
    mass: Array
    kind: Array
    present: Array
    """Whether sensors can detect the road user. It is false for padding rows, for a hazard that was
    taken away, and for a road user that a script has hidden.
    """
    solid: Array
    exists: Array
    hazard: Array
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
    """The id under which each object is reported, (slots, cases)."""
    # The arrays from here on are (cases,).
    case: Array
    placement: Array
    target_top_speed: Array
    pre_crash_time: Array
    junction_at: Array
    random_key: Array
    time_limit: Array
    min_duration: Array
    set_speed: Array
    least_cruising_share: Array
    night: Array
    friction: Array
    """The road's limit of acceleration, in g."""
    harmless: Array
    is_control: Array
    scripted: Array
    hands_off: Array
    wheel_held_until: Array
    driver_reaction_time: Array
    driver_deceleration: Array
    values: Columns
    placements: tuple[PlacedScene, ...]
    curves: CurveSet

    @property
    def cases(self) -> int:
        return len(self.case)

    @cached_property
    def grip(self) -> Array:
        """The road's limit of acceleration in m/s², (cases,)."""
        return self.friction * GRAVITY

    @cached_property
    def curved(self) -> Array:
        """Flat indices into (users, cases) of the road users whose path is curved."""
        return np.flatnonzero(self.curve != STRAIGHT)

    @cached_property
    def curve_end(self) -> Array:
        """The distance along each road user's path from which it runs straight, (users, cases)."""
        ends = np.full(self.curve.shape, -np.inf)
        ends.put(self.curved, self.curves.length[self.curve.take(self.curved)])
        return ends

    @cached_property
    def bends(self) -> Bends | None:
        return self.bends_for(self.exists[OBJECTS])

    def bends_for(self, objects: Array) -> Bends | None:
        """The `Bends` of the objects in a mask (slots, cases) whose ego has a curved path.

        Returns None if there is no such object.
        """
        flat = np.flatnonzero((self.curve[EGO] != STRAIGHT) & objects)
        if not len(flat):
            return None
        cases = flat % self.cases
        half_sizes = np.array([self.half_length[EGO, cases], self.half_width[EGO, cases]])
        return Bends(
            flat, cases, self.curves.chords.take(self.curve[EGO, cases], axis=-1), half_sizes
        )

    @cached_property
    def ego_paths(self) -> PathsOfCases:
        line = (values[EGO] for values in (self.origin_x, self.origin_y, self.heading, self.curve))
        return PathsOfCases(*line, self.curves)  # type: ignore[call-arg]

    @cached_property
    def roads(self) -> RoadsOfCases:
        roads = [placement.scene.road for placement in self.placements]
        return RoadsOfCases(roads, self.placement, self.ego_paths)

    @cached_property
    def plan(self) -> SpeedPlan:
        return list(zip(self.plan_time, self.plan_speed, strict=True))

    @cached_property
    def nominal_speed(self) -> Array:
        """The highest speed in each road user's plan, (users, cases)."""
        return np.asarray(self.plan_speed.max(axis=0))

    def initial_speed(self) -> Array:
        return follow_plan(self.plan, 0.0)[0]

    def scene(self, row: int) -> Scene:
        return self.placements[int(self.placement[row])].scene

    def plain_scene(self, row: int) -> Scene:
        """The scene of the case at `row`, with plain numbers in place of arrays."""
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
                    plan=plan if len(plan) > 1 else [],
                )
            )
        return replace(
            scene,
            ego=users[EGO],
            target=users[TARGET],
            others=users[TARGET + 1 :],
            pre_crash_time=float(self.pre_crash_time[row]),
            wheel_held_for=float(self.wheel_held_until[row] - self.start[EGO, row]),
            junction_distance=float(self.junction_at[row] - self.start[EGO, row]),
        )

    def path(self, user: int, row: int) -> Path:
        curve = self.curve[user, row]
        x, y, heading = (
            float(values[user, row]) for values in (self.origin_x, self.origin_y, self.heading)
        )
        return Path(x, y, heading, None if curve == STRAIGHT else self.curves.curves[curve])

    def with_paths(self, paths: Mapping[tuple[int, int], Path]) -> SceneBatch:
        """Copy the batch with some paths replaced. `paths` is keyed by (road user, case row)."""
        changed, curves = self, list(self.curves.curves)
        for place, path in paths.items():
            number, (cos, sin) = STRAIGHT, direction(path.heading)
            if path._curve is not None:
                number = len(curves)
                curves.append(path._curve)
            line = {"origin_x": path.x, "origin_y": path.y, "heading": path.heading}
            changed = changed.with_values(place, curve=number, cos=cos, sin=sin, **line)
        if len(curves) == len(self.curves.curves):
            return changed
        # Unused curves are dropped, or they would pile up and every change would copy them all.
        used = np.unique(changed.curve[changed.curve != STRAIGHT])
        numbers = np.where(changed.curve == STRAIGHT, STRAIGHT, used.searchsorted(changed.curve))
        return replace(changed, curve=numbers, curves=CurveSet([curves[index] for index in used]))

    def with_values(self, place: int | tuple[int, int], **values: Any) -> SceneBatch:
        """Copy the batch with the named arrays set at `place`: a case row, or (road user, row)."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            arrays[name][place] = value
        return replace(self, **arrays)


def pack_scenes(placements: Sequence[PlacedScene]) -> SceneBatch:
    sizes = [len(placement.random_key) for placement in placements]
    casts = [placement.scene.road_users for placement in placements]
    users, points = (
        max(map(len, casts)),
        max(len(user.plan) for cast in casts for user in cast) or 1,
    )
    curves: dict[Curve, int] = {}
    arrays = _packed(list(map(_case_fields, placements)), sizes)
    by_row = [
        _packed([_user_fields(placement, row, points, curves) for placement in placements], sizes)
        for row in range(users)
    ]
    arrays |= {name: np.array([fields[name] for fields in by_row]) for name in by_row[EGO]}
    for name in ("plan_time", "plan_speed"):
        arrays[name] = np.array([arrays.pop(f"{name} {point}") for point in range(points)])
    arrays = {
        name: array.astype(_TYPES.get(name, float), copy=False) for name, array in arrays.items()
    }
    arrays["cos"], arrays["sin"] = direction(arrays["heading"])
    _check_numbers(arrays)
    keys = np.concatenate([placement.random_key for placement in placements])
    return SceneBatch(
        **arrays,
        random_key=keys,
        object_id=object_ids(keys, arrays["exists"][OBJECTS]),
        case=np.arange(sum(sizes)),
        placement=np.arange(len(sizes)).repeat(sizes),
        values=_packed([placement.values for placement in placements], sizes),
        placements=tuple(placements),
        curves=CurveSet(list(curves)),
    )


def _packed(tables: Sequence[dict[str, Any]], sizes: list[int]) -> Columns:
    """Join tables into arrays (cases,). `sizes` gives the number of cases of each table.

    A value in a table is one number, or an array over that table's cases. A missing value is 0.
    """
    packed = {name: np.zeros(sum(sizes)) for name in max(tables, key=len)}
    for table, end, size in zip(tables, accumulate(sizes), sizes, strict=True):
        rows = slice(end - size, end)
        for name, value in table.items():
            packed[name][rows] = value
    return packed


_TYPES: dict[str, type] = {
    **dict.fromkeys(
        (
            *("present", "solid", "exists", "hazard"),
            *("night", "harmless", "is_control", "scripted", "hands_off"),
        ),
        bool,
    ),
    **dict.fromkeys(("kind", "curve"), np.intp),
}


def _user_fields(
    placement: PlacedScene, row: int, points: int, curves: dict[Curve, int]
) -> dict[str, Any]:
    scene = placement.scene
    if row >= len(scene.road_users):
        return {"curve": STRAIGHT}
    user = scene.road_users[row]
    body, path, plan = user.body, user.path, user.plan or [(0.0, user.speed)]
    hazard = user.present and (row == TARGET or (row != EGO and user.name in scene.hazards))
    present = user.present and not (hazard and placement.hazards_absent)
    fields = {
        "half_length": body.length / 2,
        "half_width": body.width / 2,
        "height": body.height,
        "mass": body.mass,
        "kind": KINDS.index(body.kind),
        "exists": user.present,
        "hazard": hazard,
        "present": present,
        "solid": present and not body.drive_over,
        "origin_x": path.x,
        "origin_y": path.y,
        "heading": path.heading,
        "curve": STRAIGHT if path._curve is None else curves.setdefault(path._curve, len(curves)),
        "start": user.start,
    }
    for point in range(points):
        fields[f"plan_time {point}"], fields[f"plan_speed {point}"] = plan[
            min(point, len(plan) - 1)
        ]
    return fields


def _case_fields(placement: PlacedScene) -> dict[str, Any]:
    scene = placement.scene
    return {
        "target_top_speed": scene.target.body.top_speed,
        "pre_crash_time": scene.pre_crash_time,
        "junction_at": scene.ego.start + scene.junction_distance,
        "scripted": scene.script is not None,
        "hands_off": scene.hands_off,
        "wheel_held_until": scene.ego.start + scene.wheel_held_for,
        "time_limit": placement.time_limit,
        "min_duration": placement.time_limit if scene.hands_off else placement.min_duration,
        "set_speed": placement.set_speed,
        "least_cruising_share": placement.least_cruising_share,
        "harmless": placement.harmless,
        "is_control": placement.is_control,
        "night": placement.night,
        "friction": placement.friction,
        "driver_reaction_time": placement.driver_reaction_time,
        "driver_deceleration": placement.driver_deceleration,
    }


def _check_numbers(arrays: Columns) -> None:
    """Refuse scenes with a number that is not finite, a negative speed or a plan out of order.

    NaN never compares as a contact, so a scene that holds one would read as avoided.
    """
    for name in ("origin_x", "origin_y", "heading", "start", "plan_time", "plan_speed"):
        if not np.isfinite(arrays[name]).all():
            raise ScenarioError(f"the layout gave a road user a {name} that is not a finite number")
    if (arrays["plan_speed"] < 0).any() or (np.diff(arrays["plan_time"], axis=0) < 0).any():
        raise ScenarioError("the layout gave a road user a negative speed, or a plan out of order")
