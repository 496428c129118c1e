"""Encodes what crosses between xdist's processes as text, which any report can carry."""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from dataclasses import asdict

from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.results.mixing import EarlierRun
from scenario_protocol.results.provenance import Provenance

USAGE_ERROR_ID = "scenario-protocol"
"""A worker cannot raise a usage error, so it reports a failed collection under this id."""


def encode_earlier(earlier: EarlierRun) -> str:
    results = [[asdict(result.info), asdict(result.summary)] for result in earlier.results]
    return json.dumps(
        [
            earlier.provenance and earlier.provenance.to_json(),
            earlier.runs,
            results,
            earlier.directory,
        ]
    )


def decode_earlier(text: str) -> EarlierRun:
    provenance, runs, pairs, directory = json.loads(text)
    results = [
        ItemResult(ItemInfo(**info), ItemSummary(**summary), None, None) for info, summary in pairs
    ]
    return EarlierRun(
        provenance and Provenance.model_validate(provenance), runs, results, directory
    )


def encode_result(result: ItemResult) -> list[str]:
    from scenario_protocol.results import codec  # pyarrow is slow to import

    traces = codec.encode_traces(result.traces) if result.traces else b""
    return [b64encode(encoded).decode() for encoded in (codec.encode_cases(result), traces)]


def decode_result(parts: list[str]) -> ItemResult:
    from scenario_protocol.results import codec

    cases, traces = map(b64decode, parts)
    result = codec.decode_summary(cases)
    result.cases = codec.decode_cases(cases, result.info)
    result.traces = codec.decode_traces(traces) if traces else {}
    return result
