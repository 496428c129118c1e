"""The verdict as one HTML page that needs no network."""

from __future__ import annotations

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from scenario_protocol.reading.text import printable
from scenario_protocol.report import summary
from scenario_protocol.report.blocks import Block, Cell
from scenario_protocol.report.grids import SPEED_BANDS_KPH, grids, plain
from scenario_protocol.report.production_cars import production_car_blocks
from scenario_protocol.report.replays import ABSENT, pack_replays
from scenario_protocol.report.score_tables import matrix_blocks, sut_title
from scenario_protocol.scoring.verdict import Verdict

_REACTIVITY = {
    "constant": "the target follows its plan, whatever the ego does",
    "synchronized": "the target seeks a collision up to a fixed point, and then holds its speed",
    "adaptive": "the target seeks a collision until it enters the conflict area",
}


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"plain": plain, "printable": printable}
    return environment.get_template("page.html")


def verdict_page(verdict: Verdict) -> str:
    return _template().render(
        verdict=verdict,
        settings=summary.settings_line(verdict),
        decisions=summary.decision_blocks(verdict),
        scores=summary.result_blocks(verdict),
        group_matrices=[
            block
            for protocol in verdict.record.manifest.provenance["protocols"]
            for block in matrix_blocks(verdict.board, protocol, by_group=True)
        ],
        production_cars=list(production_car_blocks(verdict.board)),
        grids={
            f"{key[0]}: {sut_title(verdict.board, key[1])}, {key[2]} target": each
            for key, each in grids(verdict).items()
        },
        speed_bands=SPEED_BANDS_KPH,
        figures=_figures(verdict),
        provenance=[_design_choices(verdict), _provenance(verdict)],
        data=_data(verdict),
    )


def _data(verdict: Verdict) -> dict[str, Any]:
    record = verdict.record
    replays = pack_replays(record, set(verdict.failed_items))
    items = {
        each.info.id: {
            "sut": each.info.sut,
            "protocol": each.info.protocol,
            "night": each.info.light == "night",
            "status": verdict.items[each.info.id].status,
            "reason": printable(verdict.items[each.info.id].reason),
            "story": each.summary.story,
            "replays": replays.get(each.info.id),
        }
        for each in record.results
    }
    sensors = {
        name: sut.get("sensors", {}) for name, sut in record.manifest.provenance["suts"].items()
    }
    return {"items": items, "sensors": sensors, "absent": ABSENT}


def _figures(verdict: Verdict) -> list[dict[str, str]]:
    if not any(each.info.swept for each in verdict.record.results):
        return []
    from scenario_protocol.report.figures import image, sweep_plots  # matplotlib is slow to import

    return [
        {"title": plot.title, "file": file_stem(plot.name)}
        | {kind: base64.b64encode(image(plot.figure, kind)).decode() for kind in ("svg", "png")}
        for plot, _ in zip(sweep_plots(verdict.record), range(8), strict=False)
    ]


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name).strip("-").lower()


def _pairs(title: str, pairs: list[tuple[str, str]]) -> Block:
    return Block(
        title,
        ["", ""],
        [[Cell(name, "strong"), Cell(text)] for name, text in pairs],
        text_columns=2,
    )


def _design_choices(verdict: Verdict) -> Block:
    """What Glasmacher et al. ask to have documented with any result."""
    provenance, pairs = verdict.record.manifest.provenance, []
    for name, protocol in provenance["protocols"].items():
        pairs.append((name, protocol["description"]))
        for kind in protocol["parametrizations"]:
            pairs.append((f"Parametrization {kind}", _REACTIVITY.get(kind, "defined by a plugin")))
        items = [item for item in verdict.record.manifest.items if item.protocol == name]
        if keys := dict.fromkeys(key for item in items for key in (*item.values, *item.swept)):
            pairs.append(("Parameters", ", ".join(keys)))
        times = [
            time
            for each in verdict.record.results
            if each.info.protocol == name
            for time in each.summary.pre_crash_times
        ]
        if times:
            span = " to ".join(dict.fromkeys([f"{min(times):.1f}", f"{max(times):.1f}"]))
            pairs.append(("Pre-crash time", f"{span} s until the passive car's contact"))
        pairs.append(("Perception", protocol.get("perception", "clean")))
        pairs.append(
            ("Time step, friction", f"{protocol['time_step']:g} s, {protocol['friction']:g} g")
        )
    weights = verdict.board.weights
    pairs.append(("Weights", ". ".join(filter(None, [weights.label, weights.description]))))
    pairs.append(("Impact energy", provenance["impact_energy"]))
    return _pairs("Design choices", pairs)


def _provenance(verdict: Verdict) -> Block:
    provenance = verdict.record.manifest.provenance

    def listed(values: dict[str, Any]) -> str:
        return ", ".join(f"{key} {value}" for key, value in values.items() if value is not None)

    pairs = [("Started", provenance["started"]), ("Machine", provenance["machine"])]
    pairs += [
        ("Versions", listed(provenance["versions"])),
        ("Backend", listed(provenance["backend"]).removeprefix("name ")),
    ]
    pairs += [
        (f"Protocol {name}", f"content hash {each['hash']}")
        for name, each in provenance["protocols"].items()
    ]
    for name, sut in provenance["suts"].items():
        pairs.append(
            (
                f"SuT {name}",
                listed({key: sut.get(key) for key in ("kind", "version", "source_hash")}),
            )
        )
        sensors = {
            listed(each): None for suite in sut.get("sensors", {}).values() for each in suite
        }
        pairs += [("  sensor", text) for text in sensors]
        pairs += [
            ("  vehicle", text)
            for text in {listed(each): None for each in sut.get("vehicle", {}).values()}
        ]
    return _pairs("Provenance", pairs)
