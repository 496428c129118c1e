"""`scenario-protocol export` writes a step or a recorded case as OpenSCENARIO and OpenDRIVE."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from scenario_protocol import Results, ScenarioError, build_scene, load_protocol, load_results, run
from scenario_protocol_openscenario.export.movers import Mover, as_driven, as_planned
from scenario_protocol_openscenario.export.road_file import road_file
from scenario_protocol_openscenario.export.scenario_file import scenario_file

if TYPE_CHECKING:
    import pandas as pd

PASSIVE = "ref-none"
SURVEY_TIME_STEP = 0.2
AFTERMATH = 10.0
"""The export runs this many seconds past the case's end, so a braking ego meets its target."""


def export(arguments: Namespace) -> None:
    source, output = Path(arguments.source), Path(arguments.output)
    if output.suffix.lower() != ".xosc":
        raise ScenarioError(f"{output}: the output's name must end in .xosc")
    # Compare files, not names: on macOS, names that differ in letter case are the same file.
    if source.is_file() and output.resolve().is_file() and output.resolve().samefile(source):
        raise ScenarioError(f"{output}: is the source; choose another name for the output")
    road = output.with_suffix(".xodr")
    if road.exists() and not output.exists():
        raise ScenarioError(f"{road}: would be replaced by the exported road; choose another name")
    stored = (source / "summary.json").is_file()
    results, case, movers, note = (_from_results if stored else _from_protocol)(arguments)
    # Simulators and this package recognize the ego by this name.
    movers[0] = replace(movers[0], name="Ego")
    description = f"{case['protocol']}::{case['step']}. {note}"
    usual = results.provenance["protocols"][case["protocol"]]["friction"]
    friction = float(case.dropna().get("friction", usual))
    documents = {
        output: scenario_file(
            movers, description, road.name, _duration(case), case["light"], friction
        ),
        road: road_file(output.stem, movers[0]),
    }
    for path, root in documents.items():
        ElementTree.indent(root)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
        except OSError as error:
            raise ScenarioError(f"cannot write {path}: {error.strerror}") from None
    print(f"wrote {output} and {road}\n{description}")


def _from_results(arguments: Namespace) -> tuple[Results, Any, list[Mover], str]:
    if arguments.sut or arguments.parametrization:
        raise ScenarioError("--sut and --parametrization need a protocol; name the item instead")
    results = load_results(arguments.source)
    case = _choose(results, arguments.step, arguments.case)
    trace = results.trace(case["item"], int(case["case"]))
    movers = _recorded(trace, _duration(case))
    note = (
        f"A recording: every road user, the ego too, follows the trajectory that it drove with "
        f"{case['sut']}, and reacts to nothing."
    )
    return results, case, movers, note


def _from_protocol(arguments: Namespace) -> tuple[Results, Any, list[Mover], str]:
    """Simulate a protocol's step, and return the results, the case's row, the movers and a note.

    The movers follow plans where the step has them, and otherwise recordings. The note says which.
    """
    protocol, sut = load_protocol(arguments.source), arguments.sut or PASSIVE
    kind = arguments.parametrization
    simulate = partial(run, protocol, parametrizations=kind or (), exhaustive=True)
    # A coarse run is enough to find the step, and for a planned one, to know how long it lasts.
    results = simulate(PASSIVE, select=arguments.step, time_step=SURVEY_TIME_STEP)
    case = _choose(results, arguments.step, arguments.case, may_have_failed=True)
    step, is_reactive = case["step"], case["parametrization"] != "constant"
    scene = build_scene(protocol, step, case=int(case["case"]), parametrization=kind)
    needs_worst = arguments.case is None and (results.cases["step"] == step).sum() > 1
    if is_reactive or needs_worst or scene.script or results.errors:
        results = simulate(sut, select=f"::{step}", traces=True)
        case = _choose(results, f"::{step}", arguments.case)
        scene = build_scene(protocol, step, case=int(case["case"]), parametrization=kind)
    number, duration = int(case["case"]), _duration(case)
    if scene.script is not None:
        movers = _recorded(results.trace(case["item"], number), duration)
        if sut != PASSIVE:
            passive = simulate(PASSIVE, select=f"::{step}", traces=True).trace(f"::{step}", number)
            movers[0] = as_driven(passive, 0, duration)
        note = (
            f"The scenario has a script. The other road users follow the trajectories that they "
            f"drove with {sut}, and react to nothing; the ego follows that of {PASSIVE}."
        )
        return results, case, movers, note
    movers = [as_planned(user, duration) for user in scene.road_users if user.present]
    note = "Every road user follows its planned path and speeds."
    if is_reactive and scene.target.present:
        movers[1] = as_driven(results.trace(case["item"], number), 1, duration)
        note = (
            f"The target is reactive ({case['parametrization']}). Here it follows the trajectory "
            f"that it drove against {sut}, and reacts to nothing."
        )
    return results, case, movers, note


def _choose(
    results: Results, wanted: str, number: int | None, *, may_have_failed: bool = False
) -> Any:
    """Return the row of case `number` of the one item whose id contains `wanted`.

    Without a number, the item's worst case is chosen.
    """
    cases = results.cases
    if cases.empty:
        raise ScenarioError("the results hold no case")
    ids = cases["item"]
    fitting = [item_id for item_id in ids.unique() if wanted in item_id]
    if len(fitting) != 1:
        examples = " and ".join((fitting or list(ids.unique()))[:2])
        raise ScenarioError(f"{wanted!r} fits {len(fitting)} items; name one, such as {examples}")
    if (error := results.errors.get(item := fitting[0])) and not may_have_failed:
        raise ScenarioError(f"{item} ended in an error: {error}")
    rows = cases[ids == item]
    if number is None:
        # The worst case is the hardest impact, or else the nearest miss, as in replays.
        worst = rows.sort_values(
            ["impact_speed", "min_distance"], ascending=[False, True], kind="stable"
        )
        return worst.iloc[0]
    if not (rows["case"] == number).any():
        raise ScenarioError(f"{item} has the cases 0 to {len(rows) - 1}, not {number}")
    return rows[rows["case"] == number].iloc[0]


def _duration(case: Any) -> float:
    return float(round(case["end_time"]) + AFTERMATH)


def _recorded(trace: pd.DataFrame, duration: float) -> list[Mover]:
    numbers = (
        row for row, user in enumerate(trace.attrs["road_users"]) if user.get("present", True)
    )
    return [as_driven(trace, number, duration) for number in numbers]
