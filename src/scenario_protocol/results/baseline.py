"""The baseline file, format 2: one sorted line for each item, and what it was made with."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from scenario_protocol.arrays import KPH
from scenario_protocol.errors import ScenarioError
from scenario_protocol.options import Options
from scenario_protocol.protocol.corrections import corrections_since
from scenario_protocol.protocol.schema import NotNegative, lower_case
from scenario_protocol.reading.files import (
    check_format,
    read_toml,
    toml_key,
    toml_value,
    write_atomically,
)
from scenario_protocol.reading.tables import Table, plain_key, validate, with_plain_keys
from scenario_protocol.reading.text import fold
from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.results.provenance import differences
from scenario_protocol.results.tally import is_false_activation

if TYPE_CHECKING:
    from scenario_protocol.results.record import Manifest, Record

FORMAT = 2
"""The version of the baseline file. Format 1 had no colours and no points."""
DEFAULT_TOLERANCE_KPH = 1.0
_UPDATE = "If that is intended, run again with --scenario-update-baseline."


class Entry(Table):
    """One item's line. An avoided case counts as 0 km/h, and one case alone has no `mean_kph`."""

    outcome: Annotated[
        Literal["avoided", "mitigated", "aggravated", "no_response", "judged"],
        BeforeValidator(lower_case),
    ]
    crashes: Annotated[int, Field(ge=0)] = 0
    max_kph: NotNegative = 0.0
    mean_kph: NotNegative | None = None
    false_activations: Annotated[int, Field(ge=0)] = 0
    crash_ratio: NotNegative = 0.0
    """The crash ratio by weight. It is set only for cases from a table."""
    colour: str | None = None
    """The colour in a protocol with a rating. For several cases it reads like `3 green, 1 red`."""
    colour_share: NotNegative | None = None
    """The mean share of the points that these colours earn."""
    points: NotNegative | None = None

    @classmethod
    def of(cls, summary: ItemSummary) -> Entry:
        colours = sorted(summary.colours.items())
        share = summary.colour_share
        return cls(
            outcome=summary.wording,  # type: ignore[arg-type]
            crashes=summary.collided,
            max_kph=round(summary.max_impact_speed / KPH, 2),
            mean_kph=round(summary.mean_impact_speed / KPH, 2) if summary.cases > 1 else None,
            false_activations=int(sum(summary.tallies["false_activations"])),
            crash_ratio=round(summary.weighted_crash_ratio or 0.0, 9),
            colour=", ".join(f"{n} {name}" if summary.cases > 1 else name for name, n in colours)
            or None,
            colour_share=None if share is None else round(share, 9),
            points=round(sum(summary.tallies["points"]), 9) if colours else None,
        )

    def __str__(self) -> str:
        text = self.outcome.replace("_", " ")
        if self.mean_kph is not None:
            text = (
                f"{self.crashes} crashes, mean {self.mean_kph:.1f} km/h, max "
                f"{self.max_kph:.1f} km/h"
            )
            text += f", crash ratio {self.crash_ratio:.3g} by weight" if self.crash_ratio else ""
        elif self.crashes:
            text += f", hit at {self.max_kph:.1f} km/h"
        if self.colour is not None:
            text += f", {self.colour}, {self.points or 0:.3g} points"
        return text + (
            f", false activations: {self.false_activations}" if self.false_activations else ""
        )

    def worse_than(self, other: Entry, tolerance_kph: float) -> bool:
        rise = max(self.max_kph - other.max_kph, (self.mean_kph or 0) - (other.mean_kph or 0))
        return (
            self.crashes > other.crashes
            or self.crash_ratio > other.crash_ratio + 1e-8
            or self.false_activations > other.false_activations
            or rise > tolerance_kph + 1e-9
            or _has_fallen(self.points, other.points)
            or _has_fallen(self.colour_share, other.colour_share)
        )


def _has_fallen(now: float | None, before: float | None) -> bool:
    return now is not None and before is not None and now < before - 1e-8


class Change(NamedTuple):
    item: str
    before: Entry
    after: Entry
    worse: bool
    correction: str = ""
    """What later releases have corrected in this step since `before` was recorded, in words."""

    def __str__(self) -> str:
        text = f"before: {self.before}; after: {self.after}"
        return f"{text} ({self.correction})" if self.correction else text


def compare(item: str, before: Entry, after: Entry, tolerance_kph: float) -> Change | None:
    """Return the change between two lines, or None if neither is worse than the other."""
    worse = after.worse_than(before, tolerance_kph)
    return (
        Change(item, before, after, worse)
        if worse or before.worse_than(after, tolerance_kph)
        else None
    )


def correction_of(
    result: ItemResult, before: Entry, releases: Sequence[str], hidden_scenarios: list[str]
) -> str:
    """Return which corrections of these releases can have changed this item, in words."""
    controls_fired = any(map(is_false_activation, result.summary.controls))
    by_release = {
        "0.2.0": _corrections_of_0_2(result, before, hidden_scenarios),
        "0.3.0": result.summary.corrections + ["control runs cover every speed"] * controls_fired,
    }
    return "; ".join(
        f"corrected in {release}: {'; '.join(by_release[release])}"
        for release in releases
        if by_release[release]
    )


def _corrections_of_0_2(
    result: ItemResult, before: Entry, hidden_scenarios: list[str]
) -> list[str]:
    summary = result.summary
    touched_by = {
        "the target is now hidden": result.info.scenario in hidden_scenarios,
        "a case on a collision course is run on": summary.overtime,
        "each case climbs its own ladder": result.info.ladder and summary.cases > 1,
        "a step is judged only if the passive car collides": before.outcome == "judged"
        and not before.crashes,
        "warnings and a second control run count as false activations": any(
            is_false_activation(control)
            and not (control["target"] == "absent" and control["intervened"])
            for control in summary.controls
        ),
    }
    return [text for text, applies in touched_by.items() if applies]


class Baseline(Table):
    format: int
    settings: dict[str, Any]
    protocols: dict[str, dict[str, Any]]
    items: dict[str, Entry]
    """The lines by item id. The ids are in lower case, since letter case does not count."""

    def entry(self, item_id: str) -> Entry | None:
        return self.items.get(_item_key(item_id))

    def protocol(self, name: str) -> dict[str, Any] | None:
        found = (
            described for known, described in self.protocols.items() if fold(known) == fold(name)
        )
        return _comparable(next(found, None))  # type: ignore[no-any-return]

    def later_corrections(self, protocol: str) -> tuple[str, ...]:
        """Return the releases that have corrected results since this protocol's lines
        were written.
        """
        known = self.protocol(protocol)
        return () if known is None else corrections_since(known.get("corrected_in"))

    def full_settings(self) -> dict[str, Any]:
        """Return the baseline's settings, with the default of each option that is newer than it."""
        return _comparable(Options().recorded()) | _comparable(self.settings)  # type: ignore[no-any-return]

    def mismatches(self, manifest: Manifest) -> list[str]:
        settings, protocols = made_with(manifest)
        found = differences(self.full_settings(), _comparable(settings))
        for name in protocols:
            found += self.protocol_mismatches(manifest, name)
        return found

    def protocol_mismatches(self, manifest: Manifest, name: str) -> list[str]:
        known, now = self.protocol(name), made_with(manifest)[1][name]
        if known is not None and self.later_corrections(name):
            now["corrected_in"] = known.get("corrected_in")
            if known.get("content") in manifest.provenance.protocols[name].earlier_hashes:
                now["content"] = known["content"]
        return differences(known, _comparable(now), f"protocol '{name}'")

    def predates(self, item: ItemInfo, manifest: Manifest) -> bool:
        """Tell whether a release after the baseline has added this item's scenario to its
        protocol.
        """
        added = manifest.provenance.protocols[item.protocol].added_scenarios
        return item.scenario in added and bool(self.later_corrections(item.protocol))

    def absent_from(self, manifest: Manifest) -> list[str]:
        """Return the baseline's items that belong to the run's protocols, but are not in
        its plan.
        """
        planned = {_item_key(item.id) for item in manifest.items}
        protocols = {fold(name) for name in manifest.provenance.protocols}
        return [
            key
            for key in self.items
            if key not in planned and fold(key.partition("::")[0]) in protocols
        ]

    def check_comparable(self, manifest: Manifest, selected: set[str], path: Path) -> None:
        if found := self.mismatches(manifest):
            listed = "".join(f"\n  {change}" for change in found)
            raise ScenarioError(
                f"the baseline {path} cannot be compared with this run:{listed}\n{_UPDATE}"
            )
        expected = {item.id for item in manifest.items if not self.predates(item, manifest)}
        if absent := sorted(item for item in expected & selected if self.entry(item) is None):
            raise ScenarioError(
                f"the baseline {path} has no entry for {len(absent)} of this run's items, "
                f"such as {absent[0]}.\n{_UPDATE}"
            )


def _item_key(item_id: str) -> str:
    return item_id.strip().casefold()


def _comparable(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            plain_key(key): _comparable(inner) for key, inner in value.items() if inner is not None
        }
    if isinstance(value, list):
        return [_comparable(inner) for inner in value]
    return value.casefold() if isinstance(value, str) else value


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    """Leave out what is not set, since TOML cannot write None."""
    return {name: value for name, value in values.items() if value is not None}


def made_with(manifest: Manifest) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the settings that have to be equal for runs to compare: overall, and by protocol."""
    provenance, weights = manifest.provenance, manifest.weights
    settings = _without_none(provenance.options.recorded())
    settings["backend"] = _without_none(dict(provenance.backend))
    settings["weights"] = f"{weights.name} {weights.digest()}"
    protocols: dict[str, dict[str, Any]] = {}
    for name, described in provenance.protocols.items():
        protocols[name] = {
            "content": described.hash,
            "time_step": described.time_step,
            "parametrizations": sorted(described.parametrizations),
            "corrected_in": described.corrected_in,
        }
        if described.perception != "clean":
            protocols[name]["perception"] = described.perception
    return settings, protocols


def _read_tables(path: Path) -> dict[str, Any]:
    data = {plain_key(key): value for key, value in read_toml(path).items()}
    check_format(path, data.get("format"), FORMAT)
    if isinstance(data.get("items"), dict):
        data["items"] = {key: with_plain_keys(line, path) for key, line in data["items"].items()}
    validate(Baseline, data, path)
    return data


def load_baseline(path: Path) -> Baseline:
    if not path.exists():
        raise ScenarioError(
            f"the baseline {path} does not exist; write it with --scenario-update-baseline"
        )
    data = _read_tables(path)
    items = {_item_key(key): entry for key, entry in data["items"].items()}
    if len(items) < len(data["items"]):
        raise ScenarioError(f"{path}: an item is listed twice, in different letter case")
    return validate(Baseline, data | {"items": items}, path)


def update_baseline(path: Path, record: Record) -> None:
    """Write this run's items. Other items stay, as long as they are still comparable."""
    manifest = record.manifest
    if any(result.summary.error for result in record.results):
        raise ScenarioError(f"the baseline {path} was not updated: some items ended in an error")
    settings, protocols = made_with(manifest)
    entries: dict[str, Any] = {}
    if path.exists():
        old, renewed = _read_tables(path), {_item_key(result.info.id) for result in record.results}
        baseline = validate(Baseline, old, path)
        if baseline.full_settings() == _comparable(settings):
            for name, described in old["protocols"].items():
                if name in protocols and baseline.protocol_mismatches(manifest, name):
                    continue
                staying = {
                    key: line
                    for key, line in old["items"].items()
                    if key.partition("::")[0] == name and _item_key(key) not in renewed
                }
                entries |= staying
                if staying:
                    # It still says whether some of its lines predate a correction.
                    protocols[name] = described
    for result in record.results:
        entries[result.info.id] = Entry.of(result.summary).model_dump(exclude_defaults=True)
    if missing := [item.id for item in manifest.items if item.id not in entries]:
        raise ScenarioError(
            f"the baseline {path} was not updated: {len(missing)} items have no result"
        )
    entries = {_item_key(key): (key, line) for key, line in entries.items()}
    lines = [
        "# Written by pytest --scenario-protocol --scenario-update-baseline.",
        f"format = {FORMAT}",
    ]
    for title, table in (
        ("settings", settings),
        ("protocols", protocols),
        ("items", dict(entries.values())),
    ):
        lines += ["", f"[{title}]"]
        lines += [f"{toml_key(key)} = {toml_value(table[key])}" for key in sorted(table)]
    write_atomically(path, "\n".join(lines) + "\n")
