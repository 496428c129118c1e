"""Counts and ranks a table's crashes by type, whether people or a classifier gave the types."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenario_protocol import ScenarioError
from scenario_protocol.arrays import Array
from scenario_protocol.errors import located
from scenario_protocol.reading.cells import column_key
from scenario_protocol.reading.sheets import Row, open_long_sheet
from scenario_protocol.reading.text import choose, count, fold
from scenario_protocol_accidents.catalogue import correction
from scenario_protocol_accidents.catalogue.cataloguing import (
    REMARK,
    SOURCE,
    TYPE,
    Source,
    warning_of_unfamiliar,
)
from scenario_protocol_accidents.catalogue.model import CatalogueModel
from scenario_protocol_accidents.crash_types import CRASH_TYPES, FINER_TYPES, UNKNOWN

DRAWS, FEW_REPORTS = 400, 2000
USUAL_NIGHT_SHARE = 0.34
"""The share of night crashes in NHTSA's CISS. It is assumed where a table gives no light."""
_USUAL = (TYPE, "frequency", "severity")
_ANSWERS = (*CRASH_TYPES, UNKNOWN)
_BY_FOLDED = {fold(name): at for at, name in enumerate(_ANSWERS)}
_LIGHTS = {"day": "day", "dawn": "day", "dusk": "day", "night": "night", "dark": "night"}
"""A cell of the column `light` means day or night if it begins with one of these words."""
CRASHES, SQUARES, WITH_SEVERITY, HARM, BY_DAY, AT_NIGHT = range(6)
"""The rows of an array of sums, (6, answers), whose columns are `_ANSWERS`.

In order, they sum the frequency, its square, the frequency of the crashes that have a severity, the
harm, the harm by day and the harm at night. Harm is frequency × severity.
"""


class TypeCount(NamedTuple):
    crash_type: str
    frequency: float
    low: float
    high: float
    """`low` and `high` bound the frequency's 95% interval.

    Both are NaN if the table does not say how many reports the frequency rests on.
    """
    share: float
    """This type's share of the relevance, which is frequency × severity, of all types."""
    severity: float
    """The mean severity of a crash, in the table's own unit."""
    night_share: float
    """The share of this type's relevance that falls at night."""


class CrashCounts(NamedTuple):
    ranked: list[TypeCount]
    """The types that occur, with the most relevant first."""
    notes: list[str]
    is_corrected: bool
    """Whether a classifier gave any types, so that its confusions were corrected for."""


def count_crashes(
    path: Path,
    type_column: str | None = None,
    frequency: str | None = None,
    severity: str | None = None,
    model_path: Path | None = None,
) -> CrashCounts:
    """Rank the crash types in the table at `path` by frequency × severity.

    `type_column`, `frequency` and `severity` name columns, where these do not have their usual
    names. Without a column of frequency or severity, that value is 1 in each row. Types that a
    classifier gave are corrected with the model at `model_path`, by default the bundled one.
    """
    sums, has_frequency, notes = _add_up(path, type_column or TYPE, frequency, severity)
    by_people = sums.pop("", np.zeros((6, len(_ANSWERS))))
    if unread := by_people[CRASHES, -1]:
        notes.append(f"Left out, since they have no type: {unread:,.0f} of the crashes.")
    generator = np.random.default_rng(0)
    totals, draws = _with_all_harm(by_people)[:, :-1], _resampled(by_people, generator)[:, :-1]
    if has_frequency and totals[CRASHES].any():
        # No interval is known, since a row may be one sampled crash or the sum of thousands.
        draws *= math.nan
    for written, answers in sums.items():
        model = CatalogueModel.load(model_path)
        min_confidence = _threshold(path, written, model)
        with located(str(path)):
            more, drawn = _corrected(answers, model, min_confidence, generator)
        totals, draws = totals + more, draws + drawn
        notes += _notes_on_correction(answers[CRASHES], model, min_confidence)
    if not totals[HARM].any():
        raise ScenarioError(f"{path}: no crash has a type, and a frequency and severity above zero")
    return CrashCounts(_ranked(_in_finer_types(totals), _in_finer_types(draws)), notes, bool(sums))


def _add_up(path: Path, *columns: str | None) -> tuple[dict[str, Array], bool, list[str]]:
    """Return the table's sums, whether it has a column of frequency, and notes for the user.

    There is an array of sums, (6, answers), for each text in the column `catalogued_by`. The empty
    text stands for types that people gave. `columns` names those of type, frequency and severity.
    """
    named = [column_key(title) if title else None for title in columns]
    kind, frequency, severity = (given or usual for given, usual in zip(named, _USUAL, strict=True))
    sums: dict[str, Array] = defaultdict(lambda: np.zeros((6, len(_ANSWERS))))
    remarks, odd_lights = Counter[str](), 0
    with open_long_sheet(path, list(filter(None, named))) as sheet:
        has_frequency, has_severity = frequency in sheet.keys, severity in sheet.keys
        for row in sheet:
            weight = row.required(frequency, 0) if has_frequency else 1.0
            given = row.number(severity, 0) if has_severity else 1.0
            harm, light = weight * (given or 0), _light(row)
            values = weight, weight**2, weight * (given is not None), harm
            by_light = harm * (light == "day"), harm * (light == "night")
            source = row.text(SOURCE) if kind == TYPE else ""
            sums[source][:, _answer(row, kind)] += (*values, *by_light)
            remarks[row.text(REMARK) if kind == TYPE else ""] += 1
            odd_lights += light is None and row.has("light")
    missing = sum(
        (of_source[CRASHES] - of_source[WITH_SEVERITY]).sum() for of_source in sums.values()
    )
    notes = {
        "There is no column of frequency, so each row is one crash.": not has_frequency,
        "There is no column of severity, so each crash counts the same.": not has_severity,
        f"Without a severity, and given a mean: {missing:,.0f} of the crashes.": missing,
        f"The light is neither day nor night in {count(odd_lights, 'row')}.": odd_lights,
    }
    said = [text for text, applies in notes.items() if applies]
    return sums, has_frequency, [*sheet.notes, *said, *warning_of_unfamiliar(remarks)]


def _answer(row: Row, column: str) -> int:
    """Return the index in `_ANSWERS` of the row's crash type. An empty cell is `unknown`."""
    name = row.text(column) if row.has(column) else UNKNOWN
    if fold(name) not in _BY_FOLDED:
        with located(row.place):
            choose("crash type", name, _ANSWERS)
    return _BY_FOLDED[fold(name)]


def _light(row: Row) -> str | None:
    text = row.text("light").casefold()
    return next((light for start, light in _LIGHTS.items() if text.startswith(start)), None)


def _with_all_harm(sums: Array) -> Array:
    """Return a copy of the sums, (6, answers), whose harm includes crashes without a severity.

    Such a crash gets the mean severity of its answer, or if there is none, that of all crashes.
    """
    known, sums = sums[WITH_SEVERITY], sums.copy()
    overall = sums[HARM].sum() / (known.sum() or 1)
    sums[HARM] = sums[CRASHES] * np.where(
        known > 0, sums[HARM] / np.where(known, known, 1), overall
    )
    return sums


def _resampled(sums: Array, generator: np.random.Generator) -> Array:
    """Draw frequencies, (draws, answers), with a weighted Poisson count's mean and variance."""
    scale = sums[SQUARES] / np.maximum(sums[CRASHES], 1e-300)
    return generator.gamma(sums[CRASHES] / np.maximum(scale, 1e-300), scale, (DRAWS, len(scale)))


def _threshold(path: Path, written: str, model: CatalogueModel) -> float:
    """Return the least confidence that a `catalogued_by` cell states, if it names this model."""
    source = Source.parse(written)
    if source is None or source.digest != model.digest:
        raise ScenarioError(
            f"{path}: was catalogued by '{written}', and not by model {model.digest}. Give the "
            "model that was used as --model"
        )
    return source.min_confidence


def _notes_on_correction(
    answers: Array, model: CatalogueModel, min_confidence: float
) -> Iterator[str]:
    if (reports := model.held_out.shape[1]) < FEW_REPORTS:
        yield (
            f"Warning: the model learned from only {reports:,} reports, so the counts lean toward "
            "the shares that those had. Mind the intervals."
        )
    if answers[-1]:
        share = answers[-1] / answers.sum()
        yield f"{share:.0%} are unknown, and go to the types that the model is often unsure of."
        if min_confidence > (surest := model.facts["keyword_confidence"]):
            yield (
                f"Warning: above a --min-confidence of {surest:.2f}, pedestrians and cyclists are "
                "unknown too, and are counted as other crashes."
            )


def _corrected(
    sums: Array, model: CatalogueModel, min_confidence: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Correct the sums of a model's answers, (6, answers), for its confusions.

    Return the sums by true type, (6, types), and draws of the frequencies, (draws, types).
    """
    known = [_ANSWERS.index(name) for name in (*model.types, UNKNOWN)]
    if strays := [_ANSWERS[at] for at in np.flatnonzero(sums[CRASHES]) if at not in known]:
        raise ScenarioError(
            f"the model never answers '{strays[0]}'. Empty {SOURCE} in each row that you "
            "have checked"
        )
    confusions = model.confusions(min_confidence)
    totals, draws = np.zeros((len(sums), len(CRASH_TYPES))), np.zeros((DRAWS, len(CRASH_TYPES)))
    answers = _with_all_harm(sums)[:, known]
    totals[:, known[:-1]] = correction.corrected(answers, confusions)
    draws[:, known[:-1]] = correction.drawn(
        _resampled(sums, generator)[:, known], confusions, generator
    )
    return totals, draws


def _in_finer_types(values: Array) -> Array:
    """Split the values of `pedestrian` and `cyclist` among their finer types, by NHTSA's shares.

    The shape is (rows, types), with the columns in the order of `CRASH_TYPES`.
    """
    values = values.copy()
    for coarse, shares in FINER_TYPES.items():
        at = CRASH_TYPES.index(coarse)
        for name, share in shares.items():
            values[:, CRASH_TYPES.index(name)] += values[:, at] * share / sum(shares.values())
        values[:, at] = 0
    return values


def _ranked(totals: Array, draws: Array) -> list[TypeCount]:
    """Rank the types, from their sums, (6, types), and draws of frequencies, (draws, types)."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    ranked = []
    for at in np.flatnonzero(totals[CRASHES] > 1e-6 * totals[CRASHES].sum()):
        frequency, harm, by_day, at_night = totals[[CRASHES, HARM, BY_DAY, AT_NIGHT], at].tolist()
        unstated = max(harm - by_day - at_night, 0)
        night_share = (at_night + USUAL_NIGHT_SHARE * unstated) / (
            by_day + at_night + unstated or 1
        )
        share = harm / totals[HARM].sum()
        bounds = float(np.minimum(low[at], frequency)), float(np.maximum(high[at], frequency))
        ranked.append(
            TypeCount(CRASH_TYPES[at], frequency, *bounds, share, harm / frequency, night_share)
        )
    return sorted(ranked, key=lambda type_count: (-type_count.share, type_count.crash_type))
