"""Realistic perception: each error has the statistics that its field states."""

import math
from functools import partial

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sensor, Sut, run
from support import (
    ROOT,
    TtcAeb,
    assert_same_table,
    module_at,
    observations,
    one_case,
    protocol,
    text_of,
)

CASES, STEP = 4000, 0.05
FOLLOWING = {"ego_speed": 20, "target_speed": 20, "gap": 50 - 4.023 / 2}
"""The lead's centre stays 50 m ahead."""
EMPTY_ROAD = {"target": "none", "fixed": {"ego_speed": 20}}


def reports(sensors, *fields, seconds=1.0, cases=CASES, scenario=None, **settings):
    """Each field as (ticks, cases, slots), for many repetitions of one case."""
    log = []

    class Watcher:
        def step_batch(self, observation):
            if len(observation) >= cases and observation.time < seconds:
                log.append([getattr(observation.objects, name)[:cases] for name in fields])

    table = {"fixed": FOLLOWING, "min_duration": seconds, "time_limit": seconds} | (scenario or {})
    sensors = sensors if isinstance(sensors, list) else [sensors]
    built = protocol(table, time_step=STEP, **settings)
    assert not run(built, Sut("watcher", Watcher, sensors=sensors), repeat=cases).errors
    found = [np.array(each) for each in zip(*log, strict=True)]
    return found if len(fields) > 1 else found[0]


def assert_normal(values, mean, deviation):
    """Within four standard errors."""
    assert values.mean() == approx(mean, abs=4 * deviation / math.sqrt(values.size) + 1e-9)
    assert values.std() == approx(deviation, rel=4 / math.sqrt(2 * values.size), abs=1e-9)


def assert_share(flags, share):
    assert flags.mean() == approx(share, abs=4 * math.sqrt(share * (1 - share) / flags.size))


def test_each_error_has_its_size_and_grows_with_the_distance():
    sensor = Sensor(
        position_error=0.3,
        range_error=0.008,
        bearing_error_deg=1,
        velocity_error=0.6,
        range_rate_error=0.016,
        bearing_rate_error_deg=2,
        acceleration_error=0.7,
        heading_error_deg=5,
        size_error=0.1,
    )
    fields = "x", "y", "vx", "vy", "acceleration", "heading", "length", "width", "height"
    x, y, vx, vy, acceleration, heading, *sizes = (
        each[-1, :, 0] for each in reports(sensor, *fields, seconds=0.2)
    )
    assert_normal(x, 50, 0.5)
    assert_normal(y, 0, math.hypot(0.3, 50 * math.radians(1)))
    assert_normal(vx, 20, 1.0)
    assert_normal(vy, 0, math.hypot(0.6, 50 * math.radians(2)))
    assert_normal(acceleration, 0, 0.7)
    assert_normal(heading, 0, math.radians(5))
    for size, true in zip(sizes, (4.023, 1.712, 1.427), strict=True):
        assert_normal(np.log(size / true), 0, 0.1)
    correlations = np.corrcoef([x, y, vx, vy, acceleration, heading, *sizes]) - np.eye(9)
    assert abs(correlations).max() < 4 / math.sqrt(CASES)


def test_the_range_error_lies_along_the_line_of_sight():
    aside = {"fixed": FOLLOWING | {"lateral_offset": 50}}
    x, y = reports(Sensor(range_error=0.01), "x", "y", seconds=0.1, scenario=aside)
    assert x == approx(y)
    assert_normal(x[0], 50, 0.5)


@pytest.mark.parametrize("cycle_time", [0, 0.25])
def test_errors_last_for_their_time_whatever_the_cycle(cycle_time):
    sensor = Sensor(position_error=1, error_time=0.5, cycle_time=cycle_time)
    y = reports(sensor, "y", seconds=1.1)[..., 0]
    assert_normal(y[20], 0, 1)
    for ticks in (5, 10, 20):
        wanted = math.exp(-ticks * STEP / 0.5)
        assert np.corrcoef(y[0], y[ticks])[0, 1] == approx(wanted, abs=4 / math.sqrt(CASES))


def test_sensors_are_fused_by_how_good_each_is_along_each_axis():
    radar = Sensor(range_error=0.006, bearing_error_deg=math.degrees(0.04), kind_error=0.5)
    camera = Sensor(range_error=0.008, bearing_error_deg=math.degrees(0.002), kind_error=0.1)
    x, y, kind = (each[-1] for each in reports([camera, radar], "x", "y", "kind", seconds=0.2))
    assert_normal(x, 50, (0.3**-2 + 0.4**-2) ** -0.5)
    assert_normal(y, 0, (2.0**-2 + 0.1**-2) ** -0.5)
    assert_share(kind != "car", 0.1)


def test_a_new_tracks_velocity_settles_along_and_across_the_line_of_sight():
    sensor = Sensor(range=30, settling_time=0.2, sideways_settling_time=0.8)
    shown = observations({"ego_speed": 10, "target_speed": 5}, "crossing", sensors=[sensor])
    tracked = [(each.time, each.objects[0]) for each in shown if each.objects]
    assert (tracked[0][1].vx, tracked[0][1].vy) == approx((0, 0), abs=1e-9)
    time, seen = tracked[40]
    age, sight = time - tracked[0][0], np.array([seen.x, seen.y]) / math.hypot(seen.x, seen.y)
    true = np.array([0, -5 * np.sign(seen.y)])
    along = sight * (true @ sight)
    wanted = along * (1 - math.exp(-age / 0.2)) + (true - along) * (1 - math.exp(-age / 0.8))
    assert (seen.vx, seen.vy) == approx(wanted)


def test_a_lead_that_is_there_from_the_start_is_no_new_track():
    (first, *_) = observations(FOLLOWING, sensors=[Sensor(settling_time=1)])
    assert first.objects[0].vx == 20


def test_a_distant_standing_object_is_confirmed_late():
    def detected_at(values):
        sensor = Sensor(confirmation_time=0.1, standing_confirmation_time=2)
        return one_case(Sut("s", lambda now: None, sensors=[sensor]), values).detection_time

    # t = 0.1 + 2 (102.01 - 20 t) / 100
    assert detected_at({"ego_speed": 20, "gap": 100}) == approx(2.1402 / 1.4, abs=0.01)
    assert detected_at({"ego_speed": 20, "gap": 100, "target_speed": 5}) == approx(0.1)


@pytest.mark.parametrize(("light", "share"), [("day", 0.1), ("night", 0.3)])
def test_misses_come_in_spells_and_more_at_night(light, share):
    sensor = Sensor(miss_share=0.1, miss_time=0.5, night_increase=2)
    missed = ~reports(sensor, "detected", scenario={"steps": {"light": light}})[..., 0]
    assert_share(missed[0], share)
    assert_share(missed[-1], share)
    # In continuous time a spell ends at a rate of 1 / 0.5 s, and may begin again within the cycle.
    ends = (1 - share) * (1 - math.exp(-STEP / 0.5 / (1 - share)))
    assert_share(~missed[1:][missed[:-1]], ends)


def test_a_track_that_was_lost_comes_back_with_a_new_id():
    ids = reports(Sensor(miss_share=0.3, miss_time=0.2), "id", cases=200)[..., 0]
    for column in ids.T:
        starts = column[1:][(column[1:] > 0) & (column[:-1] == 0)]
        assert len(set(column) - {0}) == len(starts) + (column[0] > 0)
    assert max(len(set(column)) for column in ids.T) > 2


@pytest.mark.parametrize(("light", "rate"), [("day", 0.4), ("night", 1.2)])
def test_ghosts_have_their_rate_their_life_and_their_place(light, rate):
    sensor = Sensor(ghost_rate=0.4, ghost_time=0.5, night_increase=2, field_of_view_deg=40)
    road = EMPTY_ROAD | {"steps": {"light": light}}
    detected, x, y, vx = (
        each[..., 0] for each in reports(sensor, "detected", "x", "y", "vx", scenario=road)
    )
    assert_share(detected[1:11, ~detected[0]].any(axis=0), 1 - math.exp(-rate * 0.5))
    assert_share(~detected[1:][detected[:-1]], 1 - math.exp(-STEP / 0.5))
    new = detected & (detected.cumsum(axis=0) == 1)
    assert_share(vx[new] == 0, 0.5)
    distance = np.hypot(x[new], y[new])
    assert 5 <= distance.min() < distance.max() <= 60
    assert (abs(y[new]) <= np.minimum(6, x[new] * math.tan(math.radians(20))) + 1e-9).all()


def test_ghosts_are_there_as_often_at_the_start_as_later():
    sensor = Sensor(ghost_rate=1, ghost_time=0.5)
    detected = reports(sensor, "detected", seconds=3, scenario=EMPTY_ROAD)[..., 0]
    assert detected[-1].mean() > 0.25
    assert_share(detected[0], detected[-20:].mean())


def test_a_ghost_cannot_be_hit_and_is_not_the_detection_of_the_hazard():
    sensor = Sensor(range=70, ghost_rate=50, ghost_time=2)
    built = protocol({"fixed": {"ego_speed": 20, "gap": 100}})
    results = run(built, Sut("s", lambda now: None, sensors=[sensor]), traces=True)
    case, trace = results.cases.iloc[0], results.trace("s[")
    assert (case.detection_time, case.collision_time) == approx((1.5, 5), abs=0.011)
    assert trace.ghost_x[trace.time < 1].notna().any()


def test_a_ghost_looks_like_any_new_track():
    """Or one line in a controller would rid it of all ghosts."""
    sensor = Sensor(ghost_rate=30, ghost_time=1e6, confidence_time=0.3, size_error=0.1, range=60)
    coming = {"fixed": {"ego_speed": 20, "gap": 59}, "time_limit": 5}
    ids, x, confidence, length = reports(
        sensor, "id", "x", "confidence", "length", seconds=0.5, cases=500, scenario=coming
    )
    real = abs(x[-1] - (59 + 4.023 / 2 - 20 * 0.45)) < 1e-6
    assert real.any(axis=1).all()
    both = (ids[-1] > 0).all(axis=1)
    assert (np.diff(ids[-1][both]) == 1).all()
    assert 0.1 < real[both, 0].mean() < 0.9
    age = np.array([(ids == ids[-1][:, [slot]]).any(axis=2).sum(axis=0) for slot in (0, 1)]).T
    assert confidence[-1][both] == approx(1 - np.exp(-age[both] * STEP / 0.3))
    assert len(np.unique(length[-1][both])) == 2 * both.sum()


def test_confidence_grows_with_each_sensor_and_is_1_without_errors():
    sensor = Sensor(confidence_time=0.5)
    shown = observations(FOLLOWING, sensors=[sensor, sensor])
    assert shown[24].objects[0].confidence == approx(1 - math.exp(-0.25 / 0.5) ** 2)
    assert observations(FOLLOWING)[0].objects[0].confidence == 1


def test_confidence_fades_while_an_object_is_only_held():
    sensor = Sensor(range=60, hold_time=0.5, confidence_time=0.01)
    leaving = {"ego_speed": 10, "target_speed": 20, "gap": 50.05}
    shown = observations(leaving, scenario={"min_duration": 3}, sensors=[sensor])
    assert [shown[tick].objects[0].confidence for tick in (99, 125)] == approx([1, 0.5])


def test_predictions_do_not_know_of_a_turn_before_it_begins():
    turn = {"ego_speed": 5, "target_speed": 10, "turn": "left", "direction": "opposite"}
    turn |= {"target_offset": 1.75, "pre_crash_time": 6}
    knowing, blind = (
        observations(turn, "turning", sensors=[Sensor(predicts_by_yaw_rate=each)])
        for each in (False, True)
    )
    assert (blind[0].ego.yaw_rate, blind[0].objects[0].ttc) == (0, math.inf)
    assert knowing[0].objects[0].ttc == approx(6, abs=0.05)
    assert abs(blind[0].path[:, 1]).max() == 0 < knowing[0].path[:, 1].max()
    assert blind[-30].objects[0].ttc == approx(0.3, abs=0.05)


def test_in_a_steady_bend_the_yaw_rate_predicts_the_real_way():
    bend = {"ego_speed": 15, "radius": 100, "turn": "left", "lateral_offset": 0}
    knowing, blind = (
        observations(bend, "bend", sensors=[Sensor(predicts_by_yaw_rate=each, ghost_rate=1e-9)])[
            -200
        ]
        for each in (False, True)
    )
    assert blind.objects[0].ttc == approx(2, abs=0.02)
    assert knowing.objects[0].ttc == approx(2, abs=0.02)
    assert blind.path[:15] == approx(knowing.path[:15], abs=0.02)


SLOW = {"name": "slow", "steps": {"ego_speed": [10, 20]}}
HIDDEN = {
    "name": "hidden",
    "layout": "turning",
    "target": "adult",
    "steps": {
        "ego_speed": 5,
        "target_speed": 1.5,
        "turn": "left",
        "light": "night",
        "target_offset": 9.5,
    },
    "other": [{"ahead": 30, "left": -5}, {"ahead": 40, "left": -5}],
}


def realistic(*scenarios):
    sensors = ["front-radar", "camera"]
    return protocol(*scenarios, sensors=sensors, perception="realistic", time_step=STEP)


def test_a_result_depends_on_the_seed_and_on_neither_batch_nor_order():
    def cases(*scenarios, max_batch=None, seed=0):
        sut = Sut("aeb", partial(TtcAeb, 1.5), max_batch=max_batch)
        return run(realistic(*scenarios), sut, repeat=4, seed=seed).cases

    together = cases(SLOW, HIDDEN)
    assert together.brake_time.nunique() > 3
    assert_same_table(together, cases(HIDDEN, SLOW))
    assert_same_table(together, cases(SLOW, HIDDEN, max_batch=1))
    assert not together.brake_time.equals(cases(SLOW, HIDDEN, seed=1).brake_time)


@pytest.mark.parametrize("sensor", [Sensor.ideal(), Sensor(), Sensor.camera()])
def test_a_suts_own_sensors_get_errors_too(sensor):
    assert np.nanstd(reports(sensor, "x", cases=50, perception="realistic")[-1, :, 0]) > 0.05


def test_a_field_that_is_set_goes_before_the_typical_one():
    sensor = Sensor.camera(heading_error_deg=0, miss_share=0, ghost_rate=0, position_error=0)
    heading, y = reports(sensor, "heading", "y", perception="realistic")
    assert not heading[-1].any()
    assert y[-1].std() > 0.15


def test_the_reference_of_a_requirement_keeps_clean_perception_and_its_own_brakes():
    table = {"require": [{"as_safe_as": "ref-aeb"}], "fixed": {"ego_speed": 8}}
    table["steps"] = {"sensor_miss_share": 1, "vehicle_max_deceleration": 0.1}
    case = run(realistic(table), "ref-aeb", repeat=20).cases
    assert (case.collided.all(), case.reference_collided.any()) == (True, False)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"miss_share": 5}, "miss_share must be a number from 0 to 1"),
        ({"range_error": -1}, "range_error must be a number from 0"),
        ({"kind": "sonar"}, "kind is radar or camera or lidar"),
        ({"predicts_by_yaw_rate": "no"}, "true or false"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(ScenarioError, match=message):
        Sensor(**fields)


def test_the_option_is_shown_and_a_baseline_of_the_other_perception_is_refused(project):
    assert "realistic perception" in text_of(
        project("--scenario-perception=Realistic", "--scenario-update-baseline")
    )
    baseline = "--scenario-baseline=scenario-baseline.toml"
    assert project("--scenario-perception=realistic", baseline).ret == 0
    assert 'perception: was "realistic", now absent' in text_of(project(baseline))
    assert "Did you mean 'realistic'?" in text_of(project("--scenario-perception=realist"))


@pytest.mark.thorough
def test_filtering_beats_the_plain_controller_on_both_scores():
    script = module_at(ROOT / "scripts/perception_tradeoff.py")
    filtered = script.example("filtered_aeb/filtered_aeb.py", "FilteredAeb")
    (frequency, false), (plain_frequency, plain_false) = (
        script.figures(each, "realistic", 1)
        for each in (filtered, Sut("plain", partial(script.PlainAeb, 1.2)))
    )
    assert frequency > plain_frequency + 0.1
    assert false < plain_false / 2
