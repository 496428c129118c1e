"""Ranks scenarios by safety relevance, from a table of accidents, as Di Lillo et al. do.

The paper says that relevance follows from frequency and severity. Their product is our choice.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from scenario_protocol import ScenarioError
from scenario_protocol.errors import located
from scenario_protocol.reading.sheets import read_sheet
from scenario_protocol.reading.tables import validate
from scenario_protocol.reading.text import choose, fold
from scenario_protocol.results.weights import Weights

COLUMNS = ("scenario", "frequency", "severity")


class Relevance(NamedTuple):
    scenario: str
    light: str | None
    group: str
    frequency: float
    severity: float
    share: float


def rank(path: Path) -> tuple[list[Relevance], list[str]]:
    """Return the table's scenarios with the most relevant first, and notes on what was not read.

    The scenarios' shares of the relevance add up to one.
    """
    entries: dict[tuple[str, str | None], Relevance] = {}
    rows, notes = read_sheet(path, COLUMNS)
    for row in rows:
        name = row.text("scenario")
        if fold(name) in ("total", "sum"):
            notes.append(f"{row.place} not read: it is a total.")
            continue
        with located(row.place):
            light = (
                choose("light", row.text("light"), ("day", "night")) if row.has("light") else None
            )
        if not name or (fold(name), light) in entries:
            raise row.error(f"'{name}' is there twice" if name else "scenario is empty")
        frequency, severity = row.required("frequency", 0), row.required("severity", 0)
        entries[fold(name), light] = Relevance(
            name, light, row.text("group"), frequency, severity, frequency * severity
        )
    if not (total := sum(entry.share for entry in entries.values())):
        raise ScenarioError(f"{path}: no scenario has both a frequency and a severity above zero")
    ranked = sorted(entries.values(), key=lambda entry: (-entry.share, fold(entry.scenario)))
    return [entry._replace(share=entry.share / total) for entry in ranked], notes


def covering(ranked: list[Relevance], share: float) -> int:
    """Return how many of the first scenarios it takes to cover this share of all relevance."""
    covered = 0.0
    for taken, entry in enumerate(ranked, 1):
        if (covered := covered + entry.share) >= share - 1e-9:
            return taken
    return len(ranked)


def as_weights(ranked: list[Relevance], name: str) -> Weights:
    """Weight each scenario by its share, and the groups too if every scenario names one."""
    groups: dict[str, float] = {}
    if all(entry.group for entry in ranked):
        for entry in ranked:
            group = next(
                (known for known in groups if fold(known) == fold(entry.group)), entry.group
            )
            groups[group] = groups.get(group, 0) + entry.share
    entries = [
        {"name": entry.scenario, "light": entry.light, "weight": float(f"{entry.share:.6g}")}
        for entry in ranked
    ]
    rounded = {group: float(f"{share:.6g}") for group, share in groups.items()}
    return validate(Weights, {"name": name, "groups": rounded, "scenario": entries}, name)
