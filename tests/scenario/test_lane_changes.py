"""The layouts `cut-in` and `cut-out`, in the shapes of UN R157 and of Euro NCAP."""

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Layout, Path, RoadUser, ScenarioError, Scene, run
from support import KPH, one_case, protocol

JRC_SIZES = {name: {"length": 4.3, "width": 1.9} for name in ("ego", "car")}
CUT_IN = {"ego_speed": 15, "target_speed": 5, "gap": 40, "lateral_speed": 1.2}
CUT_OUT = {"ego_speed": 20, "target_gap": 60, "lateral_speed": 1.5}


def passive(layout, values):
    table = {"layout": layout, "fixed": values}
    results = run(protocol(table, road_users=JRC_SIZES, time_step=0.02), "ref-none", traces=True)
    assert results.complete, results.errors
    return results.cases.iloc[0], results.trace("s[")


def at(trace, time):
    return trace.iloc[int(abs(trace.time - time).argmin())]


@pytest.mark.parametrize(("side", "leftward"), [("left", 1), ("right", -1)])
def test_a_cut_in_has_the_jrcs_geometry(side, leftward):
    case, trace = passive("cut-in", CUT_IN | {"side": side})
    # The run-up starts at 2 s and takes 1.2 / 1.5 s, over 1.2² / 3 m.
    assert leftward * trace.target_y[0] == approx(3.5 + 0.48, abs=0.005)
    for after in (0, 1, 2):
        now = at(trace, 2.8 + after)
        assert leftward * now.target_y == approx(3.5 - 1.2 * after, abs=1e-3)
        assert now.target_x - now.ego_x - 4.3 == approx(40 - 10 * after, abs=1e-3)
    assert (trace.target_heading == 0).all()
    assert trace.target_y.iloc[-1] == approx(0, abs=1e-3)
    assert (case.collision_time, case.impact_speed) == approx((6.8, 10), abs=2e-3)


def test_a_turning_body_points_along_its_path():
    _, trace = passive("cut-in", CUT_IN | {"body": "turning"})
    assert at(trace, 4).target_heading == approx(-np.arctan2(1.2, 5), abs=1e-4)


def test_the_margin_is_counted_from_the_regulations_inequality():
    values = {key: each for key, each in CUT_IN.items() if key != "gap"}
    _, trace = passive("cut-in", values | {"intrusion_margin": 0.2})
    # The tyre is 0.3 m past the marking when the sides are 0.5 m apart.
    gap = np.interp(-2.4, -trace.target_y, trace.target_x - trace.ego_x - 4.3)
    assert gap / 10 == approx(10 / 12 + 0.35 + 0.2, abs=1e-3)


@pytest.mark.parametrize(("direction", "closing"), [("same", 50), ("opposite", 190)])
def test_euro_ncaps_shape(direction, closing):
    values = {"ego_speed_kph": 120, "target_speed_kph": 70, "ttc": 1.5, "direction": direction}
    case, trace = passive("cut-in", values | {"lane_change_length": 60, "lane_change_radius": 250})
    ended = at(trace, case.collision_time - 1.5)
    assert (trace.target_y[0], ended.target_y) == approx((3.5, 0), abs=2e-3)
    assert abs(ended.target_x - at(trace, 2).target_x) == approx(60, abs=0.01 * 70 * KPH)
    sideways = abs(np.gradient(trace.target_heading[:-1], 0.02)).max() * 70 * KPH
    assert sideways == approx(1.5, abs=0.02)
    assert case.impact_speed == approx(closing * KPH)


def test_a_cut_out_uncovers_the_target():
    table = {"layout": "cut-out", "fixed": CUT_OUT}
    results = run(protocol(table, sensors="camera", time_step=0.05), "ref-none")
    case = results.cases.iloc[0]
    assert case.collided_with == "target"
    assert case.collision_time == approx(2 + (40 + 4.023 + 60) / 20, abs=1e-3)
    assert case.detection_time > 2.3


def test_braking_in_a_cut_out_is_no_false_activation():
    results = run(protocol({"layout": "cut-out", "fixed": CUT_OUT}, time_step=0.05), "ref-aeb")
    assert results.cases.intervened.item()
    assert results.scores().false_activation_ratio.item() == 0


def test_a_lead_that_cannot_get_past_stops_against_the_target():
    case, trace = passive("cut-out", CUT_OUT | {"target_gap": 10})
    end = trace.iloc[-1]
    assert (case.collided_with, end.other1_speed) == ("lead", 0)
    assert end.target_x - end.other1_x - 4.3 == approx(0.05, abs=0.051)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gap": None}, "gap or ttc or intrusion_margin is missing"),
        ({"ttc": 1}, "gap and ttc exclude each other"),
        ({"lateral_speed": None}, "lateral_speed or lane_change_length is missing"),
        ({"target_speed": 0}, "needs a speed above 0"),
        ({"lateral_acceleration": 0.1}, "lateral_acceleration is too low"),
        ({"gap": None, "ttc": 1, "target_speed": 20}, "never reaches"),
        ({"gap": None, "intrusion_margin": 0, "lateral_speed": 0}, "enters the lane"),
        ({"lateral_speed": None, "lane_change_length": 40, "lane_change_radius": 250}, "two arcs"),
    ],
)
def test_values_that_make_no_lane_change_are_refused(changes, message):
    values = {key: each for key, each in (CUT_IN | changes).items() if each is not None}
    with pytest.raises(ScenarioError, match=message):
        one_case("ref-none", values, "cut-in")


def test_a_plugins_layout_goes_before_its_namesake_unless_the_protocol_insists():
    class Plugin:
        def pytest_scenario_layouts(self):
            def place(values, cast):
                ego = RoadUser("ego", cast.ego, Path(0, 0, 0), 7)
                return Scene(ego, RoadUser("target", cast.target, Path(20, 0, 0)))

            return Layout("cut-in", place, ())

    tables = {"name": "a", "layout": "cut-in"}, {"layout": "built-in:cut-in", "fixed": CUT_IN}
    cases = run(protocol(*tables, time_step=0.1), "ref-none", plugins=[Plugin()]).cases
    assert cases.initial_speed.tolist() == [7, 15]
