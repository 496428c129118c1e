"""Shows how a run was made, as tables."""

from __future__ import annotations

from typing import Any

from scenario_protocol.report import summary
from scenario_protocol.report.blocks import Block, Cell
from scenario_protocol.scoring.verdict import Verdict


def provenance_blocks(verdict: Verdict) -> list[Block]:
    return [_design_choices(verdict), _provenance(verdict)]


def _pairs(title: str, pairs: list[tuple[str, str]]) -> Block:
    return Block(
        title,
        ["", ""],
        [[Cell(name, "strong"), Cell(text)] for name, text in pairs],
        text_columns=2,
    )


def _design_choices(verdict: Verdict) -> Block:
    """List the choices that Glasmacher et al. ask to have documented with any result."""
    provenance, pairs = verdict.record.manifest.provenance, []
    for name, protocol in provenance.protocols.items():
        pairs.append((name, protocol.description))
        for kind in protocol.parametrizations:
            pairs.append(
                (f"Parametrization {kind}", summary.REACTIVITY.get(kind, "defined by a plugin"))
            )
        items = [item for item in verdict.record.manifest.items if item.protocol == name]
        if keys := dict.fromkeys(key for item in items for key in (*item.values, *item.swept)):
            pairs.append(("Parameters", ", ".join(keys)))
        times = [
            time
            for result in verdict.record.results
            if result.info.protocol == name
            for time in result.summary.pre_crash_times
        ]
        if times:
            span = " to ".join(dict.fromkeys([f"{min(times):.1f}", f"{max(times):.1f}"]))
            pairs.append(("Pre-crash time", f"{span} s until the passive car's contact"))
        pairs.append(("Perception", protocol.perception))
        pairs.append(("Time step, friction", f"{protocol.time_step:g} s, {protocol.friction:g} g"))
    weights = verdict.board.weights
    pairs.append(("Weights", ". ".join(filter(None, [weights.label, weights.description]))))
    pairs.append(("Impact energy", provenance.impact_energy))
    return _pairs("Design choices", pairs)


def _provenance(verdict: Verdict) -> Block:
    provenance = verdict.record.manifest.provenance

    def listed(values: dict[str, Any]) -> str:
        return ", ".join(f"{key} {value}" for key, value in values.items() if value is not None)

    pairs = [("Started", provenance.started), ("Machine", provenance.machine)]
    pairs += [
        ("Versions", listed(provenance.versions)),
        ("Backend", listed(provenance.backend.to_json()).removeprefix("name ")),
    ]
    pairs += [
        (f"Protocol {name}", f"content hash {protocol.hash}")
        for name, protocol in provenance.protocols.items()
    ]
    for name, sut in provenance.suts.items():
        pairs.append(
            (
                f"SuT {name}",
                listed(sut.model_dump(include={"kind", "version", "source_hash"})),
            )
        )
        sensors = {listed(sensor): None for suite in sut.sensors.values() for sensor in suite}
        pairs += [("  sensor", text) for text in sensors]
        pairs += [
            ("  vehicle", text)
            for text in {listed(vehicle): None for vehicle in sut.vehicle.values()}
        ]
    return _pairs("Provenance", pairs)
