"""Decides when stored results may stand beside others: in a resumed run, and in merged shards."""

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
    """The stored run that is being resumed. Without a provenance, there is none."""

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
        """Return the results that may be reused, by id. A rerun still has to confirm them.

        The manifest gets their ids, and a note for each SuT whose results are not reused.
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
            results = [result for result in self.results if result.info.sut == name]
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
                reused |= {result.info.id: result for result in _without_errors(results)}
        manifest.reused = list(reused)
        manifest.runs = [*self.runs, *manifest.runs] if reused else manifest.runs
        return reused


def _differences(before: dict[str, Any], now: dict[str, Any]) -> str:
    def decisive(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: decisive(inner) for key, inner in value.items() if key not in _OF_THE_MOMENT}

    return "".join(f"\n  {change}" for change in differences(decisive(before), decisive(now))[:10])


def _doubt(before: SutDescription, now: SutDescription) -> str:
    """Return why a SuT may have changed although its source has not, or an empty text."""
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
    """Return why running some of these cases again could not confirm them, or an empty text."""
    if any(result.summary.unrepeatable for result in results):
        return "its results do not repeat, so no rerun can confirm them"
    if any(result.summary.shared_state for result in results):
        return "its cases influenced each other"
    reusable = _without_errors(results)
    if reusable and not any(result.summary.samples for result in reusable):
        return "no case of it is stored that a rerun could confirm"
    return ""


def not_reused_note(sut: str, why: str) -> str:
    return f"No result of {sut} was reused: {why}."


def withdraw_reused(record: Record, sut: str, doubt: str) -> None:
    """Take a SuT's reused results out of a run, and note the reason."""
    manifest = record.manifest
    ids = {item.id for item in manifest.items if item.sut == sut} & set(manifest.reused)
    if ids:
        manifest.reused = [item_id for item_id in manifest.reused if item_id not in ids]
        manifest.notes.append(not_reused_note(sut, doubt))
        record.forget(ids)


def _without_errors(results: list[ItemResult]) -> list[ItemResult]:
    """Leave out results with an error, and the ladders that an error may have kept from judging."""
    doubtful = {
        (result.info.series, result.info.scenario) for result in results if result.summary.error
    }
    return [
        result
        for result in results
        if not result.summary.error
        and not (result.info.ladder and (result.info.series, result.info.scenario) in doubtful)
    ]


def merge_shards(shards: Sequence[Record]) -> tuple[Manifest, dict[str, Record]]:
    """Return the manifest of the whole run, and the shard that holds each item, by its id."""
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
        excused=sorted({item for manifest in manifests for item in manifest.excused}),
        notes=list(dict.fromkeys(note for manifest in manifests for note in manifest.notes)),
        reused=[item for manifest in manifests for item in manifest.reused],
    )
    return merged, holders


def _compare_controllers(shards: Sequence[Record], sut: str) -> None:
    """Refuse shards in which a SuT drove the same case differently."""
    held = [
        (shard, result.summary)
        for shard in shards
        for result in shard.results
        if result.info.sut == sut
    ]
    read = [what for what, _ in {pair for _, summary in held for pair in summary.inputs.items()}]
    if twice := sorted(what for what in read if read.count(what) > 1):
        raise ScenarioError(f"{twice[0]}, which {sut} reads, differs between the shards")
    if any(summary.unrepeatable for _, summary in held):
        return  # Chance would look like a difference. The summary warns that results do not repeat.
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
    """Return the settings in which two shards differ, as lines for a message, or an empty text."""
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
