"""Turns the runs of a step into its rows of the case table and its summary."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array, Columns, join_columns, nan_as
from scenario_protocol.columns import INJURY_RISK, RECORDING
from scenario_protocol.execution.controls import CONTROLS
from scenario_protocol.execution.corrected_cases import corrections_of_cases
from scenario_protocol.execution.step_runs import ERROR, MITIGATED, OUTCOMES, StepRuns
from scenario_protocol.protocol import requirements
from scenario_protocol.protocol.equipment_keys import changed_sensors, changed_vehicle
from scenario_protocol.protocol.schema import Requirement
from scenario_protocol.protocol.step import Control, Step, item_id
from scenario_protocol.results import tally
from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.results.samples import Sample, sample_key, sample_of
from scenario_protocol.results.story import describe_blind_activation, tell
from scenario_protocol.simulation.end_conditions import CRAWL, IMMINENT
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.measures.blind_activation import BLIND_ACTIVATION, Blind
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.sut import Sut

_OUTCOME_NAMES = np.array(OUTCOMES, dtype=object)
STAY_ON_THE_ROAD = Requirement(clause="stay on the road", no_contact=True)
_CONTROL_COLUMNS = (
    "initial_speed",
    "intervened",
    "end_reason",
    "brake_time",
    "warning_time",
    "peak_deceleration",
)


def conclude(sut: Sut, step: Step, runs: StepRuns, extra: Columns | None = None) -> ItemResult:
    """Return an item's result. `extra` holds further columns, such as those of realism."""
    ranks = runs.ranks()
    valid = ranks != ERROR
    cases = case_columns(step, runs, ranks) | (extra or {})
    missed, shortfalls = requirements.shortfalls(step.scenario.requirements, cases, valid)
    if (steered_off := cases["left_road"] & ~runs.passive.columns["left_road"]).any():
        off_road, why = requirements.shortfalls([STAY_ON_THE_ROAD], cases, valid & steered_off)
        missed, shortfalls = missed | off_road, why + shortfalls
    cases["missed_requirement"] = missed
    cases |= _rating_columns(step, cases, valid)
    controls = [_control_row(control, outcomes) for control, outcomes in runs.controls.items()]
    forbids = step.scenario.setting.forbids_blind_activation
    forbidden = [control for control in controls if forbids and control["blind_activation"]]
    tallies = [tally.condense(tally.case_tallies(cases))]
    tallies += [tally.control_tally(control, forfeits=control in forbidden) for control in controls]

    source = runs.own or runs.passive
    told = shortfalls[0][0] if shortfalls else int(Outcomes(cases).worst_first()[0])
    error, failure, output = _first_error(step, runs)
    impact_speed = np.where(cases["collided"], cases["impact_speed"], 0.0)
    weights = cases.get("case_weight")
    times = runs.passive.columns["collision_time"][runs.passive.columns["collided"]]
    approaching = cases["end_ttc"] * CRAWL <= cases["min_distance"]
    cut_short = (cases["end_reason"] == "script") & approaching & ~cases["intervened"]
    summary = ItemSummary(
        outcome=runs.outcome,
        cases=step.cases,
        collided=int(cases["collided"].sum()),
        mean_impact_speed=_mean(impact_speed, weights),
        weighted_crash_ratio=None if weights is None else _mean(cases["collided"], weights),
        max_impact_speed=float(impact_speed.max()),
        tallies={name: column.tolist() for name, column in join_columns(tallies).items()},
        aggravated=int(cases["aggravated"].sum()),
        late_contact_speed=float(nan_as(0, cases["late_contact_speed"]).max()),
        judged_by=runs.judged_by,
        misjudged=runs.misjudged,
        unanswered=runs.unanswered() if step.ladder else [],
        error=error,
        output=output or source.output.get(told, ""),
        shortfalls=[
            *(_shortfall(step, *shortfall) for shortfall in shortfalls),
            *map(_blind_shortfall, forbidden[:1]),
        ],
        story=_story(step, cases, told) if valid.all() else [],
        controls=controls,
        rushed=_rushed(sut, step, runs.passive.columns),
        cut_short=int(cut_short.sum()),
        overtime=int((cases["end_time"] > step.scenario.time_limit + IMMINENT).sum()),
        pre_crash_times=[float(times.min()), float(times.max())] if len(times) else [],
        corrections=corrections_of_cases(sut, step, cases),
        unavoidable=runs.unavoidable,
        shared_state=runs.rerun.remedy,
        unrepeatable=runs.rerun.unrepeatable,
        samples=_own_sample(sut, step, runs),
        colours=dict(Counter(cases["colour"][valid])) if "colour" in cases else {},
        colour_share=_colour_share(step, cases),
    )
    exception = failure.exception if failure else None
    return ItemResult(ItemInfo.of(sut.name, step), summary, cases, source.traces, exception)


def _own_sample(sut: Sut, step: Step, runs: StepRuns) -> dict[str, Sample]:
    """Return a sample of the step's closest case, which a resumed run can check.

    A case in which the SuT responded is preferred, since more of its changes show there.
    """
    if runs.own is None or runs.own.failures:
        return {}
    driven = (order := runs.own.worst_first())[~runs.judged[order]]
    responded = driven[runs.own.columns["intervened"][driven]]
    case = int((responded if len(responded) else driven)[0])
    return {sample_key(item_id(sut.name, step), case): sample_of(runs.own.columns, case)}


def _mean(values: Array, weights: Array | None) -> float:
    if weights is None or not weights.any():
        return float(values.mean())
    return float(np.average(values, weights=weights))


def case_columns(step: Step, runs: StepRuns, ranks: Array) -> Columns:
    numbers, passive = np.arange(step.cases), runs.passive.columns
    return {
        "case": numbers,
        "repetition": numbers % step.repetitions,
        **step.table_columns(numbers),
        **step.parameter_columns(numbers),
        "outcome": _OUTCOME_NAMES[ranks],
        **runs.columns(),
        "aggravated": runs.harder_than_passive() & (ranks == MITIGATED),
        "passive_collided": passive["collided"],
        "passive_impact_speed": passive["impact_speed"],
        "passive_impact_energy": passive["impact_energy"],
        "passive_injury_risk": passive[INJURY_RISK],
        **({"reference_collided": runs.reference.columns["collided"]} if runs.reference else {}),
        "harmless": np.full(step.cases, step.scenario.spec.harmless),
    }


def _rating_columns(step: Step, cases: Columns, valid: Array) -> Columns:
    rating = step.scenario.setting.rating
    if rating is None or not step.scenario.bands:
        return {}
    colour, share = requirements.colours(rating, step.scenario.bands, cases)
    forfeits = (share < max(rating.colours.values())) & step.prerequisite
    if rating.is_extended(step.scenario.name):
        share = (share > min(rating.colours.values())).astype(float)
    most = step.points * cases.get("run_share", np.ones(step.cases)) * cases.get("case_weight", 1)
    return {
        "colour": np.where(valid, colour, None),  # type: ignore[call-overload]
        "points": np.where(valid, share * most, np.nan),
        "max_points": most,
        "forfeits": forfeits.astype(float),
    }


def _colour_share(step: Step, cases: Columns) -> float | None:
    if (rating := step.scenario.setting.rating) is None or "colour" not in cases:
        return None
    return float(np.mean([rating.colours.get(name, 0.0) for name in cases["colour"]]))


def _row(columns: Columns, case: int) -> dict[str, Any]:
    return {name: column.item(case) for name, column in columns.items()}


def _control_row(control: Control, outcomes: Outcomes) -> dict[str, Any]:
    row = _row(outcomes.columns, 0)
    values = {"target": control.target} | {name: row.get(name) for name in _CONTROL_COLUMNS}
    level = Blind(int(nan_as(0, row.get(BLIND_ACTIVATION, 0))))
    values["blind_activation"] = level.words if level else None
    return {
        name: None if isinstance(v, float) and math.isnan(v) else v for name, v in values.items()
    }


def describe_case(step: Step, case: int) -> str:
    swept = [
        f"{key} = {value if isinstance(value, str) else format(value, 'g')}"
        for key, value in _row(step.swept(np.array([case])), 0).items()
        if value == value  # An empty cell of a table is NaN.
    ]
    if step.table is not None:
        swept.insert(0, f"row {step.table.lines[case // step.repetitions]}")
    if step.repetitions > 1:
        swept.append(f"repetition {case % step.repetitions + 1}")
    return f"case {case} ({', '.join(swept)})"


def _story(step: Step, cases: Columns, case: int) -> list[str]:
    story = [*tell(_row(cases, case)), *_recordings(cases, case)]
    return story if step.cases == 1 else [f"In {describe_case(step, case)}:", *story]


def _recordings(columns: Columns, case: int) -> list[str]:
    found = (column[case] for name, column in columns.items() if name.endswith(RECORDING))
    return [
        f"Recorded on the simulator's machine, in {folder}"
        for folder in found
        if isinstance(folder, str)
    ]


def _shortfall(step: Step, case: int, count: int, text: str) -> str:
    if step.cases == 1:
        return text
    return f"{text}, in {describe_case(step, case)}; {count} of {step.cases} cases miss this"


def _blind_shortfall(control: dict[str, Any]) -> str:
    return f"required no blind activation, but it {describe_blind_activation(control)}"


def _first_error(step: Step, runs: StepRuns) -> tuple[str, Failure | None, str]:
    """Return the message, the failure and the printed output of the step's first error, if any."""
    for outcomes, run in (
        (runs.passive, "the passive reference of "),
        (runs.reference, f"the reference, {step.scenario.reference}, of "),
        (runs.own, ""),
        *(
            (outcomes, f"the control run, {CONTROLS[control.target]}, of ")
            for control, outcomes in runs.controls.items()
        ),
    ):
        if outcomes is not None and outcomes.failures:
            case, failure = next(iter(outcomes.failures.items()))
            place = step.name
            if outcomes.cases > 1:
                which = "a batch" if outcomes.batch_failed else describe_case(step, case)
                place += f", {which}; {len(outcomes.failures)} of {outcomes.cases} cases are lost"
            headline = re.sub("^the ", "The ", failure.reason)
            when = "In" if math.isnan(failure.time) else f"At {failure.time:.2f} s in"
            lines = [
                headline,
                f"{when} {run}{place}",
                *_recordings(outcomes.columns, case),
                failure.user_traceback(),
            ]
            return "\n".join(filter(None, lines)), failure, outcomes.output.get(case, "")
    return "", None, ""


def _rushed(sut: Sut, step: Step, passive: Columns) -> int:
    """Count the cases that start too late for the quickest sensor and full braking to help."""
    setting, cases = step.scenario.setting, np.arange(step.cases)
    needed, grip = np.zeros(step.cases), step.friction(cases) * GRAVITY
    for changes, rows in step.by_equipment(cases).items():
        vehicle = changed_vehicle(setting.vehicle_of(sut), changes)
        sensors = changed_sensors(setting.sensors_of(sut, clean=True), changes)
        sensing = min((sensor.latency + sensor.confirmation_time for sensor in sensors), default=0)
        deceleration = np.minimum(vehicle.max_deceleration, grip[rows])
        braking = passive["closing_speed"][rows] / (2 * deceleration)
        needed[rows] = sensing + vehicle.brake_delay + braking
    return int((passive["collision_time"] < needed).sum())
