"""Cases from a table, and their weights in every figure."""

import math
from pathlib import Path

import hypothesis
import openpyxl
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sut, load_protocol, run, scenario_cases
from scenario_protocol.protocol.protocol import content_hash
from support import TtcAeb, assert_same_table, protocol, text_of

# `TtcAeb` stops from 21.6 m/s, and hits at √(v² - 21.6 v) above that.
TABLE = "ego_speed,weight\n10,6\n20,3\n30,1\n"
HIT = math.sqrt(900 - 648)
AEB = Sut("aeb", lambda: TtcAeb(1.2 + 1e-6))


pytestmark = pytest.mark.usefixtures("pytester")


def tabled(text, *scenarios, **settings):
    Path("cases.csv").write_text(text)
    tables = [{"cases": "cases.csv"} | each for each in scenarios or [{}]]
    return protocol(*tables, **{"time_step": 0.05} | settings)


def test_each_figure_is_weighted():
    results = run(tabled(TABLE), AEB)
    assert results.cases[["table_row", "case_weight"]].values.tolist() == [
        [2, 1.8],
        [3, 0.9],
        [4, 0.3],
    ]
    risk = {v: 1 / (1 + math.exp(7.654 - 0.021 * 39 - 0.041 * 3.6 * v)) for v in (10, 20, 30, HIT)}
    wanted = {
        "cases": 3,
        "crash_ratio": 0.1,
        "mean_impact_speed_kph": 0.1 * HIT * 3.6,
        "frequency_score": 0.9,
        "mitigation_power_score": 1 - HIT**2 / (6 * 100 + 3 * 400 + 900),
        "injury_reduction": 1 - risk[HIT] / (6 * risk[10] + 3 * risk[20] + risk[30]),
    }
    for by in (["sut"], ["harmless"]):
        assert results.scores(by).iloc[0][list(wanted)].to_dict() == approx(wanted)


def test_a_row_weighs_the_same_in_whichever_file_it_stands():
    Path("fast.csv").write_text("ego_speed,weight\n30,90\n")
    slow = "ego_speed,weight\n" + "".join(f"{speed},1\n" for speed in range(10, 20))
    results = run(tabled(slow, {}, {"name": "fast", "cases": "fast.csv"}), AEB)
    assert results.scores("sut").crash_ratio.item() == approx(0.9)


def test_a_weight_counts_as_so_many_rows_across_lights_and_scenarios():
    rows = [("a", "day", 10, 5), ("a", "night", 30, 1), ("b", "day", 40, 2), ("b", "day", 20, 1)]
    head, scenarios = "scenario,light,ego_speed,weight\n", ({"name": "a"}, {"name": "b"})
    weighted = head + "".join(",".join(map(str, row)) + "\n" for row in rows)
    copied = head + "".join(f"{a},{b},{c},1\n" * weight for a, b, c, weight in rows)
    first, second = (
        run(tabled(each, *scenarios), AEB).scores().iloc[0] for each in (weighted, copied)
    )
    assert first.drop("cases").to_dict() == approx(second.drop("cases").to_dict(), nan_ok=True)
    assert (first.frequency_score, first.crash_ratio) == approx((6 / 9, 3 / 9))
    energy = (900 - 648 + 2 * (1600 - 864)) / (500 + 900 + 3200 + 400)
    assert first.mitigation_power_score == approx(1 - energy)


def test_a_weights_file_decides_between_the_scenarios_that_it_lists():
    text = "scenario,light,ego_speed,weight\na,day,10,900\na,night,30,100\nb,day,30,1\n"
    Path("w.toml").write_text('scenario = [{name = "a", weight = 1}, {name = "b", weight = 2}]')
    results = run(tabled(text, {"name": "a"}, {"name": "b"}), AEB, weights="w.toml")
    # a has two cells of weight 1, which its table splits 9 to 1.
    assert results.scores().frequency_score.item() == approx(1.8 / 4)


def test_a_table_does_not_drown_the_steps_beside_it():
    Path("cases.csv").write_text("ego_speed,weight\n10,1e9\n")
    both = protocol({"cases": "cases.csv"}, {"name": "fast", "steps": {"ego_speed": 30}})
    scores = run(both, AEB).scores().iloc[0]
    assert (scores.crash_ratio, scores.frequency_score) == (0.5, 0.5)


def test_the_intervals_are_weighted():
    text = "ego_speed,weight\n21.6,1\n10,{}\n"
    noisy = Sut("aeb", TtcAeb)
    even, uneven = (
        run(tabled(text.format(weight), perception="realistic"), noisy, repeat=20).scores().iloc[0]
        for weight in (0, 9)
    )
    assert 0 < even.frequency_score_low < even.frequency_score_high < 1
    for bound in ("frequency_score_low", "frequency_score_high"):
        assert 1 - uneven[bound] == approx((1 - even[bound]) / 10)


def test_the_spread_of_a_ladder_is_weighted():
    ladder = {"ladder": "ego_speed_kph", "steps": {"ego_speed_kph": [70, 80, 90]}}
    # A standing car is hit from 80 km/h on, and one at 10 m/s never.
    alone = run(tabled("lateral_offset,weight\n0,1\n", ladder), AEB).scores().iloc[0]
    with_idle = run(tabled("target_speed,weight\n0,1\n10,3\n", ladder), AEB).scores().iloc[0]
    assert alone.frequency_score_spread == approx(0.5 / 3)
    assert with_idle.frequency_score_spread == approx(0.5 / 3 / 4)


def test_points_are_shared_by_weight():
    rating = {"colours": {"green": 1, "red": 0}, "points": {"s": 5}}
    rating["scales"] = {"plain": [{"colour": "green", "no_contact": True}]}
    scores = run(tabled(TABLE, {"scale": "plain"}, rating=rating), AEB).scores().iloc[0]
    assert (scores.points, scores.max_points) == approx((4.5, 5))


SMALL = """
time_step = 0.05
sensors = "ideal"
vehicle = "ideal"
note = "our own fleet"
[[scenario]]
name = "fleet"
layout = "longitudinal"
cases = "data/cases.csv"
"""


@pytest.fixture
def fleet(project):
    Path("data").mkdir()
    Path("small.toml").write_text(SMALL)

    def run_with(text, *arguments):
        Path("data/cases.csv").write_text(text)
        return project(*arguments)

    return run_with


def test_gates_messages_and_notes(fleet):
    text = "case,ego_speed,weight\nA,10,6\nB,20,3\nC,30,1\n"
    gates = (
        "crash_ratio <= 0.1",
        "mean(initial_speed) == 15",
        "injury_reduction > 90%",
        "injury_risk < 2%",
    )
    result = fleet(text, "-rx", *(f"--scenario-gate={each}" for each in gates))
    assert result.ret == 0
    for said in ("0.100 by weight (1 of 3 cases)", "small: our own fleet", "ignored columns: case"):
        assert said in text_of(result)


def test_a_row_of_no_weight_still_fails_a_requirement_and_names_its_row(fleet):
    result = fleet("ego_speed,weight\n10,1\n\n30,0\n", "--scenario-strict")
    result.assert_outcomes(failed=1)
    assert "In case 1 (row 4, ego_speed = 30)" in text_of(result)


def test_a_baseline_notices_a_changed_table_and_a_heavier_crash(fleet, pytester):
    text, baseline = "ego_speed,weight\n10,1000\n11,1\n12,2\n", "--scenario-baseline=b.toml"

    def blind_at(speed):
        pytester.makeconftest(f"""
            from scenario_protocol import Sut
            class Aeb:
                speed = None
                def step(self, now):
                    self.speed = self.speed or now.ego.speed
                    return -5.0 if self.speed != {speed} and now.time > 2 else None
            def pytest_scenario_suts():
                return Sut("aeb", Aeb)
        """)

    blind_at(11)
    assert fleet(text, baseline, "--scenario-update-baseline").ret == 0
    assert fleet(text, baseline).ret == 0
    assert "cannot be compared" in text_of(fleet(text.replace("1000", "10"), baseline))
    blind_at(12)
    assert fleet(text, baseline, "--scenario-baseline-tolerance=5").ret == 1


def test_an_empty_cell_is_the_keys_default():
    text = "ego_speed,target_speed,gap,target_deceleration,friction,sensor_latency,weight\n"
    text += "20,20,20,5,,,1\n20,,,,0.5,,1\n20,20,30,5,,0.1,1\n20,,,,,,1\n"
    cases = run(tabled(text, perception="realistic"), AEB).cases.set_index("table_row")
    for row, line in enumerate(text.splitlines()[1:], 2):
        pairs = zip(text.split(",")[:6], line.split(","), strict=False)
        fixed = {key: float(value) for key, value in pairs if value}
        alone = run(protocol({"fixed": fixed}, time_step=0.05, perception="realistic"), AEB).cases
        for name in ("brake_time", "min_distance", "passive_impact_speed"):
            assert cases[name][row] == alone[name].item()


def test_a_table_gives_the_same_however_it_was_saved():
    Path("small.toml").write_text(SMALL.replace("data/", ""))
    Path("cases.csv").write_text("ego_speed_kph,direction,weight\n36.5,same,1.5\n108,opposite,3\n")
    clean, digest = run("small.toml", AEB).cases, content_hash(load_protocol("small.toml"))
    german = "Weight;Ego speed [km/h];DIRECTION\r\n1,5;36,5;Same\r\n3;108 ;OPPOSITE\r\n"
    book = openpyxl.Workbook()
    for row in (
        ["ego_speed_kph", "direction", "weight"],
        [36.5, "same", 1.5],
        [108, "opposite", 3],
    ):
        book.active.append(row)
    for save in (lambda path: path.write_text(german, "utf-16", newline=""), book.save):
        save(Path("cases.csv"))
        assert_same_table(run("small.toml", AEB).cases, clean)
        assert content_hash(load_protocol("small.toml")) == digest


@pytest.mark.parametrize(
    ("text", "scenario", "message"),
    [
        ("ego_speed,wieght\n10,1\n", {}, "no header with the column 'weight'"),
        ("ego_speed,weight\n10,-1\n", {}, "row 2: weight must be a number from 0 up"),
        ("ego_speed,weight\n10,\n", {}, "row 2: weight is empty"),
        ("ego_speed,weight\n10,0\n", {}, "every weight is 0"),
        ("ego_speed,weight\n10,1\n,1\n", {}, "row 3: ego_speed is empty"),
        ("ego_speed,weight\n150,1\n", {}, "row 2: ego_speed: must be from 0 to 100"),
        ("ego_speed,target_sped,weight\n10,5,1\n", {}, "Is it target_speed"),
        ("ego_speed,ligth,weight\n10,night,1\n", {}, "Is it light"),
        ("ego_speed,lead_speed_kph,weight\n10,5,1\n", {}, "Is it .*target_speed"),
        ("ego_speed,target,weight\n10,adult,1\n", {}, "'target' cannot differ from row to row"),
        ("ego_speed,scenario,weight\n10,s,1\n30,z,1\n", {}, "row 3: unknown scenario 'z'"),
        ("name,weight\nA,1\n", {"fixed": {"ego_speed": 9}}, "has no column that is a key"),
        (TABLE, {"fixed": {"ego_speed": 9}}, "ego_speed is set more than once"),
        (TABLE, {"sweep": {"gap": [5, 6]}}, "cases and sweep exclude each other"),
        ("ego_speed,target_speed,weight\n10,5,1\n10,20,1\n", {}, "row 3.*never reaches"),
    ],
)
def test_bad_tables_are_refused(text, scenario, message):
    with pytest.raises(ScenarioError, match=message):
        run(tabled(text, scenario), AEB)


def test_a_search_spans_all_rows_although_some_have_empty_cells():
    drawn = []

    @hypothesis.settings(derandomize=True, deadline=None, database=None, max_examples=30)
    @hypothesis.given(
        scenario_cases("s", protocol=tabled("ego_speed,gap,weight\n10,,1\n30,50,1\n"))
    )
    def draw(case):
        drawn.append(case.values)

    draw()
    assert {each.get("gap") for each in drawn} == {None, 50}
    assert all(10 <= each["ego_speed"] <= 30 for each in drawn)
    assert any(12 < each["ego_speed"] < 28 for each in drawn)
