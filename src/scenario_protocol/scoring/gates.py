"""Reads gates of the form `[scope.]metric OP number`, and holds a run to them.

A gate's text is parsed, and never evaluated as code.
"""

from __future__ import annotations

import math
import operator
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from scenario_protocol.columns import INJURY_RISK, limitable
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.reading.text import choose, count, fold, unknown
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.record import Record
from scenario_protocol.results.rules import Gate
from scenario_protocol.results.span import Span
from scenario_protocol.results.story import describe_blind_activation
from scenario_protocol.scoring.metrics import GATED, METRICS
from scenario_protocol.scoring.scoreboard import Scoreboard
from scenario_protocol.simulation.measures.blind_activation import BLIND_BRAKING

_OPERATORS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_FORM = re.compile(
    r"([^<>=!]+)(<=|>=|==|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)", re.ASCII
)
_OVER_CASES = re.compile(r"(min|max|mean)\s*\((.*)\)", re.IGNORECASE)
_LEVELS = ("protocol", "group", "scenario", "light", "parametrization")
LONGEST_GATE = 500


def parse_gate(text: str, standing: bool = False, protocol: str | None = None) -> Gate:
    text = " ".join(text.replace("≤", "<=").replace("≥", ">=").split())
    try:
        if len(text) > LONGEST_GATE or not (found := _FORM.fullmatch(text)):
            raise ScenarioError(
                "write it as [scope.]metric OP number, such as 'C2C.crash_ratio <= 0.4', "
                f"with a decimal point and one of {' '.join(_OPERATORS)}"
            )
        scope, _, name = found[1].strip().rpartition(".")
        if summed_up := _OVER_CASES.fullmatch(name.strip()):
            metric, over_cases = summed_up[2].strip(), summed_up[1].lower()
        elif (found[4] and fold(name) != fold(INJURY_RISK)) or fold(name) in map(fold, GATED):
            metric, over_cases = choose("metric", name, GATED), None
        else:
            metric, over_cases = name.strip(), "each"
        threshold = float(found[3])
        is_share = over_cases is None and metric.endswith(("_ratio", "_score", "_reduction"))
        is_share |= bool(found[4]) and fold(metric) == fold(INJURY_RISK)
        if found[4]:
            threshold /= 100
        if not math.isfinite(threshold) or (found[4] and not is_share):
            raise ScenarioError(f"{metric} needs a plain, finite number")
        if is_share and threshold > 2:
            raise ScenarioError(f"{metric} is at most 1; did you mean {found[3]}%?")
    except ScenarioError as error:
        raise ScenarioError(f"gate '{text[:LONGEST_GATE]}': {error}") from None
    return Gate(text, scope, metric, found[2], threshold, standing, protocol, over_cases)


def check_metrics(
    gates: Iterable[Gate], items: Sequence[ItemInfo], measures: Sequence[str]
) -> None:
    """Refuse a gate on a column that these items do not have."""
    keys = dict.fromkeys(key for item in items for key in (*item.values, *item.swept))
    for gate in gates:
        if gate.over_cases:
            kind, metrics = ("metric", GATED) if gate.over_cases == "each" else ("column", ())
            with located(f"gate '{gate.text}'"):
                choose(kind, gate.metric, [*metrics, *limitable(measures), *keys])


@dataclass(frozen=True)
class Reading:
    """A gate held against one series: a protocol, a SuT and a parametrization."""

    series: tuple[str, str, str]
    status: Literal["passed", "failed", "left out"]
    value: float = math.nan
    margin: float = math.nan
    """How far the value is on the safe side of the threshold. It is negative on the other."""
    reason: str = ""


@dataclass(frozen=True)
class GateResult:
    gate: Gate
    status: Literal["passed", "failed", "not evaluated"]
    readings: list[Reading] = field(default_factory=list)
    reason: str = ""

    def explain(self) -> list[str]:
        lines = [self.reason] if self.reason else []
        for reading in self.readings:
            found = reading.reason or (
                f"{self.gate.metric} is {shown(reading.value, self.gate.threshold)}, "
                f"threshold {self.gate.operator} {self.gate.threshold:g}, "
                f"margin {reading.margin:+.3g}"
            )
            if reading.status != "passed":
                lines.append(f"{' / '.join(reading.series)}: {found}")
        return lines


def shown(value: float, threshold: float) -> str:
    """Format a value with as many decimals as it takes to tell it from the threshold."""
    decimals = next((n for n in range(3, 12) if round(value, n) != round(threshold, n)), 3)
    return f"{value:.{decimals}f}"


def blind_braking(gates: Sequence[Gate], record: Record) -> dict[str, str]:
    """Return how each SuT braked for nothing, in steps where no gate limits false activations."""
    limited: set[str] = set()
    for gate in gates:
        if gate.metric == "false_activation_ratio" and ">" not in gate.operator:
            with suppress(ScenarioError):  # A bad scope fails that gate itself.
                limited |= {item.id for item in items_in_scope(gate.scope, _planned(gate, record))}
    return {
        result.info.sut: f"it {describe_blind_activation(control)} ({result.info.step})"
        for result in reversed(record.results)
        for control in result.summary.controls
        if control.get("blind_activation") in BLIND_BRAKING and result.info.id not in limited
    }


def _planned(gate: Gate, record: Record) -> list[ItemInfo]:
    scored = (item for item in record.manifest.items if not item.pretest)
    return [item for item in scored if gate.protocol in (None, item.protocol)]


def evaluate(
    gate: Gate, board: Scoreboard, require_all: bool, braked_blindly: Mapping[str, str]
) -> GateResult:
    """Hold each series in the gate's scope to the gate. `braked_blindly` is from
    `blind_braking`.
    """
    manifest, planned = board.record.manifest, _planned(gate, board.record)
    try:
        in_scope = items_in_scope(gate.scope, planned)
    except ScenarioError as error:
        # A rerun of one step may not load the protocol that a standing gate is about.
        excused = gate.standing and not require_all and manifest.rules.by_id
        return GateResult(gate, "not evaluated" if excused else "failed", reason=str(error))
    series: dict[tuple[str, str, str], list[ItemInfo]] = {}
    for item in in_scope:
        series.setdefault(item.series, []).append(item)
    if gate.metric == "points" and not gate.over_cases:
        decisive = [item for item in planned if item.prerequisite and item.series in series]
    else:
        decisive = []
    readings = [
        _read(gate, board, key, items, [item for item in decisive if item.series == key])
        for key, items in series.items()
    ]
    if not (gate.metric in METRICS and METRICS[gate.metric].holds_despite_blind_braking):
        readings = [_unless_blind(reading, braked_blindly) for reading in readings]
    statuses = {reading.status for reading in readings}
    if "failed" in statuses or ("left out" in statuses and (require_all or not gate.standing)):
        return GateResult(gate, "failed", readings)
    return GateResult(gate, "not evaluated" if "left out" in statuses else "passed", readings)


def _unless_blind(reading: Reading, braked_blindly: Mapping[str, str]) -> Reading:
    _, sut, _ = reading.series
    if reading.status != "passed" or sut not in braked_blindly:
        return reading
    reason = (
        f"does not hold, since {braked_blindly[sut]}. Braking for nothing avoids crashes too. Fix "
        "that, or set your own limit with a gate on false_activation_ratio"
    )
    return Reading(reading.series, "failed", reading.value, reason=reason)


def _titles(item: ItemInfo) -> tuple[str, ...]:
    return tuple(getattr(item, level) for level in _LEVELS)


def items_in_scope(scope: str, items: Sequence[ItemInfo]) -> Sequence[ItemInfo]:
    """Return the items that have all names of a scope, such as `C2C.night`. Refuse an empty one."""
    titles = {_titles(item): [fold(title) for title in _titles(item)] for item in items}
    known = set[str]().union(*titles.values())
    words, wanted = scope.split(".") if scope else [], Counter[str]()
    while words:
        # A name may hold dots, so the longest one that exists is taken.
        taken = next((n for n in range(len(words), 0, -1) if fold(".".join(words[:n])) in known), 0)
        if not taken:
            reason = unknown("scope", words[0], (title for names in titles for title in names))
            raise ScenarioError(f"matches nothing: {reason}")
        wanted[fold(".".join(words[:taken]))] += 1
        words = words[taken:]
    titles = {key: names for key, names in titles.items() if wanted <= Counter(names)}
    if not titles:
        raise ScenarioError("matches nothing: no scored step is in its scope")
    _refuse_double_meanings(wanted, titles.values())
    return [item for item in items if _titles(item) in titles]


def _refuse_double_meanings(wanted: Iterable[str], titles: Collection[list[str]]) -> None:
    """Refuse a name that is both a scenario and a wider scope, whose others could hide
    its fault.
    """
    for name in wanted:
        meanings: dict[str, set[str]] = {}
        for names in titles:
            levels = {level for level, title in zip(_LEVELS, names, strict=True) if title == name}
            if (other := meanings.setdefault(names[0], levels)) != levels:
                both = " and a ".join(level for level in _LEVELS if level in levels | other)
                raise ScenarioError(
                    f"is ambiguous: '{name}' names a {both}. Rename one, or write "
                    f"'{name}.{name}' for the steps where it is both"
                )


def _read(
    gate: Gate,
    board: Scoreboard,
    series: tuple[str, str, str],
    items: list[ItemInfo],
    decisive: list[ItemInfo],
) -> Reading:
    """Hold the items of one series to a gate. The `decisive` ones must have results as well."""
    record = board.record
    needed = {item.id for item in (*items, *decisive)}
    results = {item_id: record.get(item_id) for item_id in needed}
    missing = {item_id for item_id, result in results.items() if result is None}
    of = f"of {count(len(needed), 'item')}"
    if errors := sum(bool(result.summary.error) for result in results.values() if result):
        return Reading(series, "failed", reason=f"not evaluated: {errors} {of} ended in an error")
    if lost := missing - set(record.manifest.deselected):
        return Reading(series, "failed", reason=f"not evaluated: {len(lost)} {of} did not finish")
    if missing:
        return Reading(
            series, "left out", reason=f"not evaluated: {len(missing)} {of} not selected"
        )
    if gate.over_cases:
        spans = [
            record.span_of(result, gate.metric) for result in map(record.get, needed) if result
        ]
        value, why = _over_cases(gate, Span.joined(spans))
    else:
        value = board.of_items({item.id for item in items})[gate.metric]
        why = METRICS[gate.metric].why_no_value
    if math.isnan(value):
        return Reading(series, "failed", reason=f"not evaluated: no {gate.metric}, since {why}")
    excess = value - gate.threshold
    margin = -abs(excess) if gate.operator == "==" else excess if ">" in gate.operator else -excess
    holds = _OPERATORS[gate.operator](value, round(gate.threshold, 12))
    return Reading(series, "passed" if holds else "failed", value, margin + 0.0)


def _over_cases(gate: Gate, span: Span) -> tuple[float, str]:
    """Return a column's value for the gate. If that is NaN, the text says why there is none."""
    if span.unknown:
        where = f"{span.unknown:,} of {count(span.cases, 'case')}"
        return math.nan, f"it has no value in {where} (judged ones need --scenario-exhaustive)"
    if math.isinf(span.total if gate.over_cases == "mean" else span.least):
        return math.nan, f"it does not occur in {'some' if span.least < math.inf else 'any'} case"
    if gate.over_cases != "each":
        value = {"min": span.least, "max": span.most, "mean": span.mean}
        return round(value[str(gate.over_cases)], 12), "all weights are zero"
    farthest = max(span.least, span.most, key=lambda extreme: abs(extreme - gate.threshold))
    worst = {">": span.least, "<": span.most, "=": farthest}[gate.operator[0]]
    return round(worst, 12), ""
