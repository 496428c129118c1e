"""NHTSA's runs as a track sheet, and published results beside a SuT's."""

import math
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from scenario_protocol import Protocol, Sut, load_results, run
from scenario_protocol.report.production_cars import production_car_blocks
from scenario_protocol.scoring.scoreboard import Scoreboard
from support import ROOT, TtcAeb

FOLDER = ROOT / "protocols/production-cars"
NHTSA = f"--protocol={FOLDER / 'nhtsa-2023.toml'}"
HEAD = "vehicle,scenario,light,ego_speed_kph,contact,ego_impact_speed_kph,relative_impact_speed_kph"


def test_nhtsas_runs_score_as_they_are_printed(command):
    status, text = command("score", FOLDER / "nhtsa-2023.csv", NHTSA, "--results=out")
    assert (status, "20 runs missing" in text) == (1, True)
    cases, printed = load_results("out").cases, pd.read_csv(FOLDER / "nhtsa-2023.csv")
    assert (len(cases), cases.collided.sum()) == (343, 47)
    hits, speeds = cases[cases.collided], sorted(printed.relative_impact_speed_kph.dropna())
    assert sorted(hits.impact_speed * 3.6) == approx(speeds)
    reduced_mass = 1500 * 1300 / 2800
    assert sorted(hits.impact_energy) == approx([reduced_mass / 2 * (v / 3.6) ** 2 for v in speeds])
    slower, braking = (hits[hits.scenario == f"lead-{each}"] for each in ("slower", "decelerating"))
    assert (slower.ego_impact_speed - slower.impact_speed).tolist() == approx([20 / 3.6] * 7)
    assert (len(braking), braking.ego_impact_speed.count()) == (13, 0)


def scored(command, row):
    Path("runs.csv").write_text(f"{HEAD}\n{row}\n")
    return command("score", "runs.csv", NHTSA, "--results=out")


def test_a_speed_that_is_not_known_meets_no_gate(command):
    Path("one.toml").write_text(
        f"extend = '{FOLDER / 'nhtsa-2023.toml'}'\nonly = 'lead-decelerating'"
    )
    rows = (f"A,lead-decelerating,day,{speed},yes,,35" for speed in (50, 80))
    Path("runs.csv").write_text("\n".join([HEAD, *rows]))
    for gate, status in (("impact_speed_kph <= 36", 0), ("ego_impact_speed_kph <= 5", 1)):
        assert command("score", "runs.csv", "--protocol=one.toml", f"--gate={gate}")[0] == status


def test_behind_a_braking_lead_the_relative_speed_decides(command):
    # The passive car meets the lead at 41 km/h, so this car's own 42 would read as a touch.
    scored(command, "A,lead-decelerating,day,80,yes,42,25")
    case = load_results("out").cases.iloc[0]
    assert (case.impact_speed * 3.6, case.target_impact_speed * 3.6) == approx((25, 17))
    assert case.injury_risk == approx(1 / (1 + math.exp(7.654 - 0.021 * 39 - 0.041 * 25)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,lead-decelerating,day,80,yes,42,", "needs relative_impact_speed_kph"),
        ("A,lead-slower,day,70,yes,60,5", "the ego's own speed would be 25 km/h"),
        ("A,lead-stopped,day,70,yes,,-30", "the ego's own speed would be -30 km/h"),
        ("A,lead-slower,day,70,no,,20", "has an impact speed, although contact is no"),
        ("A,lead-slower,day,70,yes,,65", "an impact at 65 km/h does not fit a test at 50 km/h"),
        ("A,lead-slower,day,70,yes,,", "no ego_impact_speed_kph or relative_impact_speed_kph"),
    ],
)
def test_speeds_that_make_no_sense_are_refused(command, row, message):
    status, text = scored(command, row)
    assert (status, message in text) == (2, True)


def tables(*arguments, **options):
    """Each row's texts by its name, for each block; and the notes."""
    blocks = list(production_car_blocks(Scoreboard(run(*arguments, **options)._record)))
    rows = [{row[0].text: [cell.text for cell in row[1:]] for row in each.rows} for each in blocks]
    return rows[:-1], " ".join(note.text for each in blocks for note in each.notes)


def test_the_papers_cars_stand_beside_the_sut():
    select = "CCRs", "CCRm[constant-v055"
    (frequency, power), notes = tables("critical-traffic", "ref-none", select=select, time_step=0.1)
    # Table 11 without the prototype. A scenario that ran only in part has no score.
    assert frequency["CCRs"] == ["0.000", "9 of 12", "0.59", "0.89"]
    assert frequency["CCRm"] == ["-", "11 of 12", "0.55", "0.68"]
    assert len(frequency) == len(power) == 33
    assert "Di Lillo et al." in notes
    assert "Not comparable" in notes


def test_nhtsas_cars_stand_beside_the_sut_also_in_an_extension():
    ours = {"name": "ours", "extend": "fmvss-127", "sensors": "ideal", "vehicle": "ideal"}
    sut = Sut("aeb", lambda: TtcAeb(0.8 + 1e-6))
    (leads, pedestrians), notes = tables(Protocol.from_mapping(ours), sut, time_step=0.05)
    # Braking at 9 m/s² from a TTC of 0.8 s stops from 51.8 km/h.
    hit = math.sqrt(60 * (60 - 51.84))
    assert leads["lead-stopped 50"] == ["avoided", "6", "1 of 30", "49"]
    assert leads["lead-stopped 60"][0] == f"{hit:.1f}"
    assert leads["lead-stopped 60 night"][:3] == ["-", "6", "8 of 18"]
    assert leads["lead-decelerating 80"][2] == "11 of 18"
    assert pedestrians["adult-standing 25% lower beams, night"] == [
        "50",
        "55",
        "3 of 6",
        "20 to 55",
    ]
    assert (len(leads), len(pedestrians)) == (16, 12)
    assert "without the changes that ours makes" in notes


def test_a_namesake_of_a_bundled_protocol_has_no_cars():
    table = {"name": "CCRs", "layout": "longitudinal", "fixed": {"ego_speed": 10}}
    namesake = Protocol.from_mapping({"name": "critical-traffic", "scenario": [table]})
    assert tables(namesake, "ref-none") == ([], "")
