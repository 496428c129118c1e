"""The built-in columns of the case table. The loop, the store and the manual all follow this."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from scenario_protocol.arrays import Columns


class Column(NamedTuple):
    name: str
    unit: str
    """Or `text` or `flag`, for a column that holds no numbers."""
    meaning: str
    keep: Literal["least", "most", "first", "last"] | None = None
    """Which of its samples stands, for a column that is sampled in each tick."""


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
)
OF_EVERY_RUN = (
    Column("collided", "flag", "The ego had a contact."),
    Column("intervened", "flag", "The SuT took the ego 2 km/h off its speed plan."),
    Column("end_reason", "text", "`contact`, `safe`, `time_limit`, `script`, `error` or `track`."),
    Column("end_time", "s", "When the case ended."),
    Column("collision_time", "s", "Of the first touch."),
    Column("collided_with", "text", "The other's name."),
    Column("contact_offset", "m", "Of the contact, to the left of the ego's centre line."),
    Column("impact_speed", "m/s", "The magnitude of the relative velocity."),
    Column("relative_impact_speed", "m/s", "Its part along the ego's heading."),
    Column("ego_impact_speed", "m/s", "The ego's own speed."),
    Column("target_impact_speed", "m/s", "That of the road user who was hit."),
    Column("impact_energy", "J", "The kinetic energy that was lost."),
    Column("late_contact_time", "s", "Of a contact after the end of the case."),
    Column("late_contact_speed", "m/s", "Its impact speed."),
    Column("pet", "s", "Between the ego and the target, at their conflict area."),
    Column("initial_speed", "m/s", "The ego's."),
    Column(
        "closing_speed", "m/s", "That, less the target's nominal speed along the ego's heading."
    ),
)
SAMPLED = (
    Column("min_distance", "m", "To any road user that can be hit.", "least"),
    Column("min_ttc", "s", "The least true TTC to any of them.", "least"),
    Column("end_ttc", "s", "The true TTC in the last tick.", "last"),
    Column("detection_time", "s", "Of the first report of a hazard.", "first"),
    Column("detection_ttc", "s", "The true TTC then.", "first"),
    Column("warning_time", "s", "Of the first warning.", "first"),
    Column("warning_ttc", "s", "The true TTC then.", "first"),
    Column("brake_time", "s", "Of the first negative command.", "first"),
    Column("brake_ttc", "s", "The true TTC then.", "first"),
    Column("peak_brake_demand", "m/s²", "The hardest braking that was asked for.", "most"),
    Column("peak_deceleration", "m/s²", "The hardest that was delivered.", "most"),
    Column("speed_deviation", "m/s", "The most that the ego was off its speed plan.", "most"),
)
ZERO_AT_CONTACT = ("min_distance", "min_ttc", "end_ttc")
_CONCLUDED = (
    Column("outcome", "text", "`avoided`, `mitigated`, `no_response`, `judged` or `error`."),
    Column("aggravated", "flag", "The intervention made the crash harder, or caused it."),
    Column("passive_collided", "flag", "A car that never reacts has a contact."),
    Column("passive_impact_speed", "m/s", "Of that contact."),
    Column("passive_impact_energy", "J", "Of that contact."),
    Column("harmless", "flag", "The scenario has nothing to brake for."),
    Column("missed_requirement", "flag", "The case misses one of the protocol's."),
    Column("colour", "text", "With a rating."),
    Column("points", "", "With a rating, before any forfeit."),
    Column("max_points", "", "The most that the case can earn."),
    Column("forfeits", "", "1 if it misses a prerequisite of the rating."),
    Column("run_share", "", "Of a run on a track: its share of its step."),
)
REALISM = (
    "plausible",
    *(
        f"{role}_{name}"
        for role in ("ego", "target")
        for name in ("realism", "realism_band", "novelty", "prediction_error")
    ),
)

IDENTITY = tuple(column.name for column in _IDENTITY)
COLUMNS = {each.name: each for each in (*_IDENTITY, *_PLACE, *OF_EVERY_RUN, *SAMPLED, *_CONCLUDED)}


def blank(columns: tuple[Column, ...], cases: int) -> Columns:
    """What does not apply is NaN, None or false."""
    fillers = {"text": None, "flag": False}
    return {each.name: np.full(cases, fillers.get(each.unit, np.nan)) for each in columns}
