"""The bundled replay of real crashes, against the records that it is made of."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from scenario_protocol import run
from support import DATA, module_at, needs_data, one_case, text_of


@pytest.fixture(scope="module")
def passive():
    return run("real-rear-end", "ref-none").cases


def test_the_passive_car_collides_in_every_case_and_on_time(passive):
    assert passive.passive_collided.all()
    assert passive.collision_time.tolist() == approx([6] * 594, abs=1e-3)


@needs_data("quadris")
@pytest.mark.parametrize("kind", ["stopped", "slower"])
def test_it_collides_at_the_recorded_closing_speeds_as_often_as_they_occur(passive, kind):
    crashes = pd.read_csv(DATA / "ciss/rear-end-closing-speeds.csv")
    wanted = crashes[crashes.crash_group == f"rear_end_{kind}"].groupby("closing_kph").weight.sum()
    cases = passive[passive.scenario == f"lead-{kind}"]
    found = cases.case_weight.groupby((cases.impact_speed * 3.6).round(6)).sum()
    assert found.index.tolist() == wanted.index.tolist()
    assert (found / found.sum()).tolist() == approx((wanted / wanted.sum()).tolist(), abs=1e-5)


@needs_data("quadris")
def test_a_braking_lead_is_hit_at_its_recorded_speed(passive):
    incidents = pd.read_csv(DATA / "quadris/Combined_incidents.csv").query("Type == 'Crash'")
    cases = passive.query("scenario == 'lead-braking' and light == 'day'")
    profile = ["first_acceleration", "first_duration", "second_acceleration", "second_duration"]
    both = cases.merge(
        incidents.round(3), left_on=profile, right_on=["a_2", "tau_2", "a_1", "tau_1"]
    )
    assert len(both) == len(cases) == 96
    # The records have three decimals.
    assert both.target_impact_speed.tolist() == approx(both.v_c.tolist(), abs=0.005)


@needs_data("quadris")
def test_the_script_writes_the_bundled_table_with_the_shares_of_ciss(passive):
    script = module_at("scripts/real_rear_end.py")
    assert script.as_text(script.table(DATA)) == script.OUTPUT.read_text()
    shares = passive.groupby("scenario").case_weight.sum() / len(passive)
    assert shares.tolist() == approx(np.array([194287, 93747, 279222]) / 567256, abs=1e-4)


def test_the_summary_gives_the_field_effect_also_for_an_extension(project, pytester):
    pytester.makefile(
        ".toml", small='extend = "real-rear-end"\nonly = "lead-stopped"\ntime_step = 0.1'
    )
    said = text_of(project())
    assert "a replay is an upper bound" in said
    assert "Cicchino 2017: 50%" in said


def test_a_lead_that_stops_within_a_phase_stands_until_the_next():
    values = {"ego_speed": 10, "target_speed": 4, "change_time": 0, "pre_crash_time": 5}
    values |= {"first_acceleration": -4, "first_duration": 3}
    case = one_case(
        "ref-none", values | {"second_acceleration": 1, "second_duration": 9}, "rear-end"
    )
    assert (case.collision_time, case.target_impact_speed) == approx((5, 2))
