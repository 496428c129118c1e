"""What a controller sees.

Observations are read-only views of one tick. A field is computed when it is first read, for all
cases at once, so a controller pays only for what it uses. A view that is kept stays valid.
Each field is declared once, for the view of one case and for that of a batch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from scenario_protocol.arrays import Array, Columns

PATH_SPACING = 2.0
PATH_POINTS = 51

Real = TypeVar("Real")
Whole = TypeVar("Whole")
Text = TypeVar("Text")
T = TypeVar("T", bound=type)


class _EgoFields(Generic[Real]):
    __slots__ = ()

    speed: Real
    acceleration: Real
    set_speed: Real
    """The speed that the driver has asked of the cruise control; by default the planned speed."""
    yaw_rate: Real
    """In rad/s, positive to the left. Until the SuT steers, it is what the path needs."""
    steering: Real
    """Front wheel angle in radians, positive left. Until the SuT steers, what the path needs."""
    length: Real
    width: Real
    height: Real


class _ObjectFields(Generic[Real, Whole, Text]):
    __slots__ = ()

    id: Whole
    """Above 0, the same for as long as the object is tracked, and otherwise arbitrary."""
    kind: Text
    """car, motorcycle, bicycle, scooter, pedestrian or object."""
    x: Real
    """Metres forward from the centre of the ego's front bumper to the centre of the box."""
    y: Real
    """Metres to the left from the centre of the ego's front bumper to the centre of the box."""
    vx: Real
    """Velocity over ground in m/s, along the ego's x axis (forward)."""
    vy: Real
    """Velocity over ground in m/s, along the ego's y axis (to the left)."""
    acceleration: Real
    """The rate at which the object's speed changes."""
    heading: Real
    """Radians from the ego's x axis, anticlockwise."""
    length: Real
    width: Real
    height: Real
    """In metres. Use it to tell an obstacle from a flat steel plate, which also has a `ttc`."""
    ttc: Real
    """Seconds to collision if the ego keeps its speed and the object its velocity, or infinite."""
    headway: Real
    """Free metres along the ego's path to the object, if it is in the way now; else infinite."""
    predicted_pet: Real
    """Predicted post-encroachment time in seconds; infinite if the two paths do not cross."""
    predicted_priority: Real
    """Positive if the ego reaches the crossing first; NaN if the two paths do not cross."""
    confidence: Real
    """From 0 to 1, rising with the track's age and number of sensors; 1 under clean perception."""


class _LaneFields(Generic[Real, Text]):
    __slots__ = ()

    left_distance: Real
    """Metres from the centre of the front bumper to the left line of the lane that it is in."""
    right_distance: Real
    """Metres from the centre of the front bumper to the right line of that lane."""
    left_type: Text
    """solid, dashed, unmarked or edge. Empty, at an infinite distance, where there is no line."""
    right_type: Text
    """The kind of the right line, with the same values as `left_type`."""
    heading: Real
    """The lane's direction, in radians from the ego's x axis, anticlockwise."""
    curvature: Real
    """In 1/m, positive in a bend to the left."""
    left_edge: Real
    """Metres from the centre of the front bumper to the road's left edge."""
    right_edge: Real
    """Metres from the centre of the front bumper to the road's right edge."""


class _MapFields(Generic[Real]):
    __slots__ = ()

    junction_distance: Real
    """Metres from the front bumper to the junction on the map. Negative once the ego has entered
    it; infinite if there is none.
    """


CASE_COLUMNS = {
    **{f"ego.{name}": f"ego_{name}" for name in _EgoFields.__annotations__},
    **{f"lane.{name}": f"lane_{name}" for name in _LaneFields.__annotations__},
    **{name: name for name in (*_MapFields.__annotations__, "path")},
}
"""The name of the snapshot's column for each field of an observation, apart from the objects'."""
OBJECT_COLUMNS = tuple(_ObjectFields.__annotations__)


class Snapshot(Protocol):
    """One tick of the running cases, as the simulation offers it."""

    time: float
    cases: int

    def column(self, name: str) -> Array:
        """The values of one field, with cases as the last axis.

        The shape is (cases,) for the ego, (slots, cases) for objects, and (points, 2, cases) for
        the path.
        """


def _with_fields(fields: type, read: Callable[[str], Any], prefix: str = "") -> Callable[[T], T]:
    """A class decorator that gives a view one property for each field declared in `fields`.

    `read` makes a property's getter from its column's name: `prefix` and the field's name.
    """

    def install(view: T) -> T:
        for name in fields.__annotations__:
            setattr(view, name, property(read(prefix + name)))
        return view

    return install


class FlatColumns(dict[str, Any]):
    """A snapshot's columns as flat lists, which Python indexes faster than arrays."""

    __slots__ = ("cases", "detected", "snapshot")

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.cases = snapshot, snapshot.cases
        self.detected = snapshot.column("detected").ravel().tolist() + [False] * snapshot.cases

    def __missing__(self, name: str) -> list[Any]:
        values: list[Any] = self.snapshot.column(name).ravel().tolist()
        self[name] = values
        return values


class _View:
    """The base of the views of one case.

    It has no constructor, since calling one would take longer than a simple controller's step.
    """

    __slots__ = ("_columns", "_index")
    _columns: FlatColumns
    _index: int

    def __repr__(self) -> str:
        names = [name for name, field in vars(type(self)).items() if isinstance(field, property)]
        shown = (f"{name}={getattr(self, name)!r}" for name in names if name != "path")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __deepcopy__(self, memo: object) -> _View:
        return self


def _of_one_case(name: str) -> Any:
    return lambda view: view._columns[name][view._index]


@_with_fields(_EgoFields, _of_one_case, "ego_")
class Ego(_View, _EgoFields[float]):
    """The SuT's own car, in SI units."""

    __slots__ = ()


@_with_fields(_ObjectFields, _of_one_case)
class SeenObject(_View, _ObjectFields[float, int, str]):
    """An object that the sensors report, in SI units.

    Axes as in ISO 8855, x forward and y left, from the centre of the ego's front bumper to the
    centre of the object's box. Velocities are over ground, along those axes.
    """

    __slots__ = ()


@_with_fields(_LaneFields, _of_one_case, "lane_")
class Lane(_View, _LaneFields[float, str]):
    """The lane as a camera reports it, in SI units."""

    __slots__ = ()


@_with_fields(_MapFields, _of_one_case)
class Observation(_View, _MapFields[float]):
    """What a controller sees in one tick of one case."""

    __slots__ = ()

    @property
    def time(self) -> float:
        return self._columns.snapshot.time

    @property
    def ego(self) -> Ego:
        ego = Ego()
        ego._columns, ego._index = self._columns, self._index
        return ego

    @property
    def lane(self) -> Lane:
        lane = Lane()
        lane._columns, lane._index = self._columns, self._index
        return lane

    @property
    def objects(self) -> tuple[SeenObject, ...]:
        columns, index = self._columns, self._index
        found: tuple[SeenObject, ...] = ()
        # The reported objects fill the first slots, and a last slot is always empty.
        while columns.detected[index]:
            seen = SeenObject()
            seen._columns, seen._index = columns, index
            found += (seen,)
            index += columns.cases
        return found

    @property
    def path(self) -> Array:
        """Where the front bumper's centre will be, every 2 m for 100 m: (51, 2), x and y."""
        return _read_only(self._columns.snapshot.column("path")[..., self._index])


class _BatchView:
    __slots__ = ("_snapshot",)

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _of_a_batch(name: str) -> Any:
    return lambda view: _read_only(view._snapshot.column(name).T)


@_with_fields(_EgoFields, _of_a_batch, "ego_")
class BatchEgo(_BatchView, _EgoFields[Array]):
    """The fields of `Ego`, each (cases,)."""

    __slots__ = ()


@_with_fields(_ObjectFields, _of_a_batch)
class BatchObjects(_BatchView, _ObjectFields[Array, Array, Array]):
    """The fields of `SeenObject`, each (cases, slots). There is always at least one slot.

    Reported objects fill the first slots, so an object can change its slot: follow it by `id`.
    Where `detected` is false, `ttc`, `headway` and `predicted_pet` are infinite, `id` is 0,
    `kind` is empty and the rest is NaN.
    """

    __slots__ = ()

    @property
    def detected(self) -> Array:
        return _read_only(self._snapshot.column("detected").T)


@_with_fields(_LaneFields, _of_a_batch, "lane_")
class BatchLane(_BatchView, _LaneFields[Array, Array]):
    """The fields of `Lane`, each (cases,)."""

    __slots__ = ()


@_with_fields(_MapFields, _of_a_batch)
class BatchObservation(_BatchView, _MapFields[Array]):
    """One tick of all cases that are still running. `len()` is their number, and it shrinks."""

    __slots__ = ("_state",)

    def __init__(self, snapshot: Snapshot, state: Columns) -> None:
        self._snapshot = snapshot
        self._state = state

    def __len__(self) -> int:
        return self._snapshot.cases

    @property
    def time(self) -> float:
        return self._snapshot.time

    @property
    def ego(self) -> BatchEgo:
        return BatchEgo(self._snapshot)

    @property
    def lane(self) -> BatchLane:
        return BatchLane(self._snapshot)

    @property
    def objects(self) -> BatchObjects:
        return BatchObjects(self._snapshot)

    @property
    def path(self) -> Array:
        """Each case's `Observation.path`, as (cases, 51, 2)."""
        return _read_only(np.moveaxis(self._snapshot.column("path"), -1, 0))

    def state(self, name: str, initial: bool | float) -> Array:
        """An array (cases,) that lasts from tick to tick. Finished cases are removed from it.

        Ask for it on every tick and change it in place. It has the type of `initial`.
        """
        if name not in self._state:
            self._state[name] = np.full(len(self), initial)
        return self._state[name]
