"""From crash types to counts, weights and a protocol."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from scenario_protocol import load_protocol, run
from scenario_protocol_accidents.catalogue.model import CatalogueModel
from scenario_protocol_accidents.crash_counts import count_crashes
from scenario_protocol_accidents.crash_types import FINER_TYPES, SCENARIOS
from support import DATA, module_at, needs_data, text_of

pytestmark = pytest.mark.usefixtures("command")


def counted(text, **options):
    Path("crashes.csv").write_text(text)
    return {each.crash_type: each for each in count_crashes(Path("crashes.csv"), **options).ranked}


def confusing_model():
    """It calls 3 of 10 slower leads stopped, and is unsure of 1 in 10 stopped ones."""
    types = ["cyclist", "pedestrian", "rear_end_slower", "rear_end_stopped"]
    held_out = np.repeat(
        [[2, 2, 1], [2, 3, 1], [3, 3, 1], [3, 3, 0.4]], [7000, 3000, 9000, 1000], 0
    )
    facts = {"types": types, "keyword_confidence": 1, "least_familiarity": 0}
    model = CatalogueModel(["word"], np.zeros((2, 4)), held_out.T, facts)
    model.save(Path("model.npz"))
    return f"model {model.digest} from 0.5"


def test_counts_are_corrected_for_the_known_confusions():
    # 1000 slower and 500 stopped leads give these answers. The slower are twice as severe.
    answers = [("rear_end_slower", 2)] * 700 + [("rear_end_stopped", 2)] * 300
    answers += [("rear_end_stopped", 1)] * 450 + [("unknown", 1)] * 50
    source = confusing_model()
    rows = "".join(f"{kind},{severity},{source}\n" for kind, severity in answers)
    found = counted(f"crash_type,severity,catalogued_by\n{rows}", model_path=Path("model.npz"))
    slower, stopped = found["rear_end_slower"], found["rear_end_stopped"]
    assert (slower.frequency, stopped.frequency) == approx((1000, 500), abs=0.5)
    assert (slower.severity, stopped.severity, slower.share) == approx((2, 1, 0.8), abs=0.002)
    # About that of a Poisson count of 700, over 0.7.
    assert slower.high - slower.low == approx(2 * 1.96 * math.sqrt(700) / 0.7, rel=0.15)


def test_a_type_that_a_person_has_set_is_not_corrected():
    rows = f"rear_end_slower,\nhead_on,\nunknown,\nrear_end_stopped,{confusing_model()}\n"
    found = counted(f"crash_type,catalogued_by\n{rows}", model_path=Path("model.npz"))
    assert [each.frequency for each in found.values()] == approx([1, 1, 1], abs=0.01)


def test_a_coded_table_has_poisson_intervals_and_a_missing_severity_is_not_zero():
    found = counted("crash_type,severity\n" + "Head on,4\nhead-on,\n" * 200 + "animal,1\n" * 400)
    head_on = found["head_on"]
    assert (head_on.frequency, head_on.severity, head_on.share) == approx((400, 4, 0.8))
    assert (head_on.low, head_on.high) == approx((400 - 39, 400 + 39), abs=8)


TABLE = """Type;Count;Cost;Light
rear_end_stopped;300;2;Daylight
rear_end_stopped;100;2;dark, lit
animal;500;1;
straight_crossing;50;8;day
head_on;10;20;night
backing;100;1;day
"""
OPTIONS = "--type=type", "--frequency=count", "--severity=cost"


def test_the_protocol_covers_the_chosen_share_and_the_score_follows_the_relevance(command):
    Path("crashes.csv").write_text(TABLE)
    outputs = "--output=weights.toml", "--protocol-output=ours.toml"
    status, said = command("weights", "crashes.csv", *OPTIONS, "--cover=0.55", *outputs)
    assert status == 0
    assert "cover these 2: 60.0% of the relevance" in said
    assert "No scenario covers: animal (25.0%), backing (5.0%)." in said
    results = run("ours.toml", "ref-aeb-cautious", weights="weights.toml", time_step=0.1)
    cells = results.scores(["scenario", "light"]).frequency_score
    assert set(cells.index.get_level_values(0)) == {"CCRs", "CCscp-left", "CCscp-right"}
    crossing = (cells["CCscp-left", "day"] + cells["CCscp-right", "day"]) / 2
    wanted = (600 * cells["CCRs", "day"] + 200 * cells["CCRs", "night"] + 400 * crossing) / 1200
    assert cells.nunique() > 1
    assert results.scores().frequency_score.item() == approx(wanted)


def test_weight_on_scenarios_that_a_protocol_lacks_is_named(command, project):
    Path("crashes.csv").write_text("crash_type,frequency\nrear_end_stopped,5\nhead_on,95\n")
    assert command("weights", "crashes.csv", "--output=weights.toml")[0] == 0
    Path("small.toml").write_text('extend = "critical-traffic"\nonly = "CCRs"\ntime_step = 0.1')
    said = text_of(project("--scenario-weights=weights.toml"))
    assert "95% of the weights is on scenarios that small does not have" in said


def test_a_light_that_is_not_understood_is_not_day():
    found = counted("crash_type,light\nhead_on,day\nhead_on,Nacht\n")
    assert found["head_on"].night_share == approx(0.34 / 2)


def test_it_says_when_the_share_cannot_be_reached(command):
    Path("crashes.csv").write_text(TABLE)
    assert (
        "70.0% of the relevance. That is all there are"
        in command("weights", "crashes.csv", *OPTIONS)[1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("crash_type\nrear end\n", "row 2: unknown crash type 'rear end'"),
        ("crash_type,severity\nhead_on,K\n", "row 2: severity must be a number"),
        ("crash_type,severity\nhead_on,0\n", "no crash has a type, and a frequency and severity"),
        ("kind\nanimal\n", "Name the column of crash types with --type"),
        ("crash_type,severity,severity\nanimal,1,2\n", "'severity' is there twice"),
        ("crash_type\nunknown\n", "no crash has a type"),
        ("crash_type\nanimal\n", "no bundled scenario covers any"),
    ],
)
def test_bad_tables_are_refused_and_nothing_is_written(command, text, message):
    Path("crashes.csv").write_text(text)
    status, said = command("weights", "crashes.csv", "--output=weights.toml")
    assert (status, message in said, Path("weights.toml").exists()) == (2, True, False)


@pytest.fixture(scope="module")
def passive():
    return run("crash-types", "ref-none", weights="us-crashes", time_step=0.05).cases


def test_each_covered_type_has_collisions_by_day_and_at_night_in_one_group(passive):
    assert passive.passive_collided.all()
    assert set(passive.scenario) <= {name for names in SCENARIOS.values() for name in names}
    for names in filter(None, SCENARIOS.values()):
        cases = passive[passive.scenario.isin(names) & ~passive.pretest]
        assert (set(cases.light), cases.group.nunique()) == ({"day", "night"}, 1), names


@pytest.mark.parametrize("name", ["critical-traffic", "euroncap-2023", "real-rear-end"])
def test_the_bundled_weights_fit_other_protocols(name):
    select = "lead-stopped" if "real" in name else "CCRm[constant-v055"
    assert run(
        load_protocol(name), "ref-none", weights="us-crashes", select=select, time_step=0.1
    ).cases.size


@needs_data("crss-vru")
def test_the_bundled_weights_follow_from_the_public_counts():
    script = module_at("scripts/crash_weights.py")
    assert script.text(DATA) == script.OUTPUT.read_text()
    people = script.vulnerable_road_users(DATA)
    for coarse, total in (("pedestrian", 73_784), ("cyclist", 51_256)):
        assert (people.filter(like=coarse) / total).to_dict() == approx(
            FINER_TYPES[coarse], abs=5e-4
        )
    ciss = pd.read_csv(DATA / "ciss/frequencies.csv", index_col="crash_group")
    everything = ciss.per_year.drop(["pedestrian", "cyclist"]).sum() + 73_784 + 51_256
    entries = tomllib.loads(script.OUTPUT.read_text())["scenario"]
    (weight,) = (x["weight"] for x in entries if (x["name"], x["light"]) == ("head-on", "night"))
    assert weight == approx(ciss.per_year.head_on * ciss.dark_share.head_on / everything, rel=1e-4)
