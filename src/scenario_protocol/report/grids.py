"""Arranges each scenario's steps as a grid, with speed across and all other keys down."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from scenario_protocol.arrays import KPH
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.scoring.verdict import Verdict

SPEED_BANDS_KPH = (10, 20, 40, 60)
_SIGNS = {
    "avoided": "✓",
    "mitigated": "",
    "aggravated": "+",
    "no_response": "✕",
    "judged": "J",
    "error": "!",
}


class Tile(NamedTuple):
    item: str
    text: str
    look: str
    """The tile's CSS classes."""
    description: str


@dataclass
class Grid:
    axis: str
    columns: list[float | str] = field(default_factory=list)
    rows: dict[tuple[str, str], dict[float | str, Tile]] = field(default_factory=dict)
    """The tiles of each row by their column. A row's key is its values in words, and its SuT."""


def plain(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def name_and_unit(key: str) -> tuple[str, str]:
    """Return a key in words, and the unit that follows a number of it."""
    stem, _, suffix = key.rpartition("_")
    unit = {"kph": " km/h", "percent": "%", "deg": "°"}.get(suffix, "")
    return (stem if unit else key).replace("_", " "), unit


def grid_of(verdict: Verdict, items: list[ItemInfo], changes: dict[str, bool]) -> Grid:
    """Arrange the items of one scenario and parametrization.

    `changes` has the ids of those that differ from the baseline, and whether each is worse.
    """
    keys = dict.fromkeys(key for item in items for key in item.values)
    varying = [key for key in keys if len({item.values.get(key) for item in items}) > 1]
    axis = items[0].ladder_key or next(iter(varying), "")
    # A value that follows from the column, such as a target as fast as the ego, needs no rows.
    columns = {item.values.get(axis, "") for item in items}
    down = [
        key
        for key in varying
        if len({(item.values.get(axis, ""), item.values.get(key)) for item in items}) > len(columns)
    ]
    grid = Grid(",".join(filter(None, name_and_unit(axis))), sorted(columns, key=_rank))
    for item in sorted(
        items, key=lambda info: (info.light, [_rank(info.values.get(key, "")) for key in down])
    ):
        named = [_short(key, item.values[key]) for key in down if key in item.values]
        row = grid.rows.setdefault((", ".join([item.light, *named]), item.sut), {})
        row[item.values.get(axis, "")] = _tile(verdict, item, changes)
    return grid


def _rank(value: float | str) -> tuple[bool, float | str]:
    return isinstance(value, str), value


def _short(key: str, value: float | str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} {plain(value)}{unit}"


def _tile(verdict: Verdict, item: ItemInfo, changes: dict[str, bool]) -> Tile:
    if (result := verdict.record.get(item.id)) is None:
        return Tile(item.id, "·", "missing", "not run")
    summary, status = result.summary, verdict.items[item.id]
    outcome = "error" if summary.error else summary.wording
    speed, text, looks = summary.max_impact_speed / KPH, _SIGNS[outcome], [outcome]
    if summary.collided and outcome != "error":
        looks.append(f"speed{sum(speed >= band for band in SPEED_BANDS_KPH)}")
        ratio = min(
            max(summary.crash_ratio, 0.01),
            0.99 if summary.collided < summary.cases else 1,
        )
        text = f"{ratio:.0%}" if summary.cases > 1 else f"{text}{max(speed, 1):.0f}"
    if status.status == "failed":
        looks.append("failed")
    if item.pretest:
        looks.append("pretest")
    if item.id in changes:
        text += "▲" if changes[item.id] else "▼"
    return Tile(item.id, text, " ".join(looks), status.reason or "avoided")
