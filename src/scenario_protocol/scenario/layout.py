"""A layout: code that turns parameters into a scene."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from scenario_protocol.scenario.bodies import BODIES, Body
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.scene import Scene


@dataclass(frozen=True)
class Obstruction:
    """A row of standing road users before the meeting point, placed by its gaps in metres."""

    bodies: tuple[Body, ...]
    gap_to_ego_path: float
    """The gap from the ego's side to the row."""
    gap_to_target_path: float
    """The gap from the target's near edge to the row, measured back toward the ego."""
    spacing: float = 1.0
    parallel_to: str = "ego"
    """The row runs back along the `ego`'s path, or outward along the `target`'s."""
    side: str | None = None
    """The side of the ego's path, `left` or `right`; by default where the target comes from."""


@dataclass(frozen=True)
class Cast:
    """The bodies that a layout places, at the sizes that they have in the backend in use."""

    ego: Body
    target: Body
    obstructions: tuple[Obstruction, ...] = ()
    fit: Callable[[Body], Body] = lambda body: body
    """Gives any other body its size in the backend: one of `bodies`, or one of the layout's own."""
    bodies: Mapping[str, Body] = field(default_factory=lambda: BODIES, kw_only=True, compare=False)
    """All bodies that the protocol knows, by name. `fit` has not been applied to them."""


@dataclass(frozen=True)
class Layout:
    """A kind of scenario: its parameters, and the function that makes a scene from them.

    `place(values, cast)` gets each parameter in SI units, or None where it is not set. It returns a
    `Scene`, whose positions are box centres in a right-handed frame, and raises `ScenarioError` for
    values that make no scene.

    A `vectorized` layout gets its numbers as arrays (cases,) and is called once for many cases. Its
    paths must be straight.
    """

    name: str
    place: Callable[[Mapping[str, Any], Cast], Scene]
    parameters: Sequence[Parameter]
    _: KW_ONLY
    vectorized: bool = False
    has_conflict: bool = True
    """Whether the paths of ego and target cross, which reactive targets need."""
    leaves_lane: bool = False
    """Whether the scenes are `hands_off`, so that a SuT has to react even without a target."""
    lazy: bool = False
    """Whether the scenes are costly to make and to keep. If so, none is made before its step runs,
    and only a few hundred at a time. A fault in one then fails its item, and does not stop the run.
    """
