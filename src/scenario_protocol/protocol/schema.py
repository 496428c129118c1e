"""The protocol file, format 1. The attribute docstrings become the JSON Schema's descriptions."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from scenario_protocol.reading.tables import Table
from scenario_protocol.reading.text import is_name

FORMAT = 1
MIN_TIME_STEP, MAX_TIME_STEP = 1e-4, 0.5


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def lower_case(value: Any) -> Any:
    return value.strip().casefold() if isinstance(value, str) else value


def _as_preset(value: Any) -> Any:
    return {"preset": value} if isinstance(value, str) else value


def _as_speed_table(value: Any) -> Any:
    return value if isinstance(value, list) else [[1000, value]]


def _check_name(name: str) -> str:
    if not is_name(name := name.strip()) or "[" in name:
        raise ValueError(f"must be printable text without '::' or '[', not {name!r}")
    return name


def _one_or_many(schema: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [schema, {"type": "array", "items": schema}]})


_NUMBER = {"type": "number"}
_SCALAR = {"type": ["number", "string", "boolean"]}
_RANGE = {
    "type": "object",
    "properties": {"from": _NUMBER, "to": _NUMBER, "step": _NUMBER, "count": {"type": "integer"}},
    "required": ["from", "to"],
    "additionalProperties": False,
}
_VALUES = {
    "type": "object",
    "additionalProperties": {"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR}, _RANGE]},
}
_PRESET = {"anyOf": [{"type": "string"}, {"type": "object"}]}

Name = Annotated[str, AfterValidator(_check_name)]
Names = Annotated[list[str], BeforeValidator(_as_list), _one_or_many({"type": "string"})]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Values = Annotated[dict[str, Any], WithJsonSchema(_VALUES)]
Preset = Annotated[dict[str, Any], BeforeValidator(_as_preset), WithJsonSchema(_PRESET)]
SpeedTable = Annotated[
    list[Annotated[list[NotNegative], Field(min_length=2, max_length=2)]],
    Field(min_length=1),
    BeforeValidator(_as_speed_table),
    WithJsonSchema({"anyOf": [_NUMBER, {"type": "array", "items": {"type": "array"}}]}),
]


class Criteria(Table):
    """Conditions on a case. All that are set have to hold."""

    no_contact: bool = False
    max_impact_speed_kph: SpeedTable | None = None
    """The relative impact speed: a number, or rows of [closing speed up to, limit]."""
    impact_speed_below_kph: Positive | None = None
    """The relative impact speed, with the limit itself excluded."""
    min_speed_reduction_kph: Positive | None = None
    """Shed by the ego before a contact."""
    warning: bool = False
    """A warning is given."""
    min_warning_lead: NotNegative | None = None
    """Seconds from the warning to the first braking command."""
    min_warning_ttc: Positive | None = None
    min_brake_demand: Positive | None = None
    """In m/s²."""
    max_deceleration: NotNegative | None = None
    """In m/s², as the vehicle delivers it."""
    no_intervention: bool = False
    no_warning: bool = False
    no_late_contact: bool = False
    """The ego does not drive into anything after it has ended the case by waiting."""

    @model_validator(mode="after")
    def _demands_something(self) -> Self:
        values = (getattr(self, name) for name in Criteria.model_fields)
        if all(value is None or value is False for value in values):
            raise ValueError(f"sets no condition; use one of {', '.join(Criteria.model_fields)}")
        return self


class Requirement(Criteria):
    """A case that misses it fails its item."""

    clause: str = ""
    """Named in the failure."""
    scenarios: Annotated[Names, Field(min_length=1)] | None = None
    """The scenarios or groups that it holds for; by default all."""


class Band(Criteria):
    """A case gets the colour of the first band whose conditions it meets."""

    colour: str
    from_ego_speed_kph: NotNegative = 0


class Rating(Table):
    """Colours and points."""

    colours: Annotated[dict[str, NotNegative], Field(min_length=1)]
    """The share of its points that a case earns. One that meets no band gets the lowest."""
    scales: dict[str, list[Band]]
    points: dict[str, Positive]
    """By scenario, shared equally among its cases."""


class BodySpec(Table):
    """Changes a built-in road user, or defines a new one."""

    like: str | None = None
    """The road user that gives the defaults."""
    kind: str | None = None
    length: Positive | None = None
    width: Positive | None = None
    height: Positive | None = None
    mass: Positive | None = None
    top_speed: NotNegative | None = None
    drive_over: bool | None = None


class ObstructionSpec(Table):
    """A row of standing road users before the meeting point."""

    road_users: Annotated[Names, Field(min_length=1, max_length=20)]
    gap_to_ego_path: float
    """Metres from the ego's side."""
    gap_to_target_path: float
    """Metres back from the target's near edge."""
    spacing: NotNegative = 1.0
    parallel_to: Annotated[Literal["ego", "target"], BeforeValidator(lower_case)] = "ego"
    side: Annotated[Literal["left", "right"] | None, BeforeValidator(lower_case)] = None


class Driver(Table):
    """Brakes a set time after the SuT's first warning."""

    reaction_time: NotNegative
    deceleration: Positive


class ScenarioSpec(Table):
    name: Name
    description: str = ""
    group: Name = "all"
    layout: str
    target: str = "car"
    parametrizations: Annotated[Names, Field(min_length=1)] | None = None
    ladder: str | None = None
    """The key of `steps` that the incremental procedure climbs."""
    harmless: bool = False
    """There is nothing to brake for: an intervention is a false activation."""
    time_limit: Annotated[float, Field(gt=0, le=3600)] | None = None
    steps: Annotated[
        list[Values], BeforeValidator(_as_list), Field(min_length=1), _one_or_many(_VALUES)
    ] = Field(default_factory=lambda: [dict[str, Any]()])
    """Each combination of values is one item. Several tables add up."""
    sweep: Values = Field(default_factory=dict)
    """Each combination is one case inside every item."""
    fixed: Values = Field(default_factory=dict)
    """Single values that stay out of the items' ids."""
    search: Values = Field(default_factory=dict)
    """Ranges for falsification, as [lowest, highest]; by default the span of the values above."""
    obstruction: list[ObstructionSpec] = Field(default_factory=list)
    driver: Driver | None = None
    require: list[Requirement] = Field(default_factory=list)
    scale: str | None = None
    """The rating's colour scale for this scenario."""


class ProtocolSpec(Table):
    """A test protocol for pytest-scenario-protocol."""

    format: int = FORMAT
    name: Name
    description: str = ""
    extend: str | None = None
    """A bundled protocol, or a file relative to this one."""
    only: Names | None = None
    """The scenarios or groups to keep from the extended protocol."""
    time_step: Annotated[float, Field(ge=MIN_TIME_STEP, le=MAX_TIME_STEP)] = 0.01
    time_limit: Annotated[float, Field(gt=0, le=3600)] = 20.0
    settle_time: Annotated[float, Field(ge=0, le=3600)] = 1.0
    """How long an ego has to stay stopped, or behind a faster target, to count as safe."""
    friction: Annotated[float, Field(gt=0, le=3)] = 1.0
    """The road's limit, in g."""
    comfort_deceleration: Annotated[float, Field(gt=0, le=5.5)] | None = None
    """The hardest braking that counts as comfort, in m/s². By default ISO 15622's limit."""
    parametrizations: Annotated[Names, Field(min_length=1)] = ["constant"]  # noqa: RUF012
    sensors: Annotated[list[Preset], BeforeValidator(_as_list), _one_or_many(_PRESET)] = Field(
        default_factory=lambda: [{"preset": "front-radar"}, {"preset": "camera"}]
    )
    vehicle: Preset = Field(default_factory=dict)
    road_users: dict[str, BodySpec] = Field(default_factory=dict)
    gates: Names = Field(default_factory=list)
    require: list[Requirement] = Field(default_factory=list)
    rating: Rating | None = None
    scenario: Annotated[list[ScenarioSpec], Field(min_length=1)]
