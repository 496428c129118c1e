"""The protocol file, format 1. Docstrings of keys go into the JSON Schema and the manual."""

from __future__ import annotations

from copy import deepcopy
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from scenario_protocol.reading.tables import Table, plain_key
from scenario_protocol.reading.text import fold, is_name
from scenario_protocol.scenario.layouts.built_in import PREFIX

FORMAT = 1
MIN_TIME_STEP, MAX_TIME_STEP = 1e-4, 0.5
MOST_TABLE_ROWS = 100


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


class _Described(WithJsonSchema):
    """A key's JSON Schema that is copied on use, since older pydantic writes a default into it."""

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: Any) -> dict[str, Any]:
        return deepcopy(super().__get_pydantic_json_schema__(core_schema, handler))


def _one_or_many(schema: dict[str, Any]) -> WithJsonSchema:
    return _Described({"anyOf": [schema, {"type": "array", "items": schema}]})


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
Values = Annotated[dict[str, Any], _Described(_VALUES)]
Preset = Annotated[dict[str, Any], BeforeValidator(_as_preset), _Described(_PRESET)]
SpeedTable = Annotated[
    list[Annotated[list[NotNegative], Field(min_length=2, max_length=2)]],
    Field(min_length=1),
    BeforeValidator(_as_speed_table),
    _Described({"anyOf": [_NUMBER, {"type": "array", "items": {"type": "array"}}]}),
]


def _check_times(rows: list[list[float]]) -> list[list[float]]:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(rows)):
        raise ValueError("must be rows of [time, speed], by rising time")
    return rows


SpeedsOverTime = Annotated[
    list[Annotated[list[NotNegative], Field(min_length=2, max_length=2)]],
    Field(min_length=1, max_length=MOST_TABLE_ROWS),
    AfterValidator(_check_times),
]


def _at_most_one(table: Table, *names: str) -> None:
    if len(given := [name for name in names if getattr(table, name) is not None]) > 1:
        raise ValueError(f"{' and '.join(given)} exclude each other")


class Criteria(Table):
    """Conditions on a case. All that are set have to hold."""

    no_contact: bool = False
    """There is no contact."""
    max_impact_speed_kph: SpeedTable | None = None
    """The highest relative impact speed; 0 means no contact. Rows of [closing speed, limit] give it
    by speed: one between rows takes the next higher row, and one above all the last.
    """
    impact_speed_below_kph: Positive | None = None
    """The relative impact speed is strictly below this."""
    min_speed_reduction_kph: Positive | None = None
    """The ego sheds this much before a contact."""
    warning: bool = False
    """A warning is given. One that comes only after braking has ended the danger is none."""
    min_warning_lead: NotNegative | None = None
    """Seconds from the warning to the first braking command."""
    min_warning_ttc: Positive | None = None
    """The warning comes at this TTC or sooner. The time that braking has gained does not count."""
    min_brake_demand: Positive | None = None
    """The controller asks for this deceleration, in m/s²."""
    max_deceleration: NotNegative | None = None
    """The car never brakes harder, in m/s²."""
    no_intervention: bool = False
    """The SuT does not intervene."""
    no_warning: bool = False
    """The SuT gives no warning."""
    no_late_contact: bool = False
    """The ego does not drive into anything after it has ended the case by waiting."""
    as_safe_as: str | None = None
    """A SuT, one for each scenario. There is no contact in any case where that one has none. It
    drives a car of the tested SuT's size in the kinematic backend, with its own sensors and brakes
    or else the protocol's. `built-in:ref-r157` keeps out a SuT of the user's with that name.
    """
    column: str | None = None
    """A column of the case table or a plugin's measure, to hold within the next two. A speed may
    end in `_kph`, and a flag is 0 or 1. With `built-in:` in front, a plugin's namesake is refused.
    """
    at_least: float | None = None
    """The lowest value that the column may have."""
    at_most: float | None = None
    """The highest value that the column may have."""

    @property
    def plain_column(self) -> str:
        return plain_key(self.column or "").removeprefix(plain_key(PREFIX))

    @model_validator(mode="after")
    def _demands_something(self) -> Self:
        if (self.column is None) != (self.at_least is None and self.at_most is None):
            raise ValueError("needs a column together with at_least or at_most")
        values = (getattr(self, name) for name in Criteria.model_fields)
        if all(value is None or value is False for value in values):
            raise ValueError(f"sets no condition; use one of {', '.join(Criteria.model_fields)}")
        return self


class Requirement(Criteria):
    """Criteria that a case has to meet, or else its item fails."""

    clause: str = ""
    """A name for the requirement, which a failure shows."""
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
    """Lists of bands, by name. A band has a `colour`, any conditions of a requirement, and
    optionally `from_ego_speed_kph`. A case gets the first band that it meets.
    """
    points: dict[str, NotNegative]
    """The points of each scenario, shared equally among its cases."""
    extended_points: dict[str, Positive] = Field(default_factory=dict)
    """The points of scenarios in which any colour but the lowest earns a case its whole share."""
    extended_shares: list[Annotated[float, Field(gt=0, le=1)]] = [0.5, 0.75, 1.0]  # noqa: RUF012
    """The share of those points that is earned, in each light, is rounded down to one of these or
    to 0.
    """

    @model_validator(mode="after")
    def _rates_each_scenario_once(self) -> Self:
        if twice := self.points.keys() & self.extended_points.keys():
            raise ValueError(f"'{min(twice)}' has both points and extended_points")
        return self

    @property
    def all_points(self) -> dict[str, float]:
        return self.points | self.extended_points

    def is_extended(self, scenario: str) -> bool:
        return fold(scenario) in map(fold, self.extended_points)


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
    """Up to 20, by name."""
    gap_to_ego_path: float
    """Metres from the ego's side."""
    gap_to_target_path: float
    """Metres back from the target's near edge."""
    spacing: NotNegative = 1.0
    """Metres between them."""
    parallel_to: Annotated[Literal["ego", "target"], BeforeValidator(lower_case)] = "ego"
    """`ego` or `target`: along whose path the row runs."""
    side: Annotated[Literal["left", "right"] | None, BeforeValidator(lower_case)] = None
    """`left` or `right`; by default the side that the target comes from."""


class OtherSpec(Table):
    """A further road user."""

    road_user: str = "car"
    name: Name | None = None
    """By default `other1` and so on."""
    relative_to: Annotated[Literal["ego", "target"], BeforeValidator(lower_case)] = "ego"
    """`ego` or `target`: the road user that the next keys refer to."""
    ahead: Annotated[float, Field(ge=-5000, le=5000)] = 0
    """Metres forward from that road user's centre to this one's, at the start."""
    left: Annotated[float, Field(ge=-5000, le=5000)] = 0
    """Metres to the left of that road user's centre, at the start."""
    heading_deg: Annotated[float, Field(ge=-360, le=360)] = 0
    """Degrees from that road user's heading. At 0 and 180 from the ego, it follows the bends of the
    ego's path.
    """
    speed: Annotated[float, Field(ge=0, le=100)] | None = None
    """Without any of the keys for speed, it stands."""
    speed_kph: Annotated[float, Field(ge=0, le=360)] | None = None
    relative_speed: float | None = None
    """A speed to add to that road user's at the start."""
    relative_speed_kph: float | None = None
    speeds: SpeedsOverTime | None = None
    """Rows of [time, speed]."""
    speeds_kph: SpeedsOverTime | None = None
    hazard: bool = False
    """The SuT has to react to it, so control runs take it away."""

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        _at_most_one(self, *(name for name in OtherSpec.model_fields if "speed" in name))
        return self


class Driver(Table):
    """Brakes a set time after the SuT's first warning."""

    reaction_time: NotNegative
    deceleration: Positive


class ScenarioSpec(Table):
    name: Name
    """Scores add up by scenario and light, then by group."""
    description: str = ""
    group: Name = "all"
    layout: str
    """`longitudinal`, `crossing`, `turning`, `turn-off`, `bend`, `cut-in`, `cut-out`,
    `lane-departure`, `rear-end`, `turn-into-path`, or a plugin's. A plugin's namesake of one of the
    last five goes first, unless the name begins with `built-in:`.
    """
    target: str = "car"
    """A road user. With `none`, the case runs to its time limit."""
    target_speeds: SpeedsOverTime | None = None
    """Up to 100 rows of [time, speed] for the target, whose speed changes evenly between them."""
    target_speeds_kph: SpeedsOverTime | None = None
    """`target_speeds`, with the speeds in km/h."""
    parametrizations: Annotated[Names, Field(min_length=1)] | None = None
    """These replace the protocol's. A key such as `sync_time` counts only for the one
    that has it.
    """
    ladder: str | None = None
    """The key of `steps` that the procedure climbs. Without one, no step is judged."""
    harmless: bool = False
    """There is nothing to brake for: an intervention or a needless warning is a false activation.
    """
    time_limit: Annotated[float, Field(gt=0, le=3600)] | None = None
    """Seconds that replace the protocol's time limit."""
    min_duration: Annotated[float, Field(ge=0, le=3600)] | None = None
    """No case ends sooner, but by a contact. Without a target it is the time limit."""
    steps: Annotated[
        list[Values], BeforeValidator(_as_list), Field(min_length=1), _one_or_many(_VALUES)
    ] = Field(default_factory=lambda: [dict[str, Any]()])
    """Each combination of values is one item, and several tables add up. Every layout also takes
    `light` (`day` or `night`), `set_speed`, `friction` and the keys of sensors and vehicle. A table
    may set `pretest`, a value on the ladder, and `prerequisite`, for the rating.
    """
    sweep: Values = Field(default_factory=dict)
    """Each combination is one case inside every item, which passes if none collides."""
    cases: str | None = None
    """A CSV or xlsx file, relative to this one. Each row is a case, with a `weight`."""
    fixed: Values = Field(default_factory=dict)
    """Single values that stay out of the items' ids."""
    search: Values = Field(default_factory=dict)
    """Ranges for falsification, as [lowest, highest]; by default the span of the values above."""
    obstruction: list[ObstructionSpec] = Field(default_factory=list)
    """Rows of standing road users that hide the target."""
    other: Annotated[list[OtherSpec], Field(max_length=20)] = Field(default_factory=list)
    """Up to 20 further road users."""
    driver: Driver | None = None
    """`{ reaction_time, deceleration }`: a driver who brakes that long after the first warning."""
    require: list[Requirement] = Field(default_factory=list)
    """Requirements for this scenario alone."""
    scale: str | None = None
    """The rating's colour scale for this scenario."""

    @model_validator(mode="after")
    def _has_one_table_of_speeds(self) -> Self:
        _at_most_one(self, "target_speeds", "target_speeds_kph")
        if self.cases is not None and self.sweep:
            raise ValueError("cases and sweep exclude each other; put those values under steps")
        return self


class ProtocolSpec(Table):
    """A test protocol for pytest-scenario-protocol."""

    format: int = FORMAT
    """The version of this format."""
    name: Name
    """It starts each item's id. By default, the name of the file."""
    description: str = ""
    """Shown in listings and in the report."""
    note: str = ""
    """Shown with every summary of its results, also in protocols that extend it."""
    extend: str | None = None
    """A bundled protocol, or a file relative to this one."""
    only: Names | None = None
    """The scenarios or groups to keep from the extended protocol."""
    time_step: Annotated[float, Field(ge=MIN_TIME_STEP, le=MAX_TIME_STEP)] = 0.01
    """The seconds from one tick to the next."""
    time_limit: Annotated[float, Field(gt=0, le=3600)] = 20.0
    """Seconds after which a case ends, unless the ego is on a collision course."""
    settle_time: Annotated[float, Field(ge=0, le=3600)] = 1.0
    """Seconds that the ego must wait in safety before its case ends."""
    friction: Annotated[float, Field(gt=0, le=3)] = 1.0
    """The road's limit in g, for the steps that set none. It caps the ego and reactive targets. A
    scenario that plans a harder change of speed is refused.
    """
    comfort_deceleration: Annotated[float, Field(gt=0, le=5.5)] | None = None
    """The hardest braking that counts as comfort, in m/s². By default ISO 15622's limit."""
    parametrizations: Annotated[Names, Field(min_length=1)] = ["constant"]  # noqa: RUF012
    """For scenarios that name none. A reactive one leaves out those whose paths do not cross."""
    sensors: Annotated[list[Preset], BeforeValidator(_as_list), _one_or_many(_PRESET)] = Field(
        default_factory=lambda: [{"preset": "front-radar"}, {"preset": "camera"}]
    )
    """`front-radar`, `camera`, `lidar`, `corner-radar-left`, `corner-radar-right` or `ideal`, or
    tables such as `{ preset = "camera", range = 80 }`. By default the first two.
    """
    perception: Annotated[Literal["clean", "realistic"], BeforeValidator(lower_case)] = "clean"
    """With `realistic`, each sensor has the errors that are typical of its kind."""
    vehicle: Preset = Field(default_factory=dict)
    """`default`, `ideal`, or a table of the fields of `Vehicle`."""
    road_users: dict[str, BodySpec] = Field(default_factory=dict)
    """Changes or new bodies, such as `van = { like = "car", height = 2.5, mass = 2800 }`."""
    gates: Names = Field(default_factory=list)
    """Gates for this protocol alone."""
    require: list[Requirement] = Field(default_factory=list)
    """Requirements for all scenarios."""
    forbid_blind_activation: bool = False
    """Braking or warning in a control run, before the sensors have reported anything, fails that
    step and forfeits all points.
    """
    rating: Rating | None = None
    """Colours and points."""
    scenario: Annotated[list[ScenarioSpec], Field(min_length=1)]
    """A name may repeat, as for night settings, as long as the steps differ."""
