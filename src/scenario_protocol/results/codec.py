"""An item's result as Parquet: the one form in which it is stored and sent between processes."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenario_protocol.arrays import Columns, join_columns
from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.simulation.trace import Trace

_KEY = b"scenario_protocol"


def _encode(columns: Columns, header: Any) -> bytes:
    arrays = {
        name: pa.array(column, pa.string() if column.dtype == object else None)
        for name, column in columns.items()
    }
    sink = pa.BufferOutputStream()
    table = pa.table(arrays, metadata={_KEY: json.dumps(header)})
    pq.write_table(table, sink, compression="zstd", write_statistics=False)
    return bytes(sink.getvalue())


def _open(source: bytes | Path) -> Any:
    return pq.ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)


def _columns(file: Any) -> Columns:
    table = file.read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}


def encode_cases(result: ItemResult) -> bytes:
    assert result.cases is not None
    columns = result.info.identity_columns(len(result.cases["case"])) | result.cases
    return _encode(columns, {"info": asdict(result.info), "summary": asdict(result.summary)})


def decode_summary(source: bytes | Path) -> ItemResult:
    with _open(source) as file:
        header = json.loads(file.schema_arrow.metadata[_KEY])
    return ItemResult(ItemInfo(**header["info"]), ItemSummary(**header["summary"]), None, None)


def decode_cases(source: bytes | Path, info: ItemInfo) -> Columns:
    with _open(source) as file:
        columns = _columns(file)
    return {name: each for name, each in columns.items() if name not in info.identity_columns(0)}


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
