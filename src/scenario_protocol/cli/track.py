"""`score`: track results from spreadsheets."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol.cli.common import (
    add_command,
    add_report_options,
    conclude,
    load_steps,
    local_registry,
    open_steps,
    say,
)
from scenario_protocol.errors import ScenarioError
from scenario_protocol.field import track_sheet
from scenario_protocol.field.track import Track
from scenario_protocol.options import Options
from scenario_protocol.planning import Plan
from scenario_protocol.protocol.corrections import corrections_since, earlier_hashes
from scenario_protocol.protocol.protocol import Protocol, content_hash
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.files import refuse_overwriting
from scenario_protocol.registry import Registry
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.provenance import BackendDescription, SutDescription
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.results.rules import Rules
from scenario_protocol.results.weights import load_weights
from scenario_protocol.scoring.gates import parse_gate

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands


def register(commands: Commands) -> None:
    parser = add_command(commands, "score", score)
    parser.add_argument("sheet", type=Path, metavar="FILE", help="CSV or xlsx, one row a run")
    parser.add_argument("--protocol", default="critical-traffic")
    parser.add_argument("--weights", default="uniform", metavar="NAME|FILE")
    parser.add_argument("--gate", action="append", default=[], metavar="EXPR")
    parser.add_argument(
        "--with",
        dest="beside",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="rank these stored results too; repeatable",
    )
    parser.add_argument("--results", type=Path, metavar="DIR", help="store the results")
    add_report_options(parser)
    writing = parser.add_mutually_exclusive_group()
    writing.add_argument(
        "--blank", nargs="*", metavar="VEHICLE", help="write FILE as an empty sheet"
    )
    writing.add_argument(
        "--export", type=Path, metavar="DIR", help="write FILE from stored results"
    )


def score(arguments: argparse.Namespace) -> int:
    """Score runs measured on a track. Exits with 1 if a run is missing or the verdict fails."""
    if arguments.blank is not None or arguments.export:
        _, protocol, steps = _drivable(arguments.protocol)
        refuse_overwriting(arguments.sheet)
        if arguments.export:
            track_sheet.write_results(arguments.sheet, steps, _stored(arguments.export, protocol))
        else:
            track_sheet.write_blank(arguments.sheet, steps, arguments.blank or [""])
        say(f"Wrote {arguments.sheet}")
        return 0
    if arguments.results and arguments.results.resolve() in map(Path.resolve, arguments.beside):
        raise ScenarioError(f"{arguments.results}: would be overwritten; choose another --results")
    with Outputs(arguments.results, arguments.html, arguments.markdown) as outputs:
        return conclude(*_scored(arguments), outputs)


def _drivable(reference: str) -> tuple[Registry, Protocol, list[Step]]:
    registry = local_registry()
    protocol, steps = load_steps(reference, registry)
    track_sheet.check_drivable(steps)
    return registry, protocol, steps


def _scored(arguments: argparse.Namespace) -> tuple[Manifest, list[ItemResult]]:
    registry, protocol, steps = _drivable(arguments.protocol)
    manifest, results = _measured(arguments, registry, protocol, steps)
    for directory in arguments.beside:
        results += _merge(manifest, _stored(directory, protocol), protocol.name)
    found = {result.info.id: result.info for result in results}
    manifest.items = [found.get(item.id, item) for item in manifest.items]
    manifest.deselected = [
        item.id for item in manifest.items if item.pretest and item.id not in found
    ]
    return manifest, results


def _measured(
    arguments: argparse.Namespace, registry: Registry, protocol: Protocol, steps: list[Step]
) -> tuple[Manifest, list[ItemResult]]:
    rows, notes = track_sheet.read_rows(arguments.sheet, steps)
    if not (runs := track_sheet.runs_of(rows, steps)):
        raise ScenarioError(f"{arguments.sheet}: no row holds a result")
    plan = Plan([protocol], registry, Options(weights=load_weights(arguments.weights)), len(runs))
    manifest = plan.manifest(
        [ItemInfo.of(name, step) for name in runs for step in steps],
        {name: SutDescription(kind="track") for name in runs},
        Rules(gates=[*plan.protocol_gates(), *map(parse_gate, arguments.gate)]),
    )
    manifest.notes += notes
    manifest.provenance.backend = BackendDescription(name="track")
    track = Track(steps, plan.simulator)
    return manifest, [result for name in runs for result in track.results(name, runs[name])]


def _stored(directory: Path, protocol: Protocol) -> Record:
    record = open_steps(directory)
    described = record.manifest.provenance.protocols
    stored, hashes = described.get(protocol.name), [content_hash(protocol)]
    if releases := corrections_since(stored.corrected_in) if stored else ():
        hashes += earlier_hashes(protocol)
    if stored is None or stored.hash not in hashes:
        raise ScenarioError(
            f"{directory}: holds no steps of this version of '{protocol.name}'; its protocols "
            f"are {', '.join(described)}. Give the one that it was run with as --protocol"
        )
    if releases:
        say(f"Warning: {directory} predates the corrections of release {' and '.join(releases)}.")
    return record


def _merge(manifest: Manifest, other: Record, protocol: str) -> list[ItemResult]:
    suts = manifest.provenance.suts
    if twice := suts.keys() & other.manifest.provenance.suts.keys():
        raise ScenarioError(f"'{min(twice)}' names two vehicles; rename the one in the sheet")
    ours, theirs = (
        run.provenance.protocols[protocol].time_step for run in (manifest, other.manifest)
    )
    if ours != theirs:
        say(f"Warning: the stored results used a time step of {theirs:g} s, not {ours:g} s.")
    suts |= other.manifest.provenance.suts
    manifest.items += [item for item in other.manifest.items if item.protocol == protocol]
    return [other.loaded(result) for result in other.results if result.info.protocol == protocol]
