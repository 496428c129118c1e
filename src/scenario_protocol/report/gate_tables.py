"""Shows the gates as a table: in short, or with each threshold and margin."""

from __future__ import annotations

import math

from scenario_protocol.report.blocks import Block, Cell, Tone, abridged
from scenario_protocol.scoring.gates import GateResult, Reading, shown
from scenario_protocol.scoring.verdict import Verdict

_TITLE = "Gates, each counted as a test"
_TONES: dict[str, Tone] = {"passed": "good", "failed": "bad"}


def gates_side_by_side(verdict: Verdict) -> Block:
    """Return a table with a row for each gate, and a column for each SuT's value."""
    suts = list(
        dict.fromkeys(reading.series[1] for gate in verdict.gates for reading in gate.readings)
    )
    block = Block(_TITLE, ["", "", *suts], notes=_reasons(verdict), text_columns=2)
    # With several protocols, each value is given with its own, since a gate may hold for only one.
    one_scope = len({item.series[::2] for item in verdict.record.manifest.items}) == 1
    for result in verdict.gates:
        scopes: dict[str, dict[str, Cell]] = {}
        for reading in result.readings:
            (protocol, sut, kind), value = reading.series, _value(result, reading)
            if reading.status == "failed" and not reading.reason:
                value = value._replace(text=f"fails: {value.text}")  # Logs have no colour.
            scopes.setdefault(f" {protocol} {kind}", {})[sut] = value
        lines = [(_heading(result), scopes.popitem()[1] if scopes and one_scope else {})]
        lines += [([Cell(""), Cell(scope)], values) for scope, values in scopes.items()]
        for names, values in lines:
            block.rows.append([*names, *(values.get(sut, Cell("")) for sut in suts)])
    return block


def gates_with_margins(verdict: Verdict) -> Block:
    header = ["", "", "value", "threshold", "margin"]
    block = Block(_TITLE, header, notes=_reasons(verdict), text_columns=2)
    for result in verdict.gates:
        block.rows.append([*_heading(result), *[Cell("")] * 3])
        threshold = Cell(f"{result.gate.operator} {result.gate.threshold:g}")
        for reading in result.readings:
            name, value = Cell(f" {' '.join(reading.series)}"), _value(result, reading)
            margin = Cell("-" if reading.reason else f"{reading.margin:+.3g}", value.tone)
            block.rows.append([Cell(""), name, value, threshold, margin])
    return block


def _tone(outcome: GateResult | Reading) -> Tone:
    return _TONES.get(outcome.status, "warn")


def _heading(result: GateResult) -> list[Cell]:
    return [Cell(result.status.upper(), _tone(result)), Cell(result.gate.text, "strong")]


def _value(result: GateResult, reading: Reading) -> Cell:
    text = "-" if math.isnan(reading.value) else shown(reading.value, result.gate.threshold)
    if reading.reason and text != "-":
        text = f"void: {text}"
    return Cell(text, _tone(reading))


def _reasons(verdict: Verdict) -> list[Cell]:
    """Return a note for each gate or reading that has no value, with the reason."""
    notes = []
    for result in verdict.gates:
        if result.reason:
            notes.append(Cell(f"{result.gate.text}: {result.reason}", _tone(result)))
        notes += [
            Cell(
                f"{result.gate.text}, {' '.join(reading.series)}: {reading.reason}.", _tone(reading)
            )
            for reading in result.readings
            if reading.reason
        ]
    return abridged(notes, 20)
