"""The published results of production cars, beside those of the SuTs."""

from __future__ import annotations

import csv
import math
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence

from scenario_protocol.arrays import KPH
from scenario_protocol.reading.files import bundled_folder
from scenario_protocol.reading.text import share
from scenario_protocol.report.blocks import Block, Cell, number
from scenario_protocol.report.score_tables import SCORE_TITLES, sut_title
from scenario_protocol.results.item import ItemInfo, ItemSummary
from scenario_protocol.scoring.scoreboard import Scoreboard

Rows = list[dict[str, str]]
PROTOTYPE = "6"
"""The number of the one vehicle in the paper of Di Lillo et al. that is no production car."""
_OF_THE_PAPER = (
    'Twelve cars of 2022 and 2023, from Tables 11 to 18 of Di Lillo et al., "Performance '
    'assessment of ADAS in a representative subset of critical traffic situations".',
    "Not comparable: the paper weighs speeds and impact power by proprietary formulas, and much "
    "of the geometry is our own. Compare where scores are 0, and not their decimals.",
)
_OF_NHTSA = (
    "Six cars of 2023, tested by NHTSA for FMVSS 127 (89 FR 39686, tables 16 to 19 and 22).",
    "Not comparable: NHTSA stopped after contacts, so high speeds have only the better cars. It "
    "ran dummies, some speeds that this protocol lacks, and two kinds of beam where we have one "
    "night.",
)


def production_car_blocks(board: Scoreboard) -> Iterator[Block]:
    """Yield tables for each protocol with published results, and for those that extend one."""
    provenance = board.record.manifest.provenance
    if provenance.falsify:
        return
    for protocol, described in provenance.protocols.items():
        origin = described.origin if "origin" in described.model_fields_set else protocol
        if origin is None or origin not in _COMPARISONS:
            continue
        compare, notes = _COMPARISONS[origin]
        if protocol != origin:
            notes += (f"The cars ran {origin}, without the changes that {protocol} makes to it.",)
        if described.perception == "clean":
            notes += ("A simulated SuT here has clean perception, which no real car has.",)
        blocks = [block for block in compare(board, protocol) if block.rows]
        yield from blocks
        if blocks:
            yield Block(notes=[Cell(text, "faint") for text in notes])


def _grouped(name: str, *by: str) -> dict[tuple[str, ...], Rows]:
    groups: dict[tuple[str, ...], Rows] = {}
    with (bundled_folder() / "production-cars" / name).open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            groups.setdefault(tuple(row[key] for key in by), []).append(row)
    return groups


def _planned(board: Scoreboard, protocol: str) -> dict[str, list[ItemInfo]]:
    """Return each SuT's scored items whose target does not react, as on a track."""
    planned: dict[str, list[ItemInfo]] = {}
    for item in board.record.manifest.items:
        if (item.protocol, item.parametrization, item.pretest) == (protocol, "constant", False):
            planned.setdefault(item.sut, []).append(item)
    return planned


def _summaries(board: Scoreboard, items: Sequence[ItemInfo]) -> list[ItemSummary]:
    """Return the items' summaries, or none unless all have a result, since a part would flatter."""
    results = [board.record.get(item.id) for item in items]
    sound = [result.summary for result in results if result and not result.summary.error]
    return sound if len(sound) == len(items) else []


def _matching(items: Sequence[ItemInfo], row: Mapping[str, str], *keys: str) -> list[ItemInfo]:
    """Return the items that make a published row's test. A key counts only if both have it."""
    return [
        item
        for item in items
        if (item.scenario, item.light) == (row["scenario"], row["light"])
        and all(
            item.values[key] == float(row[key]) for key in keys if row[key] and key in item.values
        )
    ]


def _name(row: Mapping[str, str], *more: str) -> Cell:
    light = "night" if row["light"] == "night" else ""
    return Cell(" ".join(filter(None, [row["scenario"], *more, light])))


def _scores(board: Scoreboard, protocol: str) -> Iterator[Block]:
    planned, region = _planned(board, protocol), "us" if board.weights.name == "us" else "eu"
    published = _grouped("critical-traffic.csv", "metric", "region", "scenario", "light")
    order = [(item.scenario, item.light) for items in planned.values() for item in items]
    for score, title in SCORE_TITLES.items():
        suts = [sut_title(board, sut) for sut in planned]
        header = ["", *suts, "cars\nabove 0", "their\nmean", "their\nbest"]
        block = Block(f"{protocol}: {title}, beside cars by {region.upper()} weights", header)
        for cell in dict.fromkeys(order):
            if rows := published.get((score, region, *cell)):
                cars = [float(row["mean"]) for row in rows if row["vehicle"] != PROTOTYPE]
                own = (
                    _score(board, _matching(items, rows[0]), score) for items in planned.values()
                )
                theirs = [f"{sum(car > 0 for car in cars)} of {len(cars)}"]
                theirs += [number(statistics.mean(cars), 2), number(max(cars), 2)]
                block.rows.append([_name(rows[0]), *own, *map(Cell, theirs)])
        yield block


def _score(board: Scoreboard, items: Sequence[ItemInfo], score: str) -> Cell:
    ids = {item.id for item in items}
    return Cell(
        share(board.of_items(ids)[score] if _summaries(board, items) else math.nan), "strong"
    )


def _track_tests(board: Scoreboard, protocol: str) -> Iterator[Block]:
    planned = _planned(board, protocol)
    suts = [sut_title(board, sut) for sut in planned]
    header = ["", *suts, "cars\ntested", "runs with\ncontact", "their\nimpacts"]
    block = Block(f"{protocol}: relative impact speed in km/h, beside cars", header)
    for runs in _grouped("nhtsa-2023.csv", "scenario", "light", "ego_speed_kph").values():
        test, keys = runs[0], ("ego_speed_kph", "gap", "target_deceleration")
        own = (_hardest_impact(board, _matching(items, test, *keys)) for items in planned.values())
        hits = [float(run["relative_impact_speed_kph"]) for run in runs if run["contact"] == "yes"]
        theirs = [str(len({run["vehicle"] for run in runs})), f"{len(hits)} of {len(runs)}"]
        block.rows.append(
            [_name(test, test["ego_speed_kph"]), *own, *map(Cell, [*theirs, _span(hits)])]
        )
    yield block

    header = ["", *suts, "tested\nup to", "cars that\nreach it", "their\nspeeds"]
    block = Block(f"{protocol}: highest speed without contact in km/h, beside cars", header)
    place = "impact_location_percent"
    for cars in _grouped(
        "nhtsa-2023-pedestrians.csv", "scenario", place, "light", "beams"
    ).values():
        test, speeds = cars[0], [float(car["highest_avoided_kph"]) for car in cars]
        own = (_avoided_up_to(board, _matching(items, test, place)) for items in planned.values())
        top = test["highest_tested_kph"]
        theirs = [top, f"{speeds.count(float(top))} of {len(cars)}", _span(speeds)]
        name = _name(test, f"{test[place]}%", test["beams"] and f"{test['beams']} beams,")
        block.rows.append([name, *own, *map(Cell, theirs)])
    yield block


def _span(speeds: Sequence[float]) -> str:
    ends = (min(speeds), max(speeds)) if speeds else ()
    return " to ".join(dict.fromkeys(f"{end:.0f}" for end in ends)) or "-"


def _hardest_impact(board: Scoreboard, items: Sequence[ItemInfo]) -> Cell:
    if not (summaries := _summaries(board, items)):
        return Cell("-")
    if not any(summary.collided for summary in summaries):
        return Cell("avoided", "good")
    return Cell(number(max(summary.max_impact_speed for summary in summaries) / KPH), "bad")


def _avoided_up_to(board: Scoreboard, items: Sequence[ItemInfo]) -> Cell:
    summaries = _summaries(board, items)
    speeds = [item.values.get("ego_speed_kph") for item in items]
    if not summaries or None in speeds:
        return Cell("-")
    pairs = [
        (float(speed or 0), summary.collided)
        for speed, summary in zip(speeds, summaries, strict=True)
    ]
    first_contact = min((speed for speed, collided in pairs if collided), default=math.inf)
    highest = max((speed for speed, _ in pairs if speed < first_contact), default=0)
    return Cell(f"{highest:g}", "good" if first_contact == math.inf else "bad")


_COMPARISONS: dict[str, tuple[Callable[[Scoreboard, str], Iterator[Block]], tuple[str, ...]]] = {
    "critical-traffic": (_scores, _OF_THE_PAPER),
    "fmvss-127": (_track_tests, _OF_NHTSA),
}
