"""The verdict as one HTML page that needs no network."""

from __future__ import annotations

import base64
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2

from scenario_protocol.causes.crashes import Crash, crashes_of, one_of_each_kind
from scenario_protocol.reading.text import printable
from scenario_protocol.report import summary
from scenario_protocol.report.decisions import decision_blocks
from scenario_protocol.report.grids import SPEED_BANDS_KPH, plain
from scenario_protocol.report.production_cars import production_car_blocks
from scenario_protocol.report.provenance_tables import provenance_blocks
from scenario_protocol.report.replays import ABSENT, pack_replays
from scenario_protocol.report.scenario_cards import scenario_cards
from scenario_protocol.report.score_tables import matrix_blocks
from scenario_protocol.scoring.verdict import Verdict


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"plain": plain, "printable": printable, "link": link_to}
    return environment.get_template("page.html")


def link_to(item_id: str, beside: str = "") -> str:
    """Return the URL fragment that opens an item's replay, optionally `beside` another SuT's."""
    return "#" + urlencode({"item": item_id} | ({"beside": beside} if beside else {}), safe=":")


def verdict_page(verdict: Verdict, crashes: Sequence[Crash] | None = None) -> str:
    """Return the page's HTML. A caller that has the record's `crashes` saves time by
    giving them.
    """
    record = verdict.record
    crashes = crashes_of(record) if crashes is None else crashes
    provenance, cards = record.manifest.provenance, scenario_cards(verdict, crashes)
    return _template().render(
        verdict=verdict,
        settings=summary.settings_line(verdict),
        suts=list(provenance.suts),
        several_protocols=len(provenance.protocols) > 1,
        decisions=decision_blocks(verdict, detailed=False),
        crashes=one_of_each_kind(crashes),
        causes=Counter(crash.cause.phrase for crash in crashes).most_common(),
        judged=sum(result.summary.outcome == "judged" for result in record.results),
        overview=summary.short_blocks(verdict),
        cards=cards,
        speed_bands=SPEED_BANDS_KPH,
        production_cars=list(production_car_blocks(verdict.board)),
        figures=_figures(verdict),
        tables=summary.result_blocks(verdict)
        + [
            block
            for protocol in provenance.protocols
            for block in matrix_blocks(verdict.board, protocol, by_group=True)
        ],
        provenance=provenance_blocks(verdict),
        data={
            "suts": list(provenance.suts),
            "items": _items(verdict, crashes),
            "plots": [card.plot for card in cards],
            "absent": ABSENT,
        },
    )


def _items(verdict: Verdict, crashes: Sequence[Crash]) -> dict[str, dict[str, Any]]:
    replays = pack_replays(verdict.record, set(verdict.failed_items), crashes)
    return {
        result.info.id: {
            "sut": result.info.sut,
            "cases": result.summary.cases,
            "step": f"{result.info.protocol}::{result.info.step}",
            "status": verdict.items[result.info.id].status,
            "reason": printable(verdict.items[result.info.id].reason),
            "story": result.summary.story,
            "replays": replays.get(result.info.id),
        }
        for result in verdict.record.results
    }


def _figures(verdict: Verdict) -> list[dict[str, str]]:
    if not any(result.info.swept for result in verdict.record.results):
        return []
    from scenario_protocol.report.figures import image, sweep_plots  # matplotlib is slow to import

    return [
        {"title": plot.title, "file": file_stem(plot.name)}
        | {kind: base64.b64encode(image(plot.figure, kind)).decode() for kind in ("svg", "png")}
        for plot, _ in zip(sweep_plots(verdict.record), range(8), strict=False)
    ]


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name).strip("-").lower()
