"""Further road users, tables of speeds, and scenarios without a target."""

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sut, build_scene, run
from support import TtcAeb, observations, one_case, protocol

STOP_AND_GO = [[0, 10], [2, 10], [4, 0], [6, 0], [8, 10]]


def test_a_lead_follows_its_table_in_every_case_of_a_sweep():
    table = {
        "target_speeds": STOP_AND_GO,
        "fixed": {"ego_speed": 10},
        "sweep": {"gap": [15, 25, 41]},
    }
    cases = run(protocol(table, time_step=0.1), "ref-none").cases
    # The lead stands 30 m on from 4 s to 6 s, and has lost 40 m when it is back at speed.
    assert cases.collision_time.tolist() == approx([4.5, 5.5, np.nan], nan_ok=True)
    assert cases.min_distance[2] == approx(1)


def test_a_table_that_starts_later_starts_from_the_targets_speed():
    table = {
        "target_speeds_kph": [[2, 0]],
        "fixed": {"ego_speed": 10, "target_speed": 8, "gap": 30},
    }
    assert build_scene(protocol(table), "s[constant]").target.plan == [(0, 8), (2, 0)]


def test_further_road_users_stand_where_the_protocol_says():
    others = [
        {"road_user": "bicycle", "ahead": 12, "left": -2, "speed_kph": 18},
        {"name": "ahead", "relative_to": "target", "ahead": 10, "left": 1, "relative_speed": 2},
    ]
    table = {"layout": "crossing", "fixed": {"ego_speed": 10, "target_speed": 5}, "other": others}
    scene = build_scene(protocol(table), "s[constant]")
    ego, target, first, second = (np.array(each.path.pose(each.start)) for each in scene.road_users)
    assert first - ego == approx([12, -2, 0])
    assert second - target == approx([-1, 10, 0])
    assert [(each.name, each.speed) for each in scene.others] == [("other1", 5), ("ahead", 7)]


@pytest.mark.parametrize("heading", [0, 180])
def test_a_neighbour_follows_the_bend(heading):
    other = {"ahead": 30, "left": 3.5, "heading_deg": heading, "speed": 3}
    table = {"layout": "bend", "target": "none", "other": [other], "time_limit": 6}
    table["fixed"] = {"ego_speed": 10, "radius": 60}
    trace = run(protocol(table, time_step=0.1), "ref-none", traces=True).trace("s[")
    assert np.hypot(trace.other1_x, trace.other1_y - 60).to_numpy() == approx(56.5, abs=0.01)
    # The ego starts 40 m before the middle of the bend.
    angle = np.arctan2(trace.other1_x, 60 - trace.other1_y)
    assert angle[0] == approx(np.pi / 6 - 10 / 60, abs=1e-3)
    assert angle.iloc[-1] - angle[0] == approx((-18 if heading else 18) / 56.5, abs=1e-3)


@pytest.mark.parametrize(("hazard", "ratio"), [(True, 0), (False, approx(1 / 3))])
def test_control_runs_take_a_further_hazard_away(hazard, ratio):
    table = {"fixed": {"ego_speed": 10}, "other": [{"ahead": 30, "hazard": hazard}]}
    results = run(protocol(table, time_step=0.1), Sut("aeb", TtcAeb))
    assert results.scores().false_activation_ratio.item() == ratio


def test_a_scenario_without_a_target_runs_to_its_time_limit():
    scenario = {"target": "none", "time_limit": 7}
    seen = observations({"ego_speed": 30}, scenario=scenario, time_step=0.1)
    assert len(seen) == 70
    assert not any(each.objects for each in seen)
    table = scenario | {"steps": {"ego_speed": [0, 30]}}
    results = run(protocol(table, time_step=0.1), "ref-aeb", realism=True)
    assert results.cases.outcome.tolist() == ["avoided"] * 2
    assert results.cases[["min_distance", "target_realism"]].isna().all(axis=None)
    assert results.controls.empty


def test_a_case_lasts_its_min_duration():
    values = {"ego_speed": 10, "lateral_offset": 3, "gap": 10}
    assert one_case(
        "ref-none", values, scenario={"min_duration": 9}, time_step=0.1
    ).end_time == approx(9)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"target_speeds": [[0, 5], [30, 0]]}, "runs until 30 s, past the time_limit of 20"),
        ({"target_speeds": [[2, 5], [1, 0]]}, "by rising time"),
        ({"target_speeds": [[0, 5], [0.1, 0]]}, "exceeds the road's friction"),
        ({"target_speeds": [[0, 9]]}, "not target_speed"),
        ({"target_speeds": [[0, 5]], "target_speeds_kph": [[0, 18]]}, "exclude each other"),
        ({"other": [{"ahead": 1}]}, "overlap at the start"),
        ({"other": [{"name": "target", "left": 5}]}, "called 'target' already"),
        ({"other": [{"left": 5, "speed": 1, "speed_kph": 3}]}, "exclude each other"),
        ({"other": [{"left": 5, "relative_speed": -20}]}, "negative speed"),
        ({"other": [{"road_user": "lorry"}]}, "other 1: unknown road user 'lorry'"),
        ({"min_duration": 30}, "longer than the time_limit"),
    ],
)
def test_what_makes_no_scene_is_refused(scenario, message):
    with pytest.raises(ScenarioError, match=message):
        one_case("ref-none", {"ego_speed": 10, "target_speed": 5}, scenario=scenario)
