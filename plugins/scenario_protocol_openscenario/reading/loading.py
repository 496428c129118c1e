"""Builds a protocol from OpenSCENARIO files: a scenario per file, and a step per permutation."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, TypeAlias

from scenario_protocol import Protocol, ScenarioError
from scenario_protocol_openscenario.playing.ending import TIME_LIMIT
from scenario_protocol_openscenario.reading.files import Files
from scenario_protocol_openscenario.reading.library import Library
from scenario_protocol_openscenario.reading.permutations import UNSTATED_EGO, Permutations
from scenario_protocol_openscenario.reading.settings import Settings
from scenario_protocol_openscenario.reading.survey import Outline, Survey
from scenario_protocol_openscenario.reading.variations import Variation, read_variation

_GROUPS = {"car": "C2C", "object": "C2O", None: "alone"}

_Outlines: TypeAlias = dict[int, Outline | ScenarioError]


def load_files(source: Path, paths: list[Path], settings: Settings) -> Protocol:
    """Load the files as one protocol.

    A file or permutation that cannot be read becomes an item that fails. If none can be read, this
    raises `ScenarioError`.
    """
    library = Library(Files(), settings)
    variations = _variations(source, paths, library)
    layouts, outlines = [], dict[str, _Outlines]()
    for path, name in _names(source, list(variations)).items():
        found = variations[path]
        file = Permutations(found if isinstance(found, Variation) else None, library)
        outlines[name] = _outlines(path, file) if isinstance(found, Variation) else {0: found}
        file.refused = {
            number: str(outline)
            for number, outline in outlines[name].items()
            if isinstance(outline, ScenarioError)
        }
        layouts.append(file.layout(name))
    readable = {name: _readable(by_number) for name, by_number in outlines.items()}
    if not any(readable.values()):
        raise ScenarioError(
            str(next(error for by_number in outlines.values() for error in by_number.values()))
        )
    _warn_of_notes(readable)
    frictions = {outline.friction for found in readable.values() for outline in found}
    friction = frictions.pop() if len(frictions) == 1 else 1.0
    data = {
        "name": _printable(source.resolve().name if source.is_dir() else source.stem),
        "time_limit": TIME_LIMIT,
        "friction": friction,
        "road_users": {"ego": UNSTATED_EGO},
        "scenario": [
            table
            for name, by_number in outlines.items()
            for table in _tables(name, by_number, friction)
        ],
    }
    seeds = {
        variation.seed for variation in variations.values() if isinstance(variation, Variation)
    } - {None}
    fingerprint = "".join([library.files.fingerprint(), settings.fingerprint(), *map(str, seeds)])
    return Protocol.from_mapping(data, source=str(source), layouts=layouts, fingerprint=fingerprint)


def _variations(
    source: Path, paths: list[Path], library: Library
) -> dict[Path, Variation | ScenarioError]:
    found: dict[Path, Variation | ScenarioError] = {}
    # A scenario that a variation file names is a template, whose defaults are no test of their own.
    templates = set()
    for path in paths:
        try:
            if not (root := library.files.read(path.resolve(), "OpenSCENARIO")).all("Catalog"):
                found[path] = variation = read_variation(root, library.files, library.settings)
                if variation.scenario is not root:
                    templates.add(variation.scenario.file.resolve())
        except ScenarioError as error:
            found[path] = error
    if not found:
        cause = (
            "holds only catalogs, and no scenario" if paths else "is no .xosc file, and holds none"
        )
        raise ScenarioError(f"{source}: {cause}")
    if not (
        chosen := {
            path: variation for path, variation in found.items() if path.resolve() not in templates
        }
    ):
        raise ScenarioError(
            f"{source}: a <ScenarioFile> must name a scenario, not a variation file"
        )
    return chosen


def _names(source: Path, paths: list[Path]) -> dict[Path, str]:
    """Name each file by its stem, or by its path within the folder where two stems are alike."""
    stems = {path: re.sub(r"[\W_]", "", path.stem.casefold()) for path in paths}
    counts = Counter(stems.values())
    return {
        path: _printable(
            path.stem
            if counts[stems[path]] == 1
            else path.relative_to(source).with_suffix("").as_posix()
        )
        for path in paths
    }


def _printable(name: str) -> str:
    """Replace brackets and `::` in a name, since they have a meaning in item ids."""
    return name.replace("[", "(").replace("]", ")").replace("::", "-")


def _outlines(path: Path, file: Permutations) -> _Outlines:
    """Outline the permutations that meet the scenario's constraints, or a sample of them."""
    variation, settings = file.variation, file.library.settings
    assert variation is not None
    survey, numbers = Survey(variation), variation.candidates(settings)
    if ruled_out := survey.ruled_out(numbers):
        where = f"{path}, permutation {min(ruled_out)}: " if variation.distributions else ""
        first = f"{where}{ruled_out[min(ruled_out)]}"
        if len(ruled_out) == len(numbers):
            return {0: ScenarioError(first)}
        warnings.warn(
            f"{len(ruled_out)} of {len(numbers)} permutations break the scenario's own "
            f"constraints and are left out. The first is {first}",
            stacklevel=1,
        )
    allowed = [number for number in numbers if number not in ruled_out]
    return survey.outlines(sorted(allowed[: settings.sample]), file.scenario, file.library.files)


def _readable(outlines: _Outlines) -> list[Outline]:
    return [outline for outline in outlines.values() if isinstance(outline, Outline)]


def _warn_of_notes(outlines: dict[str, list[Outline]]) -> None:
    files_by_note: dict[str, list[str]] = {}
    for name, found in outlines.items():
        for note in sorted({note for outline in found for note in outline.notes}):
            files_by_note.setdefault(note, []).append(name)
    lines = [
        f"{note} ({first}{f' and {len(more)} more' if more else ''})"
        for note, (first, *more) in files_by_note.items()
    ]
    if lines:
        warnings.warn("\n- ".join(["Notes on the OpenSCENARIO files:", *lines]), stacklevel=1)


def _tables(name: str, outlines: _Outlines, usual_friction: float) -> list[dict[str, Any]]:
    """Return a file's scenario tables: one, unless its permutations differ in requirements.

    The group goes by the target's class. A lone ego is in `alone`, where any intervention is a
    false activation. A friction that not all files share goes into the item's id.
    """
    groups = {_GROUPS.get(outline.target_kind, "C2VRU") for outline in _readable(outlines)} or {
        "refused"
    }
    common: dict[str, Any] = {"name": name, "layout": name}
    common["group"] = min(groups) if len(groups) == 1 else "mixed"
    if groups == {_GROUPS[None]}:
        common |= {"target": "none", "harmless": True}
    tables: dict[str, dict[str, Any]] = {}
    for number, outline in outlines.items():
        step, requirements = {"permutation": number, "light": "day"}, []
        if isinstance(outline, Outline):
            step["light"], requirements = outline.light, outline.requirements
            if outline.friction != usual_friction:
                step["friction"] = outline.friction
        table = tables.setdefault(
            repr(requirements), common | {"require": requirements, "steps": []}
        )
        table["steps"].append(step)
    return list(tables.values())
