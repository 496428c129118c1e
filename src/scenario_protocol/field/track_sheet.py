"""The sheet of track runs: its columns, which step each row belongs to, and how to write one."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from scenario_protocol.arrays import KPH
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.step import Step
from scenario_protocol.protocol.values import tidy
from scenario_protocol.reading.cells import column_key
from scenario_protocol.reading.sheet_writing import write_sheet
from scenario_protocol.reading.sheets import Row, name_rows, read_sheet
from scenario_protocol.reading.text import choose, fold, look_up, unknown
from scenario_protocol.results.record import Record

ABORT_COLUMNS = ("abort_speed_kph", "abort_gap_m", "abort_deceleration")
RESULT_COLUMNS = ("contact", "intervened", "ego_impact_speed_kph", *ABORT_COLUMNS)
OPTIONAL_COLUMNS = {
    "impact_speed_kph": ("impact_speed", KPH),
    "relative_impact_speed_kph": ("relative_impact_speed", KPH),
    "comfort_speed_reduction_kph": ("comfort_speed_reduction", KPH),
    "speed_deviation_kph": ("speed_deviation", KPH),
    "impact_energy_j": ("impact_energy", 1.0),
    **{
        name: (name, 1.0)
        for name in (
            "warning_time",
            "brake_time",
            "warning_ttc",
            "peak_brake_demand",
            "peak_deceleration",
            "min_distance",
            "min_time_gap",
            "min_line_distance",
            "unwarned_line_distance",
        )
    },
}
"""For each optional column of a sheet, its column in the case table and its factor to SI."""
_ALL_RESULTS = (*RESULT_COLUMNS, *OPTIONAL_COLUMNS)


def check_drivable(steps: Sequence[Step]) -> None:
    for step in steps:
        if step.sweep or step.parametrization.react is not None:
            raise ScenarioError(
                f"{step.where}: a track sheet holds neither sweeps nor reactive targets"
            )


def read_rows(path: Path, steps: Sequence[Step]) -> tuple[list[Row], list[str]]:
    """Return the rows that hold a result, and notes on all else that the sheet holds."""
    rows, notes = read_sheet(path, ("vehicle", "scenario", "contact"))
    keys = {key for step in steps for key in step.scenario.parameters}
    known = {"vehicle", "scenario", "light", "pretest", *_ALL_RESULTS, *map(column_key, keys)}
    ignored = {
        name: row for row in rows for name in row.columns if name not in known and row.has(name)
    }
    for name, row in ignored.items():
        # A misspelt result would turn a crash into an avoided run.
        absent = [column for column in _ALL_RESULTS if column not in row.columns]
        if meant := difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
            raise row.error(
                f"unknown column '{name}'. Call it '{meant[0]}', or something less like that"
            )
    if ignored:
        notes.append(f"Ignored columns: {', '.join(ignored)}")
    with_result, without = [], dict[str, list[int]]()
    for row in rows:
        if any(map(row.has, _ALL_RESULTS)):
            with_result.append(row)
        else:
            without.setdefault(row.sheet.grid.place, []).append(row.line)
    notes += [f"{sheet}: no result in {name_rows(lines)}." for sheet, lines in without.items()]
    return with_result, notes


def runs_of(rows: Sequence[Row], steps: Sequence[Step]) -> dict[str, dict[Step, list[Row]]]:
    """Group the rows by vehicle, and then by the step that each describes."""
    by_scenario: dict[str, list[Step]] = {}
    for step in steps:
        by_scenario.setdefault(step.scenario.name, []).append(step)
    vehicles: dict[str, str] = {}
    runs: dict[str, dict[Step, list[Row]]] = {}
    for row in rows:
        if not row.text("vehicle"):
            raise row.error("vehicle is empty")
        vehicle = vehicles.setdefault(fold(row.text("vehicle")), row.text("vehicle"))
        with located(row.place):
            candidates = look_up("scenario", row.text("scenario"), by_scenario)
        _check_other_keys(row, step := _step_of(row, candidates))
        runs.setdefault(vehicle, {}).setdefault(step, []).append(row)
    return runs


def _check_other_keys(row: Row, step: Step) -> None:
    """Refuse a row that contradicts a key which the step leaves out, or spells in another unit."""
    for key, parameter in step.scenario.parameters.items():
        if key in (*step.values, "light") or not row.has(column := column_key(key)):
            continue
        if parameter.choices:
            agrees = fold(row.text(column)) == fold(str(parameter.default))
        else:
            spelt = (
                float(step.values[spelling]) * factor
                for spelling, factor in parameter.spellings.items()
                if spelling in step.values
            )
            own = next(spelt, parameter.default)
            given = row.required(column) * parameter.spellings[key]
            agrees = own is not None and math.isclose(float(own), given, abs_tol=0.01)
        if not agrees:
            raise row.error(f"{step.scenario.name} has no step with {key} = {row.text(column)}")


def _step_of(row: Row, candidates: list[Step]) -> Step:
    described = {step: {**step.values, "light": step.light} for step in candidates}
    for key in dict.fromkeys(key for values in described.values() for key in values):
        if not row.has(column := column_key(key)):
            continue
        known = list(dict.fromkeys(values[key] for values in described.values() if key in values))
        if not known:
            continue
        if isinstance(known[0], str):
            with located(row.place):
                given: float | str = choose(key, row.text(column), map(str, known))
        else:
            given = row.required(column)
        described = {step: values for step, values in described.items() if values.get(key) == given}
        if not described:
            listed = ", ".join(f"{number:g}" for number in sorted(known))
            raise row.error(
                f"{candidates[0].scenario.name} has no such step with {key} = {given:g}; it "
                f"has {listed}"
            )
    first, *others = described
    if others:
        key = next(
            key
            for key, value in (described[others[0]] | described[first]).items()
            if value != described[others[0]].get(key) or key not in described[first]
        )
        hint = "" if key in row.columns else f" ({unknown('column', key, row.columns)})"
        raise row.error(f"fits {len(described)} steps of {first.scenario.name}: give {key}{hint}")
    return first


def _keys(steps: Sequence[Step]) -> list[str]:
    """Return the keys that tell the steps apart, and so need a column in the sheet."""
    listed = {fold(key) for step in steps for table in step.scenario.spec.steps for key in table}
    return [
        key
        for key in dict.fromkeys(key for step in steps for key in step.values)
        if fold(key) in listed
    ]


def _step_cells(step: Step, keys: list[str]) -> list[Any]:
    plain = [tidy(step.values[key]) if key in step.values else None for key in keys]
    return [step.scenario.name, step.light, *plain, "yes" if step.pretest else None]


def write_blank(path: Path, steps: Sequence[Step], vehicles: Sequence[str]) -> None:
    keys = _keys(steps)
    rows = [[vehicle, *_step_cells(step, keys)] for vehicle in vehicles for step in steps]
    header = ["vehicle", "scenario", "light", *keys, "pretest", *RESULT_COLUMNS]
    write_sheet(path, header, [row + [None] * len(RESULT_COLUMNS) for row in rows])


def write_results(path: Path, steps: Sequence[Step], record: Record) -> None:
    """Write the cases that were really run as a sheet, as a test engineer would have noted them."""
    keys, by_name, rows = _keys(steps), {step.name: step for step in steps}, []
    for result in record.results:
        if result.info.protocol != steps[0].scenario.setting.name:
            continue
        cases, step = record.cases_of(result), look_up("step", result.info.step, by_name)
        measured = {"ego_impact_speed_kph": ("ego_impact_speed", KPH)} | OPTIONAL_COLUMNS
        for case, outcome in enumerate(cases["outcome"]):
            if outcome not in ("judged", "error"):
                flags = [
                    "yes" if cases[name][case] else "no" for name in ("collided", "intervened")
                ]
                # Results of an earlier release lack some columns.
                numbers = (
                    float(cases[name][case]) / factor if name in cases else math.nan
                    for name, factor in measured.values()
                )
                cells = [None if math.isnan(number) else round(number, 9) for number in numbers]
                rows.append([result.info.sut, *_step_cells(step, keys), *flags, *cells])
    header = [
        "vehicle",
        "scenario",
        "light",
        *keys,
        "pretest",
        *RESULT_COLUMNS[:3],
        *OPTIONAL_COLUMNS,
    ]
    write_sheet(path, header, rows)
