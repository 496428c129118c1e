"""What a controller sees.

Observations are read-only views of one tick. A field is computed when it is first read, for all
cases at once, so a controller pays only for what it uses. A view that is kept stays valid.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from scenario_protocol.arrays import Array, Columns

PATH_SPACING = 2.0
PATH_POINTS = 51


class Snapshot(Protocol):
    """One tick of a batch, as the simulation offers it."""

    time: float
    cases: int
    slots: int

    def column(self, name: str) -> Array:
        """(cases,) for the ego, (slots, cases) for objects, (points, 2, cases) for the path."""


class FlatColumns(dict[str, Any]):
    """A snapshot's columns as flat lists, which Python indexes faster than arrays."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def __missing__(self, name: str) -> list[Any]:
        values: list[Any] = self.snapshot.column(name).ravel().tolist()
        self[name] = values
        return values


class _View:
    __slots__ = ("_columns", "_index")

    def __init__(self, columns: FlatColumns, index: int) -> None:
        self._columns = columns
        self._index = index

    def __repr__(self) -> str:
        names = [name for name, field in vars(type(self)).items() if isinstance(field, property)]
        shown = (f"{name}={getattr(self, name)!r}" for name in names if name != "path")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __deepcopy__(self, memo: object) -> _View:
        return self


def _field(name: str) -> Any:
    return property(lambda view: view._columns[name][view._index])


class Ego(_View):
    """The SuT's own car, in SI units."""

    __slots__ = ()

    speed: float = _field("ego_speed")
    acceleration: float = _field("ego_acceleration")
    length: float = _field("ego_length")
    width: float = _field("ego_width")
    height: float = _field("ego_height")


class SeenObject(_View):
    """An object that the sensors report, in SI units.

    Axes as in ISO 8855, x forward and y left, from the centre of the ego's front bumper to the
    centre of the object's box. Velocities are over ground, along those axes.
    """

    __slots__ = ()

    id: int = _field("id")
    """Above 0, the same throughout a case, and otherwise arbitrary."""
    kind: str = _field("kind")
    """car, motorcycle, bicycle, scooter, pedestrian or object."""
    x: float = _field("x")
    y: float = _field("y")
    vx: float = _field("vx")
    vy: float = _field("vy")
    acceleration: float = _field("acceleration")
    """The rate at which the object's speed changes."""
    heading: float = _field("heading")
    """Radians from the ego's x axis, anticlockwise."""
    length: float = _field("length")
    width: float = _field("width")
    height: float = _field("height")
    ttc: float = _field("ttc")
    """Time to overlap if the ego keeps its speed and the object its velocity, else infinite."""
    headway: float = _field("headway")
    """Free distance along the ego's path, if the object is in its corridor now, else infinite."""
    predicted_pet: float = _field("predicted_pet")
    """Infinite where the two corridors do not cross."""
    predicted_priority: float = _field("predicted_priority")
    """Positive when the ego is first; NaN where the two corridors do not cross."""


class Observation(_View):
    """One tick of one case."""

    __slots__ = ()

    junction_distance: float = _field("junction_distance")
    """From the front bumper, by the map. Negative once entered; infinite where there is none."""

    @property
    def time(self) -> float:
        return self._columns.snapshot.time

    @property
    def ego(self) -> Ego:
        return Ego(self._columns, self._index)

    @property
    def objects(self) -> tuple[SeenObject, ...]:
        columns = self._columns
        detected = columns["detected"]
        snapshot = columns.snapshot
        if snapshot.slots == 1:
            return (SeenObject(columns, self._index),) if detected[self._index] else ()
        slots = range(self._index, len(detected), snapshot.cases)
        return tuple([SeenObject(columns, slot) for slot in slots if detected[slot]])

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


def _batch_field(name: str) -> Any:
    return property(lambda view: _read_only(view._snapshot.column(name).T))


class BatchEgo(_BatchView):
    """The fields of `Ego`, each (cases,)."""

    __slots__ = ()

    speed: Array = _batch_field("ego_speed")
    acceleration: Array = _batch_field("ego_acceleration")
    length: Array = _batch_field("ego_length")
    width: Array = _batch_field("ego_width")
    height: Array = _batch_field("ego_height")


class BatchObjects(_BatchView):
    """The fields of `SeenObject`, each (cases, slots). There is always at least one slot.

    Reported objects fill the first slots, so an object can change its slot: follow it by `id`.
    Where `detected` is false, `ttc`, `headway` and `predicted_pet` are infinite, `id` is 0,
    `kind` is empty and the rest is NaN.
    """

    __slots__ = ()

    detected: Array = _batch_field("detected")
    id: Array = _batch_field("id")
    kind: Array = _batch_field("kind")
    x: Array = _batch_field("x")
    y: Array = _batch_field("y")
    vx: Array = _batch_field("vx")
    vy: Array = _batch_field("vy")
    acceleration: Array = _batch_field("acceleration")
    heading: Array = _batch_field("heading")
    length: Array = _batch_field("length")
    width: Array = _batch_field("width")
    height: Array = _batch_field("height")
    ttc: Array = _batch_field("ttc")
    headway: Array = _batch_field("headway")
    predicted_pet: Array = _batch_field("predicted_pet")
    predicted_priority: Array = _batch_field("predicted_priority")


class BatchObservation(_BatchView):
    """One tick of all cases that are still running. `len()` is their number, and it shrinks."""

    __slots__ = ("_state",)

    junction_distance: Array = _batch_field("junction_distance")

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
    def objects(self) -> BatchObjects:
        return BatchObjects(self._snapshot)

    @property
    def path(self) -> Array:
        """(cases, 51, 2)."""
        return _read_only(np.moveaxis(self._snapshot.column("path"), -1, 0))

    def state(self, name: str, initial: bool | float) -> Array:
        """An array (cases,) that lasts from tick to tick and loses its finished cases by itself.

        Ask for it on every tick and change it in place. It has the type of `initial`.
        """
        if name not in self._state:
            self._state[name] = np.full(len(self), initial)
        return self._state[name]
