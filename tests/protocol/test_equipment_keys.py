"""The fields of sensors and vehicle as keys of steps, sweeps and searches."""

import math

import pytest
from pytest import approx

from scenario_protocol import (
    Layout,
    Parameter,
    Protocol,
    ScenarioError,
    Sensor,
    Sut,
    build_scene,
    run,
)
from scenario_protocol.scenario.layouts.longitudinal import LONGITUDINAL
from support import TtcAeb, assert_same_table, brakes_from, protocol, text_of

STOPPED_CAR = {"ego_speed": 20, "gap": 100}
WATCHER = Sut("watcher", lambda now: None, sensors=[Sensor(range=50.1)])


def test_a_sweep_gives_each_case_its_own_sensors_and_brakes():
    sweep = {"vehicle_brake_delay": [0, 0.5], "sensor_latency": [0.1, 0.3, 0.2], "gap": [100, 80]}
    sut = Sut("s", lambda now: -2.0 if now.objects else None, sensors=WATCHER.sensors)
    cases = run(protocol({"fixed": {"ego_speed": 20}, "sweep": sweep}), sut).cases
    assert len(cases) == 12
    for case in cases.itertuples():
        seen = (case.gap - 50) / 20 + case.sensor_latency
        left = case.gap - 20 * (seen + case.vehicle_brake_delay)
        assert (case.detection_time, case.impact_speed) == approx((seen, math.sqrt(400 - 4 * left)))


def test_a_kinds_key_goes_before_that_of_all_sensors():
    def detected_at(**keys):
        sensors = [Sensor(kind="radar", range=50.1), Sensor(kind="camera", range=70.1)]
        table = {"fixed": STOPPED_CAR, "steps": keys}
        return run(
            protocol(table), Sut("s", lambda now: None, sensors=sensors)
        ).cases.detection_time.item()

    assert detected_at(radar_latency=0.4) == approx(1.5)
    assert detected_at(camera_range=10) == approx(2.5)
    assert detected_at(camera_latency=0.2, sensor_latency=0.7) == approx(1.7)


def test_a_key_at_the_sensors_own_value_changes_nothing_not_even_the_noise():
    def cases(**keys):
        table = {"fixed": STOPPED_CAR | keys}
        built = protocol(table, sensors="camera", perception="realistic", time_step=0.05)
        return run(built, Sut("aeb", TtcAeb), repeat=10).cases

    assert_same_table(cases(), cases(camera_latency=0.08).drop(columns="camera_latency"))


def test_the_egos_size_and_mass_reach_the_scene_and_the_passive_car():
    table = {"fixed": STOPPED_CAR | {"lateral_offset": 2}, "sweep": {"vehicle_width": [1.8, 2.6]}}
    cases = run(protocol(table), "ref-none").cases
    assert cases.collided.tolist() == cases.passive_collided.tolist() == [False, True]
    assert build_scene(protocol(table), "s[constant]", case=1).ego.body.width == 2.6
    heavy = {"fixed": STOPPED_CAR | {"vehicle_mass": 3900}}
    energy = run(protocol(heavy), "ref-none").cases.passive_impact_energy.item()
    assert energy == approx(0.5 * 3900 * 1300 / 5200 * 400)


def test_no_time_to_react_follows_the_keys(project, pytester):
    pytester.makefile(
        ".toml",
        small="""
        extend = "un-r152"
        only = []
        [[scenario]]
        name = "late"
        layout = "longitudinal"
        fixed = { ego_speed = 10 }
        sweep = { sensor_latency = [0.1, 3.5] }
    """,
    )
    assert "in 1 of 2 cases of small late, the pre-crash time" in text_of(project())


def test_a_shortened_range_holds_at_night_too():
    def detected_at(camera, **keys):
        table = {"fixed": STOPPED_CAR | keys, "steps": {"light": "night"}}
        sut = Sut("s", lambda now: None, sensors=[camera])
        return run(protocol(table), sut).cases.detection_time.item()

    at_once = {"x": 0, "latency": 0, "confirmation_time": 0, "cycle_time": 0}
    assert detected_at(Sensor.camera(**at_once), camera_range=20.1) == approx(4)
    assert detected_at(Sensor.camera(**at_once, range=20.1)) == approx(4)
    assert detected_at(Sensor.camera(**at_once, range=20.1, night_range=40.1)) == approx(3)


@pytest.mark.parametrize("key", ["friction", "sensor_range", "vehicle_max_deceleration"])
def test_a_ladder_that_would_begin_with_its_hardest_step_is_refused(key):
    table = {"fixed": STOPPED_CAR, "ladder": key, "steps": {key: [1, 2]}}
    with pytest.raises(ScenarioError, match="makes a step easier as it rises"):
        run(protocol(table), WATCHER)


def test_a_key_that_would_change_nothing_is_refused():
    table = {"fixed": STOPPED_CAR, "steps": {"camera_latency": [0.1, 2]}}
    with pytest.raises(ScenarioError, match="'watcher' has no sensor with kind='camera'"):
        run(protocol(table), WATCHER)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensor_latncy": 1}, "Did you mean 'sensor_latency'"),
        ({"sensor_dropout": 2}, "sensor_dropout: must be from 0 to 1"),
        ({"sped": 2}, "Known: ego_speed,"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ScenarioError, match=message):
        run(protocol({"fixed": STOPPED_CAR, "steps": keys}), WATCHER)


def test_a_plugins_key_of_the_same_name_stays_its_own():
    keys = (*LONGITUDINAL.parameters, Parameter("vehicle_max_deceleration"))
    table = {"name": "s", "layout": "own", "fixed": STOPPED_CAR | {"vehicle_max_deceleration": 1}}
    own = Protocol.from_mapping(
        {"name": "p", "scenario": [table]}, layouts=[Layout("own", LONGITUDINAL.place, keys)]
    )
    assert run(own, Sut("s", brakes_from(0, 6))).cases.peak_deceleration.item() == approx(6)


def test_falsification_finds_the_delay_that_a_controller_does_not_survive(project, pytester):
    pytester.makefile(
        ".toml",
        small="""
        time_step = 0.05
        sensors = "ideal"
        vehicle = "ideal"
        [[scenario]]
        name = "late"
        layout = "longitudinal"
        fixed = { ego_speed = 9 }
        search = { vehicle_brake_delay = [0, 1] }
    """,
    )
    # From a TTC of 1.2 s, the stop itself takes the distance of 0.5 s. At 0.7 it only touches.
    result = project("--scenario-falsify", "--scenario-falsify-budget=30", "--scenario-seed=3")
    result.assert_outcomes(failed=1)
    assert "in 3 of 11 searched cases" in text_of(result)
    assert "vehicle_brake_delay = " in text_of(result)
    assert "Found with --scenario-seed=3." in text_of(result)
