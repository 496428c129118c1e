"""Describes what a search has found, in words and as a step to paste into a protocol."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from scenario_protocol.execution.falsification import Finding, property_of
from scenario_protocol.protocol.schema import Requirement
from scenario_protocol.protocol.step import Step
from scenario_protocol.protocol.values import tidy
from scenario_protocol.reading.files import toml_key, toml_value
from scenario_protocol.results.item import ItemSummary


def note_finding(
    summary: ItemSummary, finding: Finding, clause: str | None, in_toml: bool, seed: int
) -> None:
    """Add the finding to the summary of its step. With `in_toml`, TOML can name its layout."""
    step = finding.step
    table = _scenario_table(step, property_of(step, clause)) if in_toml else _values(step)
    if finding.error:
        summary.error = f"{summary.error or finding.error}\n\nThe case:\n\n{table}"
    summary.search = {
        "counterexample": finding.falsified,
        "tried": finding.tried,
        "avoidable": finding.avoidable,
        "unavoidable": finding.unavoidable,
    }
    if not finding.falsified:
        return
    what = "An avoidable crash" if clause is None else "A missed requirement"
    simplest = ", ".join(_values(step).splitlines())
    lines = [
        f"{what}, in {finding.avoidable} of {finding.tried} searched cases. The simplest: "
        f"{simplest}"
    ]
    lines += [*summary.shortfalls, *summary.story]
    lines += [
        f"Realism of the {role}: {rating['band']}"
        for role, rating in (summary.realism or {}).items()
    ]
    setting = step.scenario.setting
    needs = [f"--scenario-seed={seed}"] if seed else []
    needs += [] if setting.perception == "clean" else [f"{setting.perception} perception"]
    note = f"Found with {' and '.join(needs)}. It may not fail without." if needs else ""
    lines += [
        *filter(None, [note]),
        "",
        "To keep it, paste this into your protocol:" if in_toml else "Its values:",
        "",
        table,
    ]
    summary.search["report"] = "\n".join(lines)
    if in_toml:
        head = {"name": "counterexample", "note": note, "extend": setting.source, "only": []}
        summary.search["protocol"] = f"{_lines(head | {'perception': setting.perception})}\n{table}"


def _scenario_table(step: Step, requirements: Sequence[Requirement]) -> str:
    kept = {"layout", "target", "harmless", "time_limit", "obstruction", "driver", "other"}
    kept |= {"target_speeds", "target_speeds_kph", "min_duration"}
    table = {
        "name": f"{step.scenario.name}-counterexample",
        "group": step.scenario.group,
        **step.scenario.spec.model_dump(include=kept, exclude_unset=True),
        "parametrizations": [step.parametrization.name],
        "require": [
            requirement.model_dump(exclude_defaults=True, exclude={"scenarios"})
            for requirement in requirements
        ],
    }
    return f"[[scenario]]\n{_lines(table)}[scenario.steps]\n{_values(step)}"


def _values(step: Step) -> str:
    values = {**step.values, "light": step.light}
    return _lines({key: tidy(value) for key, value in values.items()})


def _lines(table: Mapping[str, object]) -> str:
    return "".join(f"{toml_key(key)} = {toml_value(value)}\n" for key, value in table.items())
