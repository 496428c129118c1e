"""`list`, `show`, `validate`, `schema` and `draw`: looking at protocols without running a SuT."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scenario_protocol import builtin
from scenario_protocol.cli.common import add_command, load_steps, local_registry, say, show
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.runs import Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.options import MAX_CASES, MAX_ITEMS, Options
from scenario_protocol.planning import check_columns, references_of
from scenario_protocol.protocol.protocol import bundled_protocols, content_hash
from scenario_protocol.protocol.schema import ProtocolSpec
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.files import read_toml, write_atomically
from scenario_protocol.reading.tables import with_plain_keys
from scenario_protocol.reading.text import count, fold, look_up
from scenario_protocol.registry import Registry
from scenario_protocol.report.blocks import Block, Cell
from scenario_protocol.report.grids import plain
from scenario_protocol.results.baseline import load_baseline
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.weights import BUILT_IN, Weights, load_weights
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scoring.gates import check_metrics, parse_gate
from scenario_protocol.sut.reference import reference_suts

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands


def register(commands: Commands) -> None:
    add_command(commands, "list", list_names)
    parser = add_command(commands, "show", show_protocol)
    parser.add_argument("name", help="a protocol, a layout or a parametrization")
    parser.add_argument("scenario", nargs="?", help="list this scenario's steps")
    parser = add_command(commands, "validate", validate)
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--max-items", type=int, default=MAX_ITEMS, metavar="N")
    parser.add_argument("--max-cases", type=int, default=MAX_CASES, metavar="N")
    parser = add_command(commands, "schema", schema)
    parser.add_argument("kind", nargs="?", choices=("protocol", "weights"), default="protocol")
    parser = add_command(commands, "draw", draw)
    parser.add_argument("protocol")
    parser.add_argument("picture", type=Path, help="a .png or .svg file to write")
    parser.add_argument("--scenario", action="append", help="only this one; repeatable")


def list_names(arguments: argparse.Namespace) -> None:
    """List the protocols, SuTs, layouts and all else that can be named here."""
    registry = local_registry()
    rows = [
        [Cell(name, "strong"), Cell(read_toml(path)["description"])]
        for name, path in bundled_protocols().items()
    ]
    names = {
        "Registered SuTs": registry.registered_suts,
        "Reference SuTs": builtin.sut_names(),
        "Layouts": registry.layouts,
        "Parametrizations": registry.parametrizations,
        "Backends": registry.backends,
        "Weights": BUILT_IN,
    }
    notes = [Cell(f"{title}: {', '.join(listed) or 'none'}") for title, listed in names.items()]
    show([Block("Protocols", ["", ""], rows, text_columns=2), Block(notes=notes)])


def _size(steps: list[Step]) -> str:
    scored = [step for step in steps if not step.pretest]
    counts = {
        "scenario": len({step.scenario.name for step in steps}),
        "scored step": len(scored),
        "pre-test": len(steps) - len(scored),
        "case": sum(step.cases for step in steps),
    }
    return ", ".join(count(number, noun) for noun, number in counts.items())


def _by_scenario(steps: list[Step]) -> dict[str, list[Step]]:
    found: dict[str, list[Step]] = {}
    for step in steps:
        found.setdefault(step.scenario.name, []).append(step)
    return found


def show_protocol(arguments: argparse.Namespace) -> None:
    """Show a protocol's scenarios or steps, or the keys of a layout or parametrization."""
    registry = local_registry()
    for parts in (registry.layouts, registry.parametrizations):
        if fold(arguments.name) in map(fold, parts):
            listed = look_up(
                "name", arguments.name, {name: part.parameters for name, part in parts.items()}
            )
            rows = [
                [Cell(", ".join(parameter.spellings), "strong"), Cell(_describe(parameter))]
                for parameter in listed
            ]
            show([Block(arguments.name, ["", ""], rows, text_columns=2)])
            return
    protocol, steps = load_steps(arguments.name, registry)
    scenarios = _by_scenario(steps)
    if arguments.scenario:
        for step in look_up("scenario", arguments.scenario, scenarios):
            values = [f"{key} = {plain(value)}" for key, value in step.values.items()]
            values += [f"{axis.key}: {count(axis.count, 'value')}" for axis in step.sweep]
            say(f"{step.name}  {', '.join([*values, step.light])}")
        return
    block = Block(
        f"{protocol.name}: {_size(steps)}",
        ["scenario", "group", "layout", "target", "steps", "cases"],
        text_columns=4,
    )
    for name, listed_steps in scenarios.items():
        scenario, scored = (
            listed_steps[0].scenario,
            [step for step in listed_steps if not step.pretest],
        )
        sizes = len(scored), sum(step.cases for step in scored)
        texts = (
            name,
            scenario.group,
            scenario.layout.name,
            scenario.target.name,
            *(f"{size:,}" for size in sizes),
        )
        block.rows.append(list(map(Cell, texts)))
    block.notes = [
        Cell(text)
        for text in (protocol._spec.description, f"Content hash {content_hash(protocol)}")
        if text
    ]
    show([block])


def _describe(parameter: Parameter) -> str:
    notes = [" or ".join(parameter.choices)] if parameter.choices else []
    key, factor = next(iter(parameter.spellings.items()))
    if parameter.unit and key == parameter.name:
        notes.append(parameter.unit)
    if (default := parameter.default) is not None:
        notes.append(f"default {plain(default if isinstance(default, str) else default / factor)}")
    if parameter.required:
        notes.append("required")
    return parameter.description + (f" ({'; '.join(notes)})" if notes else "")


def validate(arguments: argparse.Namespace) -> None:
    """Check protocol, weights or baseline files, as a run would."""
    registry, options = (
        local_registry(),
        Options(max_items=arguments.max_items, max_cases=arguments.max_cases),
    )
    faults = []
    for reference in arguments.files:
        try:
            say(f"{reference}: {_validated(reference, registry, options)}")
        except ScenarioError as error:
            faults.append(str(error))
    if faults:
        raise ScenarioError("\n".join(faults))


def _validated(reference: str, registry: Registry, options: Options) -> str:
    path = Path(reference)
    is_toml = path.suffix.lower() == ".toml" and path.exists()
    keys = with_plain_keys(read_toml(path), path) if is_toml else {}
    tables = keys["scenario"] if isinstance(keys.get("scenario"), list) else []
    if "items" in keys:
        return f"a valid baseline of {count(len(load_baseline(path).items), 'item')}"
    if "groups" in keys or any(isinstance(table, dict) and "weight" in table for table in tables):
        return f"valid weights, digest {load_weights(path).digest()}"
    protocol, steps = load_steps(reference, registry, options)
    Placer().check(steps)
    measures = [measure.name for measure in registry.measures()]
    check_columns(steps, measures)
    references_of(steps, registry)
    with located(protocol.source):
        items = [ItemInfo.of("any", step) for step in steps]
        check_metrics(map(parse_gate, protocol._spec.gates), items, measures)
    return f"a valid protocol of {_size(steps)}, content hash {content_hash(protocol)}"


def schema(arguments: argparse.Namespace) -> None:
    """Print the JSON Schema of protocol or weights files, for editors."""
    described = (ProtocolSpec if arguments.kind == "protocol" else Weights).model_json_schema()
    # A file's name stands in for `name`, and a protocol that extends another inherits the rest.
    described.pop("required", None)
    described["$defs"].get("ScenarioSpec", {})["required"] = ["name"]
    print(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema"} | described, indent=2
        )
    )


def draw(arguments: argparse.Namespace) -> None:
    """Draw each scenario's first step from above, with a car that never reacts."""
    from scenario_protocol.report.figures import image  # matplotlib is slow to import
    from scenario_protocol.report.sketches import sketch_sheet

    if (kind := arguments.picture.suffix.lower()[1:]) not in ("png", "svg"):
        raise ScenarioError(f"{arguments.picture}: the picture must be a .png or .svg file")
    scenarios = _by_scenario(load_steps(arguments.protocol, local_registry())[1])
    chosen = [look_up("scenario", name, scenarios) for name in arguments.scenario or scenarios]
    steps = [next(step for step in alike if not step.pretest) for alike in chosen]
    passive = reference_suts()[0]
    outcomes = Simulator().simulate(
        [Run(step, np.array([step.cases // 2]), passive, traced=True) for step in steps]
    )
    if failures := [failure for found in outcomes for failure in found.failures.values()]:
        raise ScenarioError(failures[0].reason)
    traces = {
        step.name.replace("[", "\n["): found.traces[0]
        for step, found in zip(steps, outcomes, strict=True)
    }
    write_atomically(arguments.picture, image(sketch_sheet(traces), kind))
    say(f"Wrote {arguments.picture}")
