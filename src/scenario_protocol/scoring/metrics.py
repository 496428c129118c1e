"""Declares each metric once, for gates, `results.scores()` and the reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns


@dataclass(frozen=True)
class Reduction:
    """How to work out a score, which is the share of the passive car's harm that the SuT
    removes.
    """

    tally: str
    """The name of the tally that holds the harm. The passive car's has `passive_` in front."""
    by_harm: bool = True
    """Whether a scenario counts by its weight times the passive car's harm, or by weight alone."""


@dataclass(frozen=True)
class Metric:
    name: str
    value: Reduction | Callable[[Columns], Array]
    """A score's reduction, or a function of the weighted totals of the tallies. NaN is no value."""
    _: KW_ONLY
    why_no_value: str = "nothing in its scope measures it"
    can_be_gated: bool = True
    is_about_crashes: bool = False
    """Whether the worst crash is the best explanation for a failed gate on this metric."""
    holds_despite_blind_braking: bool = False
    title: str = ""
    """The heading under which `compare` shows the metric. Without one, it is not shown."""
    higher_is_better: bool = False


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide two arrays, and give NaN where the denominator is not above zero."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def _share(part: str, whole: str, unit: float = 1.0) -> Callable[[Columns], Array]:
    return lambda total: ratio(total[part], total[whole]) / unit


def _highest(name: str) -> Callable[[Columns], Array]:
    return lambda total: np.where(total[name] < 0, np.nan, total[name])


def _score(name: str, reduction: Reduction, title: str, why_no_value: str) -> Metric:
    return Metric(
        name,
        reduction,
        why_no_value=f"{why_no_value}, or all weights are zero",
        is_about_crashes=True,
        title=title,
        higher_is_better=True,
    )


def _of_realism(name: str, value: Callable[[Columns], Array]) -> Metric:
    why = "it needs --scenario-realism, and cases of at least 3 s"
    return Metric(name, value, why_no_value=why, holds_despite_blind_braking=True)


_NO_CRASH = "the passive car never collides here"
_DECLARED = (
    Metric("crash_ratio", _share("collided", "cases"), is_about_crashes=True, title="crash ratio"),
    Metric(
        "mean_impact_speed_kph",
        _share("impact_speed", "cases", KPH),
        is_about_crashes=True,
        title="mean km/h",
    ),
    Metric(
        "max_impact_speed_kph", lambda total: total["max_impact_speed"] / KPH, is_about_crashes=True
    ),
    _score("frequency_score", Reduction("collided", by_harm=False), "frequency score", _NO_CRASH),
    _score("mitigation_power_score", Reduction("energy"), "mitigation power", _NO_CRASH),
    _score(
        "injury_reduction",
        Reduction("injury"),
        "injury reduction",
        "the passive car has no injury_risk here",
    ),
    Metric("mean_crash_speed_kph", _share("impact_speed", "collided", KPH), can_be_gated=False),
    Metric(
        "false_activation_ratio",
        _share("false_activations", "harmless"),
        holds_despite_blind_braking=True,
    ),
    Metric("late_contact_ratio", _share("late_contacts", "cases")),
    Metric(
        "points",
        lambda total: np.where(total["max_points"] > 0, total["points"], np.nan),
        why_no_value="the protocol rates nothing here",
        higher_is_better=True,
    ),
    _of_realism("target_realism", _highest("target_realism")),
    _of_realism("ego_realism", _highest("ego_realism")),
    _of_realism("implausible_ratio", _share("implausible", "realism_rated")),
)
METRICS = {metric.name: metric for metric in _DECLARED}
GATED = tuple(metric.name for metric in _DECLARED if metric.can_be_gated)
REDUCTIONS = {
    metric.name: metric.value for metric in _DECLARED if isinstance(metric.value, Reduction)
}
"""The metrics that are scores, by name. Each has a spread, and with repetitions an interval."""
PAPERS_SCORES = ("frequency_score", "mitigation_power_score")
