"""Holds the cases of a step against the protocol's requirements and colour bands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns
from scenario_protocol.columns import as_numbers
from scenario_protocol.protocol.schema import Band, Criteria, Rating, Requirement
from scenario_protocol.scenario.layouts.built_in import PREFIX

ROUNDING = 1e-9
_UNKNOWN = "that was not measured"


class Check(NamedTuple):
    """One condition, held against some cases. `required` and `happened` format `limit`
    and `found`.
    """

    met: Array
    required: str
    happened: str
    found: Array
    limit: Array | float = 0.0
    otherwise: str = ""
    """The words for what happened in a case where `found` is NaN."""

    def describe(self, case: int) -> str:
        limit = np.broadcast_to(self.limit, self.met.shape)[case]
        found = self.found[case]
        happened = self.otherwise if np.isnan(found) else self.happened.format(found)
        return f"required {self.required.format(limit)}, but {happened}"


def checks(criteria: Criteria, cases: Columns) -> Iterator[Check]:
    yield from _impact_checks(criteria, cases)
    yield from _conduct_checks(criteria, cases)


def _impact_checks(criteria: Criteria, cases: Columns) -> Iterator[Check]:
    avoided, hit = ~cases["collided"], "hit at {:.1f} km/h"
    speed = abs(cases["relative_impact_speed"]) / KPH
    if criteria.no_contact:
        yield Check(avoided, "no contact", hit, cases["impact_speed"] / KPH)
    if criteria.max_impact_speed_kph is not None:
        limit = _speed_limit(criteria.max_impact_speed_kph, cases["closing_speed"] / KPH)
        # A limit of zero means no contact, also for a stopped ego that is hit from the side.
        met = avoided | ((speed <= limit + ROUNDING) & (limit > 0))
        yield Check(met, "an impact speed of at most {:g} km/h", hit, speed, limit)
    if (below := criteria.impact_speed_below_kph) is not None:
        met = avoided | (speed < below - ROUNDING)
        yield Check(met, "an impact speed below {:g} km/h", hit, speed, below)
    if (least := criteria.min_speed_reduction_kph) is not None:
        shed = (cases["initial_speed"] - cases["ego_impact_speed"]) / KPH
        met = avoided | (shed >= least - ROUNDING)
        yield Check(met, "a speed reduction of {:g} km/h", "shed {:.1f} km/h", shed, least)


def _conduct_checks(criteria: Criteria, cases: Columns) -> Iterator[Check]:
    warned_at, silent = cases["warning_time"], "gave no warning"
    if criteria.warning:
        yield Check(~np.isnan(warned_at), "a warning", "", warned_at, otherwise=silent)
        required, happened = "a warning of the danger", "it came at {:.2f} s, after the danger"
        yield Check(~_warned_after_the_danger(cases), required, happened, warned_at)
    if (least := criteria.min_warning_lead) is not None:
        lead = np.fmin(cases["brake_time"], cases["end_time"]) - warned_at
        required = "a warning {:g} s before braking"
        yield Check(
            lead >= least - ROUNDING, required, "the lead was {:.2f} s", lead, least, silent
        )
    if (least := criteria.min_warning_ttc) is not None:
        ttc = np.where(np.isnan(warned_at), np.nan, np.nan_to_num(cases["warning_ttc"], nan=np.inf))
        ttc = np.where(_warned_after_the_danger(cases), 0, np.fmin(ttc, _unbraked_ttc(cases)))
        required = "a warning by a TTC of {:g} s"
        yield Check(ttc >= least - ROUNDING, required, "it came at {:.2f} s", ttc, least, silent)
    if (least := criteria.min_brake_demand) is not None:
        demand = cases["peak_brake_demand"]
        required, happened = "a brake demand of {:g} m/s²", "the highest was {:.1f} m/s²"
        yield Check(demand >= least - ROUNDING, required, happened, demand, least, _UNKNOWN)
    if (most := criteria.max_deceleration) is not None:
        peak = cases["peak_deceleration"]
        required, happened = "no braking above {:g} m/s²", "braked at {:.2f} m/s²"
        yield Check(peak <= most + ROUNDING, required, happened, peak, most, _UNKNOWN)
    if criteria.no_intervention:
        off = cases["speed_deviation"] / KPH
        happened = "went {:.1f} km/h off its plan"
        yield Check(~cases["intervened"], "no intervention", happened, off, otherwise="intervened")
    if criteria.no_warning:
        yield Check(np.isnan(warned_at), "no warning", "warned at {:.2f} s", warned_at)
    if criteria.no_late_contact:
        late = cases["late_contact_speed"] / KPH
        yield Check(np.isnan(late), "no late contact", "drove on and hit at {:.1f} km/h", late)
    if criteria.as_safe_as is not None:
        met = ~cases["collided"] | cases["reference_collided"]
        required = _literal(
            f"no contact, since {criteria.as_safe_as.removeprefix(PREFIX)} has none"
        )
        yield Check(met, required, "hit at {:.1f} km/h", cases["impact_speed"] / KPH)
    if criteria.column is not None:
        yield from _column_checks(criteria.plain_column, criteria, cases)


def _warned_after_the_danger(cases: Columns) -> Array:
    """Return a mask of the warnings that came too late to warn of anything.

    They came only once braking had ended the collision course, or after the moment at which the
    contact would have been.
    """
    follows_braking = cases["warning_time"] > cases["brake_time"]
    course_is_over = np.isnan(cases["warning_ttc"]) & ~np.isnan(cases["min_ttc"])
    # A track sheet need not give the TTC of a warning.
    course_is_over &= cases["end_reason"] != "track"
    return np.asarray((follows_braking & course_is_over) | (_unbraked_ttc(cases) < 0))


def _unbraked_ttc(cases: Columns) -> Array:
    """Return the TTC that a warning after the braking would have had without that braking.

    It is NaN for any other warning. Braking raises the TTC, which must not make a late warning look
    early.
    """
    delay = cases["warning_time"] - cases["brake_time"]
    return np.where(delay > 0, cases["brake_ttc"] - delay, np.nan)


def _column_checks(column: str, criteria: Criteria, cases: Columns) -> Iterator[Check]:
    values, name = as_numbers(cases, column), _literal(column)
    for limit, words, sign in ((criteria.at_least, "least", 1), (criteria.at_most, "most", -1)):
        if limit is not None:
            met, required = sign * (values - limit) >= -ROUNDING, f"{name} of at {words} {{:g}}"
            yield Check(met, required, "it was {:.4g}", values, limit, "it has no value")


def _literal(text: str) -> str:
    """Escape a text, so that it is safe to use within a format string."""
    return text.replace("{", "{{").replace("}", "}}")


def _speed_limit(table: list[list[float]], closing_speed: Array) -> Array:
    """Look up each case's limit in km/h. A speed takes the next higher row, or else the last."""
    speeds, limits = np.array(sorted(table)).T
    return np.asarray(limits.take(np.searchsorted(speeds, closing_speed - 1e-6), mode="clip"))


def shortfalls(
    requirements: Sequence[Requirement], cases: Columns, valid: Array
) -> tuple[Array, list[tuple[int, int, str]]]:
    """Return a mask of the `valid` cases that miss a requirement, and the missed conditions.

    Each of those comes as its first case, its number of cases, and a description.
    """
    missed, found = np.zeros(len(valid), bool), []
    for requirement in requirements:
        for check in checks(requirement, cases):
            if len(failing := np.flatnonzero(~check.met & valid)):
                missed[failing] = True
                clause = f"{requirement.clause}: " if requirement.clause else ""
                found.append((int(failing[0]), len(failing), clause + check.describe(failing[0])))
    return missed, found


def blameworthy(requirements: Sequence[Requirement], cases: Columns, best: Columns) -> Array:
    """Return a mask of the cases that miss a condition which the SuT could have met.

    A condition on the impact is excused where `best`, the earliest full braking, misses it too.
    """
    faults = [cases["left_road"] & ~best["left_road"]]
    for requirement in requirements:
        pairs = zip(
            _impact_checks(requirement, cases), _impact_checks(requirement, best), strict=True
        )
        faults += [~own.met & possible.met for own, possible in pairs]
        faults += [~own.met for own in _conduct_checks(requirement, cases)]
    return np.asarray(np.any(faults, axis=0))


def colours(rating: Rating, bands: Sequence[Band], cases: Columns) -> tuple[Array, Array]:
    """Return each case's colour, and the share of its points that the colour earns."""
    lowest = min(rating.colours, key=rating.colours.__getitem__)
    colour = np.full(len(cases["collided"]), lowest, dtype=object)
    for band in reversed(bands):
        fast_enough = cases["initial_speed"] / KPH >= band.from_ego_speed_kph - 1e-6
        colour[np.all([fast_enough, *(check.met for check in checks(band, cases))], axis=0)] = (
            band.colour
        )
    colour[cases["left_road"] | _outran_the_target(cases)] = lowest
    return colour, np.array([rating.colours[name] for name in colour])


def _outran_the_target(cases: Columns) -> Array:
    """Return where the ego escaped a crash by speeding up and crossing in front of the target."""
    sped_up = cases["peak_speed"] > cases["initial_speed"] + ROUNDING
    return np.asarray(cases["passive_collided"] & cases["crossed_first"] & sped_up)
