"""Writes and reads an item's result as Parquet, the form for storing it and for sending it."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenario_protocol.arrays import Columns, join_columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.results.tally import TALLIES
from scenario_protocol.simulation.measures.trace import Trace

_KEY = b"scenario_protocol"


def _encode(columns: Columns, header: Any) -> bytes:
    arrays = {
        name: pa.array(column, pa.string() if column.dtype == object else None)
        for name, column in columns.items()
    }
    sink = pa.BufferOutputStream()
    table = pa.table(arrays, metadata={_KEY: json.dumps(header)})
    # For a few rows, packing takes longer than all else and makes the file no smaller.
    packed = len(table) > 20
    pq.write_table(
        table,
        sink,
        compression="zstd" if packed else "none",
        use_dictionary=packed,
        write_statistics=False,
    )
    return bytes(sink.getvalue())


def _open(source: bytes | Path) -> Any:
    return pq.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)


def _columns(file: Any) -> Columns:
    table = file.read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}


def encode_cases(result: ItemResult, run: str = "") -> bytes:
    assert result.cases is not None
    columns = result.info.identity_columns(len(result.cases["case"])) | result.cases
    header = {"info": asdict(result.info), "summary": asdict(result.summary), "run": run}
    return _encode(columns, header)


def decode_summary(source: bytes | Path, runs: list[str] | None = None) -> ItemResult:
    """Read a result without its cases. It is refused unless a run among `runs` wrote it."""
    with _open(source) as file:
        header = json.loads(file.schema_arrow.metadata[_KEY])
    if runs is not None and header.get("run") not in runs:
        raise ScenarioError(
            f"{source!s}: was written by another run than summary.json. Give each run a directory "
            "of its own, and join shards with 'scenario-protocol merge'"
        )
    summary = _upgraded(header["summary"]) if "control" in header["summary"] else header["summary"]
    rows = len(summary["tallies"]["cases"])
    for tally in TALLIES:
        summary["tallies"].setdefault(tally.name, [tally.if_not_stored] * rows)
    return ItemResult(ItemInfo(**header["info"]), ItemSummary(**summary), None, None)


def _upgraded(summary: dict[str, Any]) -> dict[str, Any]:
    """Convert a summary of format 1, which had one control run and no late contacts."""
    control, tallies = summary.pop("control"), summary["tallies"]
    responded = summary["outcome"] in ("avoided", "mitigated")
    return summary | {
        "controls": [{"target": "absent"} | control] if control else [],
        "misjudged": summary["cases"] if summary["judged_by"] and responded else 0,
        "tallies": tallies | {"run_share": tallies["cases"]},
    }


def decode_cases(source: bytes | Path, info: ItemInfo) -> Columns:
    with _open(source) as file:
        columns = _columns(file)
    return {
        name: values for name, values in columns.items() if name not in info.identity_columns(0)
    }


def encode_traces(traces: dict[int, Trace]) -> bytes:
    tables = [
        {"case": np.full(len(trace.columns["time"]), case)} | trace.columns
        for case, trace in traces.items()
    ]
    header = {case: [list(trace.columns), trace.road_users] for case, trace in traces.items()}
    return _encode(join_columns(tables), header)


def decode_traces(source: bytes | Path) -> dict[int, Trace]:
    with _open(source) as file:
        columns, header = _columns(file), json.loads(file.schema_arrow.metadata[_KEY])
    return {
        int(case): Trace(
            {name: columns[name][columns["case"] == int(case)] for name in names}, users
        )
        for case, (names, users) in header.items()
    }
