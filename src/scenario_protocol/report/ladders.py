"""The points of a scenario's plot: impact speed over its ladder, for each SuT and light."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns
from scenario_protocol.report.grids import name_and_unit
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.record import Record

MOST_POINTS = 24
"""If a plot has more values than this, neighbouring ones share a point."""
_EGO_SPEED = "initial_speed"


def ladder_plot(record: Record, results: Sequence[ItemResult]) -> dict[str, Any]:
    """Return the plot's data for the results of one scenario and parametrization, in km/h.

    A point is the hardest impact among the cases at its place, and names that case's item. Where
    one of them ended in an error, the point has no speed.
    """
    tables = [record.cases_of(result) for result in results]
    key = _axis(results, tables)
    places = _thinned([_values(table, key) for table in tables])
    lights: dict[str, dict[str, Any]] = {}
    for result, table, at in zip(results, tables, places, strict=True):
        panel = lights.setdefault(result.info.light, {"passive": {}, "suts": {}})
        points = panel["suts"].setdefault(result.info.sut, {})
        own, passive = (
            np.nan_to_num(table[name]) / KPH for name in ("impact_speed", "passive_impact_speed")
        )
        own[table["outcome"] == "error"] = np.inf
        for x in np.unique(at[np.isfinite(at)]).tolist():
            worst = np.flatnonzero(at == x)[own[at == x].argmax()]
            found = float(own[worst]), table["outcome"][worst] == "judged", result.info.id
            points[x] = max(points.get(x, found), found, key=lambda point: point[0])
            panel["passive"][x] = max(panel["passive"].get(x, 0), float(passive[at == x].max()))
    name, unit = name_and_unit("ego_speed_kph" if key == _EGO_SPEED else key)
    return {
        "axis": f"{name}, {unit.strip()}" if unit else name,
        "lights": {
            light: {
                "passive": [
                    {"x": x, "y": round(y, 1)} for x, y in sorted(panel["passive"].items())
                ],
                "suts": [
                    {
                        "sut": sut,
                        "points": [_point(x, *point) for x, point in sorted(points.items())],
                    }
                    for sut, points in panel["suts"].items()
                ],
            }
            for light, panel in sorted(lights.items())
        },
    }


def _point(x: float, speed: float, judged: bool, item: str) -> dict[str, Any]:
    return {
        "x": x,
        "y": round(speed, 1) if speed < np.inf else None,
        "judged": judged,
        "item": item,
    }


def _values(table: Columns, key: str) -> Array:
    """Return a key's value in each case, which is NaN if the table has no such numbers."""
    if key not in table or table[key].dtype == object:
        return np.full(len(table["case"]), np.nan)
    return (table[key] / KPH).round(1) if key == _EGO_SPEED else table[key].astype(float)


def _axis(results: Sequence[ItemResult], tables: Sequence[Columns]) -> str:
    """Choose the key to plot over: the ladder's, or the ego's speed, or the first that varies."""
    infos = [result.info for result in results]
    keys = [
        *(info.ladder_key for info in infos if info.ladder_key),
        *(key for info in infos for key in (*info.values, *info.swept) if key == "ego_speed_kph"),
        _EGO_SPEED,
        *(key for info in infos for key in (*info.values, *info.swept)),
    ]
    for key in dict.fromkeys(keys):
        values = np.concatenate([_values(table, key) for table in tables])
        if np.isfinite(values).all() and np.ptp(values) > 0:
            return key
    return _EGO_SPEED


def _thinned(places: list[Array]) -> list[Array]:
    distinct = np.unique(np.concatenate(places))
    if len(distinct := distinct[np.isfinite(distinct)]) <= MOST_POINTS:
        return places
    width = np.ptp(distinct) / (MOST_POINTS - 1)
    return [
        (distinct[0] + ((values - distinct[0]) / width).round() * width).round(3)
        for values in places
    ]
