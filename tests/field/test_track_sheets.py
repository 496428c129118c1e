"""Track results, as test engineers save them."""

import csv
import math
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

from scenario_protocol import Sensor, Sut, load_results, run
from support import TtcAeb

PROTOCOL = """
[[scenario]]
name = "CCRm"
layout = "longitudinal"
ladder = "ego_speed_kph"
fixed = { target_speed_kph = 20 }
steps = { ego_speed_kph = [40, 50, 60, 70, 80] }
"""
SHEET = """vehicle,scenario,ego_speed_kph,contact,ego_impact_speed_kph,\
abort_speed_kph,abort_gap_m,abort_deceleration
Citroën,CCRm,40,no,,,,
Citroën,CCRm,50,yes,32.5,,,
Citroën,CCRm,60,,,56,4,8
Citroën,CCRm,70,yes,70,,,
"""
METRICS = [
    "crash_ratio",
    "mean_impact_speed_kph",
    "max_impact_speed_kph",
    "frequency_score",
    "mitigation_power_score",
]


@pytest.fixture
def score(command):
    Path("track.toml").write_text(PROTOCOL)

    def score_sheet(content, *arguments):
        if content is not None:
            Path("runs.csv").write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return command("score", "runs.csv", "--protocol=track.toml", "--results=out", *arguments)

    return score_sheet


def as_workbook(text):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet()
    for line in [["Campaign 3"], [], *csv.reader(text.splitlines())]:
        sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line])
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


@pytest.mark.parametrize(
    "save",
    [
        str,
        lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Tests in May,,\n\n" + text.replace("\n", "\n,,,\n")).encode("utf-8-sig"),
        lambda text: text.replace("CCRm", " ccrm").replace("yes", "X").replace(",no", ",No"),
        lambda text: text.replace("ego_speed_kph", "Ego Speed [km/h]").replace("32.5", "32.5 km/h"),
        as_workbook,
    ],
    ids=["clean", "semicolons", "utf-16", "title and gaps", "letter case", "units", "xlsx"],
)
def test_runs_go_through_the_procedure_and_the_scores(score, save):
    assert score(save(SHEET))[0] == 0
    results = load_results("out")
    assert results.cases.outcome.tolist() == [
        "avoided",
        "mitigated",
        "mitigated",
        "no_response",
        "judged",
    ]
    projected = math.sqrt(10**2 - 2 * 8 * 4) * 3.6
    speeds = [12.5, projected, 50, 60]
    assert (results.cases.impact_speed[1:] * 3.6).tolist() == approx(speeds)
    power = 1 - sum(speed**2 for speed in speeds) / sum(speed**2 for speed in (20, 30, 40, 50, 60))
    assert results.scores("sut").loc["Citroën", METRICS[3:]].tolist() == approx([0.2, power])


def test_a_missing_run_is_reported_and_not_counted_as_avoided(score):
    status, output = score(
        SHEET.replace("Citroën,CCRm,40,no", "Citroën,CCRm,40,"), "--gate=crash_ratio <= 1"
    )
    assert status == 1
    assert "Missing runs, left out of the scores track::Citroën::CCRm[constant-v040]" in output
    assert "Citroën (track) constant 4* 1.000" in output
    assert "FAILED crash_ratio <= 1" in output


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CCRm,50", "CCRn,50", "row 3: unknown scenario 'CCRn'. Did you mean 'CCRm'?"),
        ("CCRm,50", "CCRm,55", "row 3: CCRm has no such step with ego_speed_kph = 55"),
        ("CCRm,50", "CCRm,", "row 3: fits 5 steps of CCRm: give ego_speed_kph"),
        ("50,yes", "50,maybe", "row 3: contact must be yes, no or x"),
        ("50,yes", "50,no", "row 3: has an impact speed, although contact is no"),
        ("32.5", "", "row 3: has a contact, but no ego_impact_speed_kph"),
        ("32.5", "fast", "row 3: ego_impact_speed_kph must be a number from 0 up, not 'fast'"),
        ("32.5", "325", "row 3: an impact at 325 km/h does not fit a test at 50 km/h"),
        ("56,4,8", "56,,8", "row 4: abort_gap_m is empty"),
        ("56,4,8", "56,4,8,5", "row 4: has more cells than the header"),
        ("vehicle,", "car,", "found no header with the column 'vehicle'"),
        ("abort_gap_m", "abort_gap", "unknown column 'abort_gap'. Call it 'abort_gap_m'"),
        ("abort_gap_m", "overlap_percent", "row 4: CCRm has no step with overlap_percent = 4"),
        ("abort_gap_m", "target_speed", "row 4: CCRm has no step with target_speed = 4"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(score, old, new, message):
    status, output = score(SHEET.replace(old, new))
    assert (status, message in output) == (2, True), output


@pytest.mark.parametrize(
    "content",
    [SHEET.replace("Citroën", "Лада").encode("cp1251"), SHEET.encode() + b"\xff"],
    ids=["cp1251", "damaged"],
)
def test_text_that_would_be_misread_is_refused(score, content):
    assert score(content) == (2, "error: runs.csv: not text in a known encoding; save it as UTF-8")


def runs(*steps):
    """For each step from 40 km/h up, a letter a run: avoided, mitigated or no response."""
    results = {"a": "no,", "m": "yes,30", "n": "yes,{}"}
    rows = [
        f"A,CCRm,{speed},{results[letter].format(speed)}"
        for speed, letters in zip(range(40, 90, 10), steps, strict=True)
        for letter in letters
    ]
    return "\n".join(["vehicle,scenario,ego_speed_kph,contact,ego_impact_speed_kph", *rows])


@pytest.mark.parametrize(
    ("steps", "crash_shares"),
    [
        (["aaam", "aama", "aam", "am", "aa"], [1 / 4, 1 / 4, 1 / 3, 1 / 2, 0]),
        (["a", "a", "a", "a", "am"], [0, 0, 0, 0, 1 / 2]),
        # One series of three ends at the second step, and the others climb on.
        (["aaa", "ana", "aa", "am", "a"], [0, 1 / 3, 1 / 3, 2 / 3, 1 / 3]),
        # The team ran all series on, so a run that is lacking was not judged.
        (["naaa", "aaan", "naaa", "aan", "a"], [1 / 4, 1 / 4, 1 / 4, 1 / 3, 0]),
        (["aa", "an", "", "", ""], [0, 1 / 2, 1, 1, 1]),
    ],
    ids=["uneven", "retest", "one series ends", "run on", "ladder ends"],
)
def test_every_run_counts_and_each_step_weighs_the_same(score, steps, crash_shares):
    assert score(runs(*steps))[0] == 0
    scores = load_results("out").scores().iloc[0]
    assert scores.frequency_score == approx(1 - sum(crash_shares) / 5)
    assert scores.frequency_score_low < scores.frequency_score < scores.frequency_score_high


def test_repeated_runs_earn_no_more_points_than_one(score):
    rating = """scale = "s"
[rating]
colours = { green = 1, red = 0 }
points = { CCRm = 10 }
scales.s = [{ colour = "green", no_contact = true }]
"""
    Path("track.toml").write_text(PROTOCOL + rating)
    score(runs("aa", "aa", "aa", "am", "mm"))
    assert load_results("out").scores()[["points", "max_points"]].values.tolist() == [[7, 10]]


def test_the_protocols_own_gates_apply(score):
    Path("track.toml").write_text('gates = ["crash_ratio <= 0"]' + PROTOCOL)
    status, output = score(SHEET)
    assert (status, "FAILED crash_ratio <= 0" in output) == (1, True)


@pytest.mark.parametrize("later_note", ["", '17" wheels'])
def test_a_quote_that_swallows_rows_is_refused(score, later_note):
    lines = runs("a", "a", "a", "a", "am").splitlines()
    notes = ["notes", "", "", "", "", '"wet', later_note]
    status, output = score("\n".join(map(",".join, zip(lines, notes, strict=True))))
    assert (status, "row 6: not valid CSV" in output, "quote left open" in output) == (
        2,
        True,
        True,
    )


def test_a_note_of_several_lines_is_no_such_quote(score):
    assert (
        score(SHEET.replace("ion\n", "ion,notes\n").replace("no,,,,", 'no,,,,,"wet,\ncold"'))[0]
        == 0
    )


def test_a_worksheet_with_a_misspelt_header_is_refused(score):
    book = openpyxl.Workbook()
    for title, text in (("Day 1", SHEET), ("Day 2", SHEET.replace("vehicle", "car"))):
        sheet = book.create_sheet(title)
        for line in csv.reader(text.splitlines()):
            sheet.append(line)
    book.save("book.xlsx")
    status, output = score(Path("book.xlsx").read_bytes())
    assert (status, "sheet 'Day 2': found no header with the column 'vehicle'" in output) == (
        2,
        True,
    )


def test_all_that_is_not_read_is_named_in_every_view(score):
    book = as_workbook(SHEET + "Citroën,CCRm,80,-,,,,,crashed\n")
    for view in (score(book, "--markdown=pr.md")[1], Path("pr.md").read_text("utf-8")):
        assert "sheet 'Sheet': row 1 not read: there is no header" in view
        assert "sheet 'Sheet1': row 1 not read: above the header" in view
        assert "sheet 'Sheet1': no result in row 8" in view
        assert "Ignored columns: untitled column 9" in view


def test_a_refused_sheet_leaves_no_pass_behind(score):
    assert score(SHEET, "--markdown=pr.md")[0] == 0
    assert score("nonsense", "--markdown=pr.md")[0] == 2
    assert "PASSED" not in Path("pr.md").read_text() + Path("out/summary.json").read_text()


def test_ignored_columns_are_named(score):
    status, output = score(SHEET.replace("ion\n", "ion,Driver\n").replace(",,,,\n", ",,,,,B\n"))
    assert (status, "Ignored columns: driver" in output) == (0, True)


def test_every_worksheet_counts(score):
    book = openpyxl.Workbook()
    for vehicle in "AB":
        sheet = book.create_sheet(vehicle)
        for line in csv.reader(SHEET.replace("Citroën", vehicle).splitlines()):
            sheet.append(line)
    book.save("book.xlsx")
    assert score(Path("book.xlsx").read_bytes())[0] == 0
    assert set(load_results("out").cases.sut) == {"A", "B"}


def test_each_vehicle_is_resampled_over_its_own_runs(score):
    rows = SHEET.split("\n", 1)[1]
    score(SHEET + rows.replace("Citroën", "twice") * 2 + rows.replace("Citroën", "thrice") * 3)
    scores = load_results("out").scores("sut")[["frequency_score_low", "frequency_score_high"]]
    assert scores.loc[["twice", "thrice"]].to_numpy() == approx(0.2)
    assert scores.loc["Citroën"].isna().all()


def test_a_report_does_not_replace_the_sheet(score):
    assert score(SHEET, "--html=runs.csv")[0] == 2
    assert Path("runs.csv").read_text("utf-8") == SHEET


def test_track_vehicles_and_simulated_ones_are_ranked_together(score):
    run("track.toml", Sut("model", TtcAeb), results="simulated")
    status, output = score(SHEET, "--with=simulated", "--html=page.html")
    assert status == 0
    assert "#1 model (simulated)" in output
    assert "#2 Citroën (track)" in output


@pytest.mark.parametrize("sheet", ["runs.csv", "runs.xlsx"])
@pytest.mark.thorough
def test_a_simulated_run_exported_and_scored_again_gives_the_same_scores(command, sheet):
    suts = [Sut("=1+1", TtcAeb, sensors=[Sensor.camera()])]
    simulated = run("critical-traffic", suts, results="simulated", weights="eu", time_step=0.05)
    assert "judged" in set(simulated.cases.outcome)
    assert command("score", sheet, "--export=simulated")[0] == 0
    if sheet.endswith("csv"):
        assert Path(sheet).read_text().splitlines()[1].startswith("'=1+1,")
    else:
        assert openpyxl.load_workbook(sheet).active["A2"].data_type == "s"
    assert command("score", sheet, "--weights=eu", "--results=scored")[0] == 0
    for by in (["sut"], ["scenario", "light"]):
        again, first = (each.scores(by)[METRICS] for each in (load_results("scored"), simulated))
        assert again.index.equals(first.index)
        assert again.to_numpy() == approx(first.to_numpy(), abs=1e-6)
    assert command("score", sheet, "--blank")[0] == 2
