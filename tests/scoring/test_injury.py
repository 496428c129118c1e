"""The risk of injury, against what its source states."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Measure, Sut, run
from support import KPH, brakes_from, one_case, protocol


def risk(target, speed_kph, **settings):
    values = {"ego_speed_kph": speed_kph}
    return one_case("ref-none", values, scenario={"target": target}, **settings).injury_risk


@pytest.mark.parametrize(
    ("target", "stated", "per_kph"),
    [("adult", 29, 0.078), ("bicycle", 44, 0.079), ("motorcycle", 48, 0.040), ("car", 112, 0.041)],
)
def test_the_risk_is_10_percent_where_lubbe_et_al_say(target, stated, per_kph):
    # Their speeds are whole km/h, and the slope has three decimals.
    rounding = 0.5 + stated * 0.0005 / per_kph
    assert risk(target, stated - rounding) < 0.1 < risk(target, stated + rounding)


def test_an_object_hurts_by_the_change_of_speed_that_it_causes():
    bodies = {"twin": {"like": "pallets", "mass": 1500}, "wall": {"like": "pallets", "mass": 1e12}}
    assert risk("twin", 100, road_users=bodies) == approx(risk("car", 100))
    assert risk("wall", 50, road_users=bodies) == approx(risk("car", 100))
    assert risk("tyre", 100) < 0.002


def test_an_avoided_crash_has_none_and_groups_count_by_their_risk():
    tables = [
        {"name": "slow", "target": "adult", "fixed": {"ego_speed": 10, "gap": 20}},
        {"name": "fast", "target": "adult", "fixed": {"ego_speed": 20, "gap": 30}},
    ]
    results = run(protocol(*tables), Sut("s", brakes_from(0, 5)))
    at = {v: 1 / (1 + math.exp(6.19 - 0.038 * 46 - 0.078 * v / KPH)) for v in (10, 20)}
    assert results.cases.injury_risk.tolist() == approx([0, at[10]])
    assert results.scores().injury_reduction.item() == approx(1 - at[10] / (at[10] + at[20]))


def test_a_judged_step_has_the_passive_cars_risk():
    table = {"ladder": "ego_speed", "steps": {"ego_speed": [10, 20]}}
    results = run(protocol(table), "ref-none")
    assert results.cases.outcome.tolist() == ["no_response", "judged"]
    assert results.cases.injury_risk.tolist() == approx(results.cases.passive_injury_risk.tolist())
    assert results.scores().injury_reduction.item() == 0


def test_a_plugins_measure_of_that_name_stays_its_own_and_makes_no_score():
    class Plugin:
        def pytest_scenario_measures(self):
            return [Measure("injury_risk", lambda world: np.full(world.x.shape[-1], 7.0))]

    table = {"ladder": "ego_speed", "steps": {"ego_speed": [10, 20]}}
    results = run(protocol(table), "ref-none", plugins=[Plugin()])
    assert results.cases.injury_risk.tolist() == approx([7, math.nan], nan_ok=True)
    assert math.isnan(results.scores().injury_reduction.item())
