"""What crosses between xdist's processes. All of it is text, which any report can carry."""

from __future__ import annotations

import json
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass, field
from typing import Any

from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary


@dataclass
class Earlier:
    """The run that is being resumed."""

    provenance: dict[str, Any] | None = None
    results: dict[str, ItemResult] = field(default_factory=dict)

    def encode(self) -> str:
        results = [[asdict(each.info), asdict(each.summary)] for each in self.results.values()]
        return json.dumps([self.provenance, results])

    @classmethod
    def decode(cls, text: str) -> Earlier:
        provenance, pairs = json.loads(text)
        results = (
            ItemResult(ItemInfo(**info), ItemSummary(**summary), None, None)
            for info, summary in pairs
        )
        return cls(provenance, {each.info.id: each for each in results})


def encode_result(result: ItemResult) -> list[str]:
    from scenario_protocol.results import codec  # pyarrow is slow to import

    traces = codec.encode_traces(result.traces) if result.traces else b""
    return [b64encode(each).decode() for each in (codec.encode_cases(result), traces)]


def decode_result(parts: list[str]) -> ItemResult:
    from scenario_protocol.results import codec

    cases, traces = map(b64decode, parts)
    result = codec.decode_summary(cases)
    result.cases = codec.decode_cases(cases, result.info)
    result.traces = codec.decode_traces(traces) if traces else {}
    return result
