"""The tables of scores."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from scenario_protocol.reading.text import share
from scenario_protocol.report.blocks import Block, Cell, Tone, number
from scenario_protocol.scoring.metrics import PAPERS_SCORES, REDUCTIONS
from scenario_protocol.scoring.scoreboard import Row, Scoreboard
from scenario_protocol.scoring.scores import SERIES, Grouping, relative_scores
from scenario_protocol.scoring.uncertainty import repetitions

HEADER = [
    "\ncases",
    "crash\nratio",
    "km/h\nmean",
    "km/h\nif hit",
    "km/h\nmax",
    "freq.\nscore",
    "",
    "mitig.\npower",
    "",
]
SCORE_TITLES = dict(zip(PAPERS_SCORES, ("frequency score", "mitigation power score"), strict=True))
GROUPS = (*SERIES, "group")
SCENARIOS = (*GROUPS, "scenario", "light")


def sut_title(board: Scoreboard, sut: str) -> str:
    """Return a SuT's name, marked as measured or simulated if the run has a measured one."""
    kinds = {name: sut.kind for name, sut in board.record.manifest.provenance.suts.items()}
    return f"{sut} ({kinds[sut]})" if "track" in kinds.values() else sut


def _line(name: str, row: Row, planned: int, tone: Tone = "") -> list[Cell]:
    if row["errors"]:
        return [
            Cell(name, "bad"),
            Cell(f"{row['cases']:,}", "bad"),
            Cell("error", "bad"),
            *[Cell("")] * (len(HEADER) - 2),
        ]
    texts = [
        name,
        f"{row['cases']:,}{'*' if row['cases'] < planned else ''}",
        share(row["crash_ratio"]),
    ]
    texts += [
        number(row[f"{kind}_speed_kph"]) for kind in ("mean_impact", "mean_crash", "max_impact")
    ]
    for score in PAPERS_SCORES:
        spread = row[f"{score}_spread"]
        texts += [share(row[score]), f"±{spread:.2f}".replace("±0", "±") if spread >= 0.005 else ""]
    return [Cell(text, tone) for text in texts]


def walk(board: Scoreboard, series: tuple[str, ...]) -> Iterator[tuple[tuple[Any, ...], str, Row]]:
    """Yield the rows of a series from the top down: overall, then each group and its scenarios."""
    yield series, "overall", board.rows(*SERIES)[series]
    groups = {key: row for key, row in board.rows(*GROUPS).items() if key[:3] == series}
    for group, row in groups.items():
        if len(groups) > 1 or group[3] != "all":
            yield group, group[3], row
        for key, scenario_row in board.rows(*SCENARIOS).items():
            if key[:4] == group:
                yield key, f" {key[4]}{' night' if key[5] == 'night' else ''}", scenario_row


def planned_cases(board: Scoreboard) -> Counter[tuple[str, ...]]:
    """Count the scored cases of a complete run, by the keys of `SERIES`, `GROUPS` and
    `SCENARIOS`.
    """
    planned: Counter[tuple[str, ...]] = Counter()
    for item in board.record.manifest.items:
        if not item.pretest:
            key = (*item.series, item.group, item.scenario, item.light)
            planned.update({key[:depth]: item.cases for depth in (3, 4, 6)})
    return planned


def score_blocks(board: Scoreboard, protocol: str) -> Iterator[Block]:
    planned = planned_cases(board)
    all_series = [key for key in board.rows(*SERIES) if key[0] == protocol]
    cells = {key[3:] for key in planned if len(key) == len(SCENARIOS) and key[0] == protocol}
    if len(cells) == 1 and all_series:
        group, scenario, _ = cells.pop()
        rows = [
            _line(f"{sut_title(board, key[1])} {key[2]}", board.rows(*SERIES)[key], planned[key])
            for key in all_series
        ]
        title = f"{protocol}: {scenario}" + (f" ({group})" if group != "all" else "")
        yield Block(title, ["\nSuT, parametrization", *HEADER], rows)
        return
    for series in all_series:
        block = Block(
            f"{protocol}: {sut_title(board, series[1])}, {series[2]} target", ["", *HEADER]
        )
        for key, name, row in walk(board, series):
            if is_scenario := len(key) == len(SCENARIOS):
                block.detail.add(len(block.rows))
            block.rows.append(_line(name, row, planned[key], "" if is_scenario else "strong"))
        yield block


def injury_block(board: Scoreboard, protocol: str) -> Iterator[Block]:
    groups = [key[3] for key in board.rows(*GROUPS) if key[0] == protocol]
    groups = list(dict.fromkeys(groups)) if len(set(groups)) > 1 else []
    block = Block(f"{protocol}: injury reduction", ["", "overall", *groups])
    for series, overall in board.rows(*SERIES).items():
        if series[0] == protocol and not math.isnan(overall["injury_reduction"]):
            rows = [overall, *(board.rows(*GROUPS).get((*series, group), {}) for group in groups)]
            texts = [share(row.get("injury_reduction", math.nan)) for row in rows]
            block.rows.append(
                list(map(Cell, [f"{sut_title(board, series[1])} {series[2]}", *texts]))
            )
    yield block


def interval_block(board: Scoreboard, protocol: str) -> Iterator[Block]:
    if board.tallies["repetition"].any():
        series = Grouping(board.tallies, SERIES)
        counts = zip(series.keys, repetitions(series, board.tallies).tolist(), strict=True)
        runs = {key: number for key, number in counts if key[0] == protocol and number > 1}
        rows = [
            [Cell(f"{key[1]} {key[2]} {key[3] if len(key) > 3 else 'overall'}")]
            + [
                Cell(f"{share(row[f'{name}_low'])} to {share(row[f'{name}_high'])}")
                for name in REDUCTIONS
            ]
            for key, row in sorted((board.rows(*SERIES) | board.rows(*GROUPS)).items())
            if key[:3] in runs
        ]
        numbers = " or ".join(map(str, sorted(set(runs.values()))))
        title = f"{protocol}: 95% confidence intervals, from {numbers} repetitions"
        yield Block(title, ["", *(name.replace("_", " ") for name in REDUCTIONS)], rows)


def rating_blocks(board: Scoreboard, protocol: str) -> Iterator[Block]:
    colours = board.record.manifest.provenance.protocols[protocol].colours
    for series, total in board.rows(*SERIES).items():
        if series[0] != protocol or not total["max_points"]:
            continue
        results = [result for result in board.record.results if result.info.series == series]
        block = Block(
            f"{protocol}: colours and points of {series[1]}", ["", *colours, "points", "of"]
        )
        named = {
            key[-1]: row
            for key, row in board.rows(*SERIES, "scenario").items()
            if key[:3] == series
        }
        for name, row in {"total": total, **named}.items():
            found: Counter[str] = Counter()
            for result in results:
                if not result.info.pretest and (row is total or name == result.info.scenario):
                    found.update(result.summary.colours)
            texts = [name, *(str(found[colour] or "-") for colour in colours)]
            texts += [number(row["points"], 3), number(row["max_points"], 2)]
            block.rows.append([Cell(text, "strong" if row is total else "") for text in texts])
        block.detail = set(range(1, len(block.rows)))
        if forfeits := [
            result.info.step for result in results if any(result.summary.tallies["forfeits"])
        ]:
            block.notes.append(
                Cell(f"No points at all: the prerequisite {forfeits[0]} is missed.", "bad")
            )
        yield block


def matrix_blocks(board: Scoreboard, protocol: str, by_group: bool = False) -> Iterator[Block]:
    """Yield the SuTs' relative scores, ranked as in Tables 3 to 10 of Di Lillo et al."""
    fields: dict[tuple[str, ...], dict[str, Row]] = {}
    for key, row in board.rows(*(GROUPS if by_group else SERIES)).items():
        if key[0] == protocol:
            fields.setdefault(key[2:], {})[key[1]] = row
    for scope, suts in fields.items():
        most = max(row["cases"] for row in suts.values())
        for score, title in SCORE_TITLES.items():
            values = {
                sut: row[score]
                for sut, row in suts.items()
                if row["cases"] == most and not math.isnan(row[score])
            }
            if len(values) > 1:
                yield _matrix(board, f"{protocol}: relative {title}, {', '.join(scope)}", values)


def _matrix(board: Scoreboard, title: str, scores: dict[str, float]) -> Block:
    ranked = sorted(scores, key=lambda sut: -scores[sut])
    relative = relative_scores([scores[sut] for sut in ranked])
    block = Block(
        title, ["row against column", "score", *(f"#{rank + 1}" for rank in range(len(ranked)))]
    )
    for rank, (sut, values) in enumerate(zip(ranked, relative.tolist(), strict=True)):
        cells = [Cell(f"#{rank + 1} {sut_title(board, sut)}"), Cell(share(scores[sut]))]
        for other, value in zip(ranked, values, strict=True):
            # Against a negative score the ratio's sign is misleading; the colour is not.
            better = float(np.sign(scores[sut] - scores[other]))
            text = f"{value:+.{int(abs(value) < 0.1)}%}" if math.isfinite(value) else f"{value}"
            tone: Tone = "good" if better > 0 else "bad" if better < 0 else "faint"
            cells.append(Cell(text if better else "0%", tone, better * min(abs(value), 1)))
        block.rows.append(cells)
    return block
