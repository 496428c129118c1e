"""Packs traces for the page: thinned out, rounded and compressed, each on its own."""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

import numpy as np

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.execution.simulator import REPLAYED_CASES
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.record import Record
from scenario_protocol.results.story import tell
from scenario_protocol.simulation.measures.trace import SIGNAL_PREFIX, Trace

FRAME_TIME = 0.04
MOST_FRAMES = 500
BUDGET_BYTES = 6_000_000
_STEERING = ("steering", "steering_command", "yaw_rate")
ABSENT = -9999
"""Stands for NaN and infinity, in hundredths."""


def pack_replays(record: Record, failed: set[str]) -> dict[str, str]:
    """By item id. Past the budget, the steps that passed without contact are left out first."""
    ranked = sorted(
        record.results, key=lambda each: (each.info.id not in failed, not each.summary.collided)
    )
    packed, room = {}, BUDGET_BYTES
    for result in ranked:
        if room > 0 and (traces := record.traces_of(result)):
            text = json.dumps(_replays(record, result, traces), separators=(",", ":"))
            packed[result.info.id] = base64.b64encode(zlib.compress(text.encode())).decode()
            room -= len(packed[result.info.id])
    return packed


def _replays(record: Record, result: ItemResult, traces: dict[int, Trace]) -> list[dict[str, Any]]:
    cases = record.cases_of(result)
    harm = np.where(cases["collided"], cases["impact_speed"], -np.nan_to_num(cases["min_distance"]))
    replays = []
    for case in sorted(traces, key=lambda each: -harm[each])[:REPLAYED_CASES]:
        row = {name: column.item(case) for name, column in cases.items()}
        swept = [
            f"{key} {row[key] if isinstance(row[key], str) else format(row[key], '.3g')}"
            for key in result.info.swept
            if row[key] == row[key]  # An empty cell of a table is NaN.
        ]
        outcome = f"{row['impact_speed'] / KPH:.1f} km/h" if row["collided"] else row["outcome"]
        events = {
            "detection": "detection_time",
            "warning": "warning_time",
            "braking": "brake_time",
            "contact": "collision_time",
        }
        replays.append(
            {
                "title": f"case {case}: {', '.join([*swept, outcome])}",
                "story": [] if row["outcome"] == "error" else tell(row),
                "events": {
                    name: row[column] for name, column in events.items() if np.isfinite(row[column])
                },
                "users": traces[case].road_users,
                **_series(traces[case]),
            }
        )
    return replays


def _series(trace: Trace) -> dict[str, Any]:
    """Columns as differences of whole numbers, which compress well, and signals of any size."""
    time = trace.columns["time"]
    spacing = max(FRAME_TIME, time[-1] / MOST_FRAMES)
    frames = np.union1d(
        np.searchsorted(time, np.arange(0, time[-1], spacing) - 1e-6), [len(time) - 1]
    )
    names = [name for name in trace.columns if not name.startswith((SIGNAL_PREFIX, *_STEERING))]
    scales = [[1000 if name == "time" or name.endswith("heading") else 100] for name in names]
    scaled = np.array([trace.columns[name][frames] for name in names], float) * scales
    whole = np.where(abs(scaled) < 1e9, scaled, ABSENT).round().astype(np.int64)

    def rounded(values: Array) -> list[float | None]:
        return [
            float(f"{each:.4g}") if abs(each) < 1e300 else None for each in values[frames].tolist()
        ]

    optional = {name: values for name, values in trace.columns.items() if name not in names}
    return {
        "series": dict(zip(names, np.diff(whole, prepend=0).tolist(), strict=True)),
        "steering": {
            name: rounded(np.degrees(optional[name])) for name in _STEERING if name in optional
        },
        "signals": {
            name.removeprefix(SIGNAL_PREFIX): rounded(values)
            for name, values in optional.items()
            if name not in _STEERING
        },
    }
