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
    """From the ego's side."""
    gap_to_target_path: float
    """Back toward the ego, from the near edge of the target."""
    spacing: float = 1.0
    parallel_to: str = "ego"
    """The row runs back along the `ego`'s path, or outward along the `target`'s."""
    side: str | None = None
    """`left` or `right`; by default the side that the target comes from."""


@dataclass(frozen=True)
class Cast:
    """The bodies that a layout places, at the sizes that they have in the backend in use. `fit`
    sizes any other, such as one of `bodies`.
    """

    ego: Body
    target: Body
    obstructions: tuple[Obstruction, ...] = ()
    fit: Callable[[Body], Body] = lambda body: body
    """For a layout that brings bodies of its own."""
    bodies: Mapping[str, Body] = field(default_factory=lambda: BODIES, kw_only=True, compare=False)
    """All that the protocol knows, by name and before `fit`."""


@dataclass(frozen=True)
class Layout:
    """`place(values, cast)` gets each parameter in SI units, or None where it is not set.

    It raises `ScenarioError` for values that make no scene. A `vectorized` layout gets its numbers
    as arrays (cases,) and is called once for many cases.

    It returns a `Scene`, whose positions are box centres in a right-handed frame. Being vectorized
    needs straight paths.
    """

    name: str
    place: Callable[[Mapping[str, Any], Cast], Scene]
    parameters: Sequence[Parameter]
    _: KW_ONLY
    vectorized: bool = False
    has_conflict: bool = True
    """Whether the paths of ego and target cross, which reactive targets need."""
    leaves_lane: bool = False
    """Its scenes are `hands_off`, so there is something to react to even without a target."""
    lazy: bool = False
    """Its scenes are dear to make and to keep. None is made before its step runs, and only a few
    hundred at a time. So a fault in one fails its item, and does not stop the run."""
