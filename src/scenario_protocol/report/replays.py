"""Packs each item's traces for the page: thinned out, rounded and compressed."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.causes.crashes import Crash, replayed_cases
from scenario_protocol.causes.naming import Cause, cause_of
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.record import Record
from scenario_protocol.results.story import tell
from scenario_protocol.simulation.measures.trace import SIGNAL_PREFIX, Trace
from scenario_protocol.sut.equipment import Sensor

FRAME_TIME = 0.04
MOST_FRAMES = 500
BUDGET_BYTES = 6_000_000
_STEERING = ("steering", "steering_command", "yaw_rate")
_EVENTS = {
    "detection": "detection_time",
    "warning": "warning_time",
    "braking": "brake_time",
    "contact": "collision_time",
}
_SENSOR_FIELDS = (
    "x",
    "y",
    "z",
    "yaw_deg",
    "field_of_view_deg",
    "full_range_size",
    "min_size",
    "sees_through",
)
ABSENT = -9999
"""This number stands for NaN and infinity among a replay's whole numbers."""


def pack_replays(record: Record, failed: set[str], crashes: Sequence[Crash]) -> dict[str, str]:
    """Return the packed replays by item id. Failures get room first, and then the hardest
    crashes.
    """
    ranked = sorted(
        record.results,
        key=lambda result: (result.info.id not in failed, -result.summary.max_impact_speed),
    )
    known = {(crash.info.id, crash.case): crash.cause for crash in crashes}
    packed, room = {}, BUDGET_BYTES
    for result in ranked:
        if room > 0 and (traces := record.traces_of(result)):
            replays = [
                _replay(record, result, case, row, traces[case], known.get((result.info.id, case)))
                for case, row in replayed_cases(record.cases_of(result), traces)
            ]
            text = json.dumps(replays, separators=(",", ":"))
            packed[result.info.id] = base64.b64encode(zlib.compress(text.encode())).decode()
            room -= len(packed[result.info.id])
    return packed


def _replay(
    record: Record,
    result: ItemResult,
    case: int,
    row: dict[str, Any],
    trace: Trace,
    cause: Cause | None,
) -> dict[str, Any]:
    info = result.info
    swept = [
        f"{key} {row[key] if isinstance(row[key], str) else format(row[key], '.3g')}"
        for key in info.swept
        if row[key] == row[key]  # An empty cell of a table is NaN.
    ]
    provenance = record.manifest.provenance
    outcome = f"{row['impact_speed'] / KPH:.1f} km/h" if row["collided"] else row["outcome"]
    return {
        "case": case,
        "title": f"case {case}: {', '.join([*swept, outcome])}",
        "outcome": f"hit at {outcome}" if row["collided"] else outcome,
        "cause": (cause or cause_of(provenance, result, row, trace)) if row["collided"] else None,
        "story": [] if row["outcome"] == "error" else tell(row),
        "events": {name: row[key] for name, key in _EVENTS.items() if np.isfinite(row[key])},
        "users": trace.road_users,
        "sensors": [_drawn(sensor, info) for sensor in provenance.equipment_of(info, row)[0]],
        **_series(trace),
    }


def _drawn(sensor: Sensor, info: ItemInfo) -> dict[str, Any]:
    at_night = info.light == "night" and sensor.night_range is not None
    reach = float(sensor.night_range if at_night else sensor.range)  # type: ignore[arg-type]
    fields = {name: float(getattr(sensor, name)) for name in _SENSOR_FIELDS}
    return fields | {"range": None if math.isinf(reach) else reach}


def _series(trace: Trace) -> dict[str, Any]:
    """Return a trace's columns for the page, most as differences of whole numbers.

    Those compress well. Steering and signals can have any size, so they keep four digits instead.
    """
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
            float(f"{value:.4g}") if abs(value) < 1e300 else None
            for value in values[frames].tolist()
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
