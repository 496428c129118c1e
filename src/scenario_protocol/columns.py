"""Declares the built-in columns of the case table, for the loop, the store and the manual."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns
from scenario_protocol.reading.text import fold


class Column(NamedTuple):
    name: str
    unit: str
    """An SI unit, or else `text` or `flag` for a column that holds no numbers."""
    meaning: str
    keep: Literal["least", "most", "first", "last"] | None = None
    """For a column that is sampled in each tick, the sample that is kept."""
    if_none: float | None = None
    """The value that a NaN stands for against a limit. Without one, a NaN meets no limit."""


INJURY_RISK = "injury_risk"
"""A plugin's measure may replace this column, and `injury_reduction` then has no value."""
_IDENTITY = (
    Column("protocol", "text", "The protocol's name."),
    Column("sut", "text", "The SuT's name."),
    Column("group", "text", "The scenario's group."),
    Column("scenario", "text", "The scenario's name."),
    Column("parametrization", "text", "How the target reacts."),
    Column("light", "text", "`day` or `night`."),
    Column("pretest", "flag", "The step is not scored."),
)
_PLACE = (
    Column("step", "text", "The step's name."),
    Column("item", "text", "The item's id."),
    Column("case", "", "Its number within the item."),
    Column("repetition", "", "Counted from 0."),
    Column("table_row", "", "For a case from a table: its row in that file."),
    Column("case_weight", "", "That row's weight, over the mean of the protocol's tables."),
)
OF_EVERY_RUN = (
    Column("collided", "flag", "The ego had a contact, or left the road."),
    Column("left_road", "flag", "A tyre was more than 0.1 m past the road's edge."),
    Column(
        "intervened",
        "flag",
        "The SuT took the ego off its path, or other than for comfort off its speed plan.",
    ),
    Column(
        "end_reason",
        "text",
        "`contact`, `off_road`, `safe`, `time_limit`, `script`, `error` or `track`.",
    ),
    Column("end_time", "s", "When the case ended."),
    Column("collision_time", "s", "Of the first touch.", if_none=np.inf),
    Column("collided_with", "text", "The other's name."),
    Column("contact_offset", "m", "Of the contact, to the left of the ego's centre line."),
    Column("impact_speed", "m/s", "The magnitude of the relative velocity.", if_none=0),
    Column("relative_impact_speed", "m/s", "Its part along the ego's heading.", if_none=0),
    Column("ego_impact_speed", "m/s", "The ego's own speed.", if_none=0),
    Column("target_impact_speed", "m/s", "That of the road user who was hit.", if_none=0),
    Column("impact_energy", "J", "The kinetic energy that was lost.", if_none=0),
    Column(INJURY_RISK, "", "The chance of a serious or fatal injury; 0 without a contact."),
    Column("late_contact_time", "s", "Of a contact after the end of the case.", if_none=np.inf),
    Column("late_contact_speed", "m/s", "Its impact speed.", if_none=0),
    Column("pet", "s", "Between the ego and the target, at their conflict area."),
    Column("crossed_first", "flag", "The ego left that area before the target, without a contact."),
    Column("initial_speed", "m/s", "The ego's."),
    Column(
        "closing_speed", "m/s", "That, less the target's nominal speed along the ego's heading."
    ),
)
REPLACEABLE = (
    Column("min_time_gap", "s", "The least headway over the ego's speed.", "least", if_none=np.inf),
    Column("mean_deceleration", "m/s²", "The highest mean over 2 s.", "most"),
    Column("mean_acceleration", "m/s²", "The highest mean over 2 s.", "most"),
    Column("mean_jerk", "m/s³", "The most that the acceleration fell within 1 s.", "most"),
    Column("distance_driven", "m", "By the ego.", "most"),
    Column("peak_speed", "m/s", "The ego's highest.", "most"),
    Column("moved_off", "flag", "Since it was last below 1 km/h, the ego has reached 5.", "most"),
    Column(
        "path_deviation", "m", "The most that the ego was beside its path, once steered.", "most"
    ),
    Column(
        "min_line_distance",
        "m",
        "From a tyre to a line of its lane; negative beyond.",
        "least",
        if_none=np.inf,
    ),
    Column(
        "unwarned_line_distance", "m", "The same, until the first warning.", "least", if_none=np.inf
    ),
    Column("peak_lateral_acceleration", "m/s²", "The highest, once the SuT has steered.", "most"),
    Column("peak_lateral_jerk", "m/s³", "Its highest mean rate of change over 0.5 s.", "most"),
)
"""No score is made of these columns, so a plugin's measure may replace any of them."""
SAMPLED = (
    Column("min_distance", "m", "To any road user that can be hit.", "least", if_none=np.inf),
    Column("min_ttc", "s", "The least true TTC to any of them.", "least", if_none=np.inf),
    Column("end_ttc", "s", "The true TTC in the last tick.", "last", if_none=np.inf),
    Column("detection_time", "s", "Of the first report of a hazard.", "first", if_none=np.inf),
    Column("detection_ttc", "s", "The true TTC then.", "first"),
    Column("warning_time", "s", "Of the first warning.", "first", if_none=np.inf),
    Column("warning_ttc", "s", "The true TTC then.", "first"),
    Column(
        "brake_time",
        "s",
        "Of the first negative command, other than for comfort.",
        "first",
        if_none=np.inf,
    ),
    Column("brake_ttc", "s", "The true TTC then.", "first"),
    Column("peak_brake_demand", "m/s²", "The hardest such braking that was asked for.", "most"),
    Column("peak_deceleration", "m/s²", "The hardest that was delivered.", "most"),
    Column("speed_deviation", "m/s", "The most that the ego was off its speed plan.", "most"),
    Column("comfort_intervened", "flag", "Comfort commands took it 2 km/h off that plan.", "most"),
    Column("comfort_speed_reduction", "m/s", "What they shed before any other braking.", "most"),
    Column("steered", "flag", "The SuT gave a steering command.", "most"),
    *REPLACEABLE,
)
ZERO_AT_CONTACT = ("min_distance", "min_ttc", "end_ttc", "min_time_gap")
_CONCLUDED = (
    Column("outcome", "text", "`avoided`, `mitigated`, `no_response`, `judged` or `error`."),
    Column("aggravated", "flag", "The intervention made the crash harder, or caused it."),
    Column("passive_collided", "flag", "A car that never reacts has a contact."),
    Column("passive_impact_speed", "m/s", "Of that contact.", if_none=0),
    Column("passive_impact_energy", "J", "Of that contact.", if_none=0),
    Column("passive_injury_risk", "", "Of that contact."),
    Column("reference_collided", "flag", "The SuT named in `as_safe_as` has a contact."),
    Column("harmless", "flag", "The scenario has nothing to brake for."),
    Column("missed_requirement", "flag", "The case misses one of the protocol's."),
    Column("colour", "text", "With a rating."),
    Column("points", "", "With a rating, before any forfeit or rounding."),
    Column("max_points", "", "The most that the case can earn."),
    Column("forfeits", "", "1 if it misses a prerequisite of the rating."),
    Column("run_share", "", "Of a run on a track: its share of its step."),
)
RECORDING = "_recording"
"""A backend's column whose name ends in this says where the backend recorded a case."""
MADE_OF_REQUIREMENTS = ("missed_requirement", "points", "max_points", "forfeits")
REALISM = (
    "plausible",
    *(
        f"{role}_{name}"
        for role in ("ego", "target")
        for name in ("realism", "realism_band", "novelty", "prediction_error")
    ),
)

IDENTITY = tuple(column.name for column in _IDENTITY)
COLUMNS = {
    column.name: column for column in (*_IDENTITY, *_PLACE, *OF_EVERY_RUN, *SAMPLED, *_CONCLUDED)
}


def blank(columns: tuple[Column, ...], cases: int) -> Columns:
    """Return these columns for so many cases, filled with NaN, None or false."""
    fillers = {"text": None, "flag": False}
    return {column.name: np.full(cases, fillers.get(column.unit, np.nan)) for column in columns}


def limitable(measures: Iterable[str] = ()) -> list[str]:
    """Return the names of the columns that a requirement or a gate can hold to a limit."""
    numbers = [column for column in COLUMNS.values() if column.unit != "text"]
    in_kph = [f"{column.name}_kph" for column in numbers if column.unit == "m/s"]
    realism = [name for name in REALISM if not name.endswith("_band")]
    return [*(column.name for column in numbers), *in_kph, *realism, *measures]


def as_numbers(cases: Columns, name: str) -> Array:
    """Return a column as the numbers (cases,) to hold against a limit.

    `name` may end in `_kph` for a speed. A case is NaN if nothing can be said of it, and then meets
    no limit.
    """
    unit = 1.0
    if name not in cases:
        name = next((known for known in cases if fold(known) == fold(name)), name)
    if name not in cases and name.endswith("_kph"):
        name, unit = name.removesuffix("_kph"), KPH
    if name not in cases or any(isinstance(value, str) for value in cases[name][:1]):
        return np.full(len(cases["collided"]), np.nan)
    values: Array = cases[name].astype(float) / unit
    if name not in COLUMNS:
        return values
    if (stand_in := COLUMNS[name].if_none) is not None:
        values = np.where(np.isnan(values), stand_in, values)
    if COLUMNS[name].keep and name not in ZERO_AT_CONTACT:
        # A judged case has the passive car's crash, but says nothing of how the SuT drives.
        values[cases["outcome"] == "judged"] = np.nan
    # On a track, an empty cell does not say that nothing happened.
    if name.startswith("late_") or COLUMNS[name].keep:
        is_empty = cases[name].dtype == bool or np.isnan(cases[name])
        values[(cases["end_reason"] == "track") & is_empty] = np.nan
    elif COLUMNS[name] in OF_EVERY_RUN and COLUMNS[name].if_none is not None:
        values[(cases["end_reason"] == "track") & cases["collided"] & np.isnan(cases[name])] = (
            np.nan
        )
    return values
