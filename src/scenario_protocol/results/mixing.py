"""When stored results may stand beside others: in a resumed run, and in merged shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.provenance import Provenance, SutDescription, differences
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.results.samples import Sample, difference, item_and_case, tolerance_in

_OF_THE_MOMENT = ("started", "machine", "state_hash", "unreadable", "environment_hash")


@dataclass
class EarlierRun:
    """The run that is being resumed, if any."""

    provenance: Provenance | None = None
    runs: list[str] = field(default_factory=list)
    results: list[ItemResult] = field(default_factory=list)
    directory: str = ""

    @classmethod
    def stored_in(cls, directory: Path) -> EarlierRun:
        if (record := Record.open(directory)) is None:
            return cls()
        return cls(record.manifest.provenance, record.manifest.runs, record.results, str(directory))

    def hand_over(self, manifest: Manifest) -> dict[str, ItemResult]:
        """The results to reuse, by id, if a rerun of some of their cases then confirms them.

        The manifest is told of them, and of those that are not.
        """
        if self.provenance is None:
            return {}
        if changed := _differences(self.provenance.to_json(), manifest.provenance.to_json()):
            raise ScenarioError(
                f"cannot resume {self.directory}: it was made with other settings or another "
                f"controller.{changed}\nRun without resuming to replace it, or choose another "
                "directory."
            )
        reused: dict[str, ItemResult] = {}
        for name, now in manifest.provenance.suts.items():
            results = [each for each in self.results if each.info.sut == name]
            doubt = _doubt(self.provenance.suts[name], now) or _beyond_a_rerun(results)
            if now.version is None and manifest.rules.require_gates:
                doubt = doubt or (
                    "gates are required, and a sample of reruns is no proof that it is unchanged. "
                    "Give the Sut a version to vouch for it"
                )
            for other, described in (manifest.provenance.references or {}).items():
                if why := _doubt((self.provenance.references or {})[other], described):
                    doubt = doubt or f"as to its reference {other}, {why}"
            if results and doubt:
                manifest.notes.append(not_reused_note(name, doubt))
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


def _doubt(before: SutDescription, now: SutDescription) -> str:
    """Why a SuT of unchanged source may yet have changed."""
    if before.state_hash != now.state_hash:
        return "the values that its controller is made from have changed"
    if before.environment_hash != now.environment_hash:
        return "its files have moved, or the installed packages have changed"
    if now.unreadable and now.version is None:
        return (
            f"it holds a {now.unreadable}, so a change might not show. Give the Sut a version "
            "to vouch for it"
        )
    return ""


def _beyond_a_rerun(results: list[ItemResult]) -> str:
    """Why running some of these cases again could not confirm them."""
    if any(each.summary.unrepeatable for each in results):
        return "its results do not repeat, so no rerun can confirm them"
    if any(each.summary.shared_state for each in results):
        return "its cases influenced each other"
    reusable = _without_errors(results)
    if reusable and not any(each.summary.samples for each in reusable):
        return "no case of it is stored that a rerun could confirm"
    return ""


def not_reused_note(sut: str, why: str) -> str:
    return f"No result of {sut} was reused: {why}."


def withdraw_reused(record: Record, sut: str, doubt: str) -> None:
    """Takes a SuT's reused results out of a run, and notes the reason."""
    manifest = record.manifest
    ids = {item.id for item in manifest.items if item.sut == sut} & set(manifest.reused)
    if ids:
        manifest.reused = [each for each in manifest.reused if each not in ids]
        manifest.notes.append(not_reused_note(sut, doubt))
        record.forget(ids)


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
    for name in first.manifest.provenance.suts:
        _compare_controllers(shards, name)
    manifests = [shard.manifest for shard in shards]
    merged = replace(
        first.manifest,
        deselected=[],
        excused=sorted({item for each in manifests for item in each.excused}),
        notes=list(dict.fromkeys(note for each in manifests for note in each.notes)),
        reused=[item for each in manifests for item in each.reused],
    )
    return merged, holders


def _compare_controllers(shards: Sequence[Record], sut: str) -> None:
    """Refuses shards in which a SuT drove the same case differently."""
    held = [
        (shard, each.summary) for shard in shards for each in shard.results if each.info.sut == sut
    ]
    read = [what for what, _ in {pair for _, each in held for pair in each.inputs.items()}]
    if twice := sorted(what for what in read if read.count(what) > 1):
        raise ScenarioError(f"{twice[0]}, which {sut} reads, differs between the shards")
    if any(each.unrepeatable for _, each in held):
        return  # The summary says so.
    tolerance = tolerance_in(shards[0].manifest.provenance.backend.name)
    first_seen: dict[str, tuple[Record, Sample]] = {}
    for shard, summary in held:
        for key, sample in summary.samples.items():
            other, expected = first_seen.setdefault(key, (shard, sample))
            if other is not shard and (what := difference(expected, sample, tolerance)):
                raise ScenarioError(
                    f"{sut} is not the same controller in {other} and in {shard}: in "
                    f"{item_and_case(key)[0]}, {what}"
                )


def _disagreement(first: Record, other: Record) -> str:
    ours, theirs = (
        {
            **manifest.provenance.to_json(),
            "weights": manifest.weights.model_dump(),
            "rules": replace(manifest.rules, require_gates=False, by_id=False).to_json(),
        }
        for manifest in (first.manifest, other.manifest)
    )
    if changed := _differences(ours, theirs):
        return changed
    for name, sut in first.manifest.provenance.suts.items():
        twin = other.manifest.provenance.suts[name]
        # On another machine, the paths among its values may rightly differ.
        alike = sut.environment_hash == twin.environment_hash
        if alike and sut.state_hash != twin.state_hash:
            return f"\n  {name} was made from other values"
    return ""
