"""When stored results may stand beside others: in a resumed run, and in merged shards."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.provenance import differences
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.simulation.controllers.inputs import UNREADABLE, digest_of

_OF_THE_MOMENT = ("started", "machine", "state_hash", "unreadable", "environment_hash")


@dataclass
class EarlierRun:
    """The run that is being resumed, if any."""

    provenance: dict[str, Any] | None = None
    runs: list[str] = field(default_factory=list)
    results: list[ItemResult] = field(default_factory=list)

    @classmethod
    def stored_in(cls, directory: Path) -> EarlierRun:
        if (record := Record.open(directory)) is None:
            return cls()
        return cls(record.manifest.provenance, record.manifest.runs, record.results)

    def hand_over(self, manifest: Manifest, directory: object) -> dict[str, ItemResult]:
        """The results to reuse, by id. The manifest is told of them, and of those that are not."""
        if self.provenance is None:
            return {}
        if changed := _differences(self.provenance, manifest.provenance):
            raise ScenarioError(
                f"cannot resume {directory}: it was made with other settings or another "
                f"controller.{changed}\nRun without resuming to replace it, or choose another "
                "directory."
            )
        reused: dict[str, ItemResult] = {}
        for name, now in manifest.provenance["suts"].items():
            results = [each for each in self.results if each.info.sut == name]
            doubt = _doubt(self.provenance["suts"][name], now, results) if results else ""
            for other, described in (manifest.provenance["references"] or {}).items():
                if why := _doubt(self.provenance["references"][other], described, []):
                    doubt = doubt or f"as to its reference {other}, {why}"
            if results and doubt:
                manifest.notes.append(f"No result of {name} was reused: {doubt}.")
            else:
                reused |= {each.info.id: each for each in _without_errors(results)}
        manifest.reused = list(reused)
        manifest.runs = [*self.runs, *manifest.runs] if reused else manifest.runs
        return reused


def _differences(before: dict[str, Any], now: dict[str, Any]) -> str:
    def decisive(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: decisive(each) for key, each in value.items() if key not in _OF_THE_MOMENT}

    return "".join(f"\n  {each}" for each in differences(decisive(before), decisive(now))[:10])


def _doubt(before: dict[str, Any], now: dict[str, Any], results: list[ItemResult]) -> str:
    """Why a SuT of unchanged source may yet have changed."""
    if before["state_hash"] != now["state_hash"]:
        return "the values that its controller is made from have changed"
    if before["environment_hash"] != now["environment_hash"]:
        return "its files have moved, or the installed packages have changed"
    hidden = [f"it holds a {now['unreadable']}"] if now["unreadable"] else []
    for what, digest in _inputs(results):
        if what.startswith(UNREADABLE):
            hidden.append(what)
        elif digest_of(what) != digest:
            return f"{what}, which it reads, has changed"
    if hidden and now["version"] is None:
        return f"{hidden[0]}, so a change would not show. Give the Sut a version to vouch for it"
    return ""


def _inputs(results: Iterable[ItemResult]) -> list[tuple[str, str]]:
    return sorted({pair for each in results for pair in each.summary.inputs.items()})


def _without_errors(results: list[ItemResult]) -> list[ItemResult]:
    """Nor the ladders that an error may have kept from being judged."""
    doubtful = {(each.info.series, each.info.scenario) for each in results if each.summary.error}
    return [
        each
        for each in results
        if not each.summary.error
        and not (each.info.ladder and (each.info.series, each.info.scenario) in doubtful)
    ]


def merge_shards(shards: Sequence[Record]) -> tuple[Manifest, dict[str, Record]]:
    """The manifest of the whole run, and the shard that holds each item."""
    first, holders = shards[0], dict[str, Record]()
    for shard in shards:
        if changed := _disagreement(first, shard):
            raise ScenarioError(f"{shard} is no shard of the same run as {first}:{changed}")
        for result in shard.results:
            holder = holders.setdefault(result.info.id, shard)
            twin = holder.get(result.info.id)
            if twin is not None and twin.summary.tallies != result.summary.tallies:
                raise ScenarioError(f"{holder} and {shard} disagree about {result.info.id}")
    for name in first.manifest.provenance["suts"]:
        results = (each for shard in shards for each in shard.results if each.info.sut == name)
        read = [what for what, _ in _inputs(results)]
        if twice := [what for what in read if read.count(what) > 1]:
            raise ScenarioError(f"{twice[0]}, which {name} reads, differs between the shards")
    manifests = [shard.manifest for shard in shards]
    merged = replace(
        first.manifest,
        deselected=[],
        excused=sorted({item for each in manifests for item in each.excused}),
        notes=list(dict.fromkeys(note for each in manifests for note in each.notes)),
        reused=[item for each in manifests for item in each.reused],
    )
    return merged, holders


def _disagreement(first: Record, other: Record) -> str:
    ours, theirs = (
        {
            **each.provenance,
            "weights": each.weights,
            "rules": each.rules | {"require_gates": None, "by_id": None},
        }
        for each in (first.manifest, other.manifest)
    )
    if changed := _differences(ours, theirs):
        return changed
    for name, sut in ours["suts"].items():
        twin = theirs["suts"][name]
        # On another machine, the paths among its values may rightly differ.
        alike = sut.get("environment_hash") == twin.get("environment_hash")
        if alike and sut.get("state_hash") != twin.get("state_hash"):
            return f"\n  {name} was made from other values"
    return ""
