"""Why an object is seen when it is: each test works out the time of first detection."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sensor, Sut, run
from support import TtcAeb, observations, one_case, protocol

STOPPED_CAR = {"ego_speed": 20, "gap": 100}
PARKED = {"road_users": ["small-car", "large-car"], "gap_to_ego_path": 1, "gap_to_target_path": 1}
WALKING = {"ego_speed": 15, "target_speed": 1.5, "run_up_distance": 1, "steady_distance": 3}


def detected_at(sensor, values=STOPPED_CAR, layout="longitudinal", **scenario):
    sut = Sut("watcher", lambda observation: None, sensors=[sensor])
    return one_case(sut, values, layout, scenario).detection_time


@pytest.mark.parametrize(
    ("sensor", "time"),
    [
        (Sensor(range=50), 2.51),
        (Sensor(range=50, x=-2), 2.61),
        (Sensor(range=50, latency=0.2), 2.71),
        (Sensor(range=50, confirmation_time=0.3), 2.81),
        (Sensor(range=50, cycle_time=0.4), 2.8),
        (Sensor(range=50, cycle_time=0.4, confirmation_time=0.3, latency=0.1), 3.3),
        # The car's size is √(1.427 × 4.023) = 2.396 m, so the range is halved.
        (Sensor(range=50, full_range_size=4.792), 3.76),
        (Sensor(min_size=2.5), math.nan),
        (Sensor(yaw_deg=180, field_of_view_deg=90), math.nan),
    ],
)
def test_range_timing_and_size(sensor, time):
    assert detected_at(sensor) == approx(time, nan_ok=True)


def test_an_object_enters_the_field_of_view_by_its_leading_corner():
    # The target's front starts 39 m aside at 10 m/s; its far side is 21.712 m ahead at 5 m/s.
    values = {"ego_speed": 5, "target_speed": 10}
    front_aside, far_side_ahead = 40 - 4.023 / 4, 20 + 1.712
    enters = (front_aside - far_side_ahead) / (10 - 5)
    assert detected_at(Sensor(field_of_view_deg=90), values, "crossing") == approx(enters, abs=0.01)


def test_a_child_is_seen_when_it_clears_the_parked_cars_corner():
    corner_x, corner_y = -0.149 - 1, 1.815 / 2 + 1 + 0.91 - 0.895
    time = np.arange(0, 4, 0.01)
    sensor_x, child_y = -0.149 - 15 * (4 - time), 1.5 * (4 - time) - 0.396
    clear = child_y / (0.149 - sensor_x) < corner_y / (corner_x - sensor_x)
    seen = detected_at(Sensor(), WALKING, "crossing", target="child", obstruction=[PARKED])
    assert seen == approx(time[clear.argmax()])
    assert (
        detected_at(Sensor.ideal(), WALKING, "crossing", target="child", obstruction=[PARKED]) == 0
    )


def test_a_low_obstruction_hides_nothing_tall():
    pallets = PARKED | {"road_users": ["pallets"] * 8, "parallel_to": "target", "spacing": 0}
    assert detected_at(Sensor(), WALKING, "crossing", target="adult", obstruction=[pallets]) == 0
    assert (
        detected_at(Sensor(z=0.2), WALKING, "crossing", target="bobby-car", obstruction=[pallets])
        > 2
    )


def test_the_same_controller_does_worse_with_an_obstruction():
    sut = Sut("aeb", lambda: TtcAeb(2.0), sensors=[Sensor.front_radar(), Sensor.camera()])
    values = WALKING | {"ego_speed": 22}
    free, hidden = (
        one_case(
            sut, values, "crossing", {"target": "child", "obstruction": rows}, vehicle="default"
        )
        for rows in ([], [PARKED])
    )
    assert (free.outcome, hidden.outcome) == ("avoided", "mitigated")
    assert free.detection_time < free.brake_time < hidden.detection_time
    assert hidden.brake_time == hidden.detection_time > 4 - 22 / (2 * 9) - 0.27


def test_at_night_a_camera_alone_does_worse_than_a_lidar():
    suts = [
        Sut(each.name, lambda: TtcAeb(2.0), sensors=[each])
        for each in (Sensor.camera(), Sensor.lidar())
    ]
    table = {"target": "adult", "steps": {"ego_speed": 22, "light": ["day", "night"]}}
    cases = run(protocol(table, vehicle="default"), suts).cases.set_index(["sut", "light"])
    assert cases.collided.tolist() == [False, True, False, False]
    night_range = 60 * math.sqrt(1.8 * 0.6) / 2 - 1.9
    late = 4 - night_range / 22 + 0.2 + 0.08
    assert late <= cases.detection_time["camera", "night"] <= late + 0.04
    assert cases.detection_time["lidar", "night"] == cases.detection_time["lidar", "day"] < 0.2


def test_predictions_come_from_the_sensed_values():
    seen = [
        each.objects[0] for each in observations(STOPPED_CAR, sensors=[Sensor(position_noise=0.2)])
    ]
    errors = [each.x - (100 + 4.023 / 2 - 0.2 * tick) for tick, each in enumerate(seen)]
    assert (np.mean(errors), np.std(errors)) == approx((0, 0.2), abs=0.03)
    assert [each.ttc for each in seen[:400]] == approx(
        [(each.x - 4.023 / 2) / 20 for each in seen[:400]]
    )


def test_dropouts_come_at_their_rate_and_the_hold_time_bridges_them():
    def share_seen(**settings):
        seen = observations(STOPPED_CAR, sensors=[Sensor(dropout=0.3, **settings)])
        return np.mean([bool(each.objects) for each in seen[20:]])

    assert share_seen() == approx(0.7, abs=0.06)
    assert share_seen(hold_time=0.2) == 1


def test_noise_follows_the_seed_and_differs_between_repetitions():
    sut, scenes = (
        Sut("aeb", TtcAeb, sensors=[Sensor(position_noise=1)]),
        protocol({"fixed": {"ego_speed": 30}}),
    )
    first, again, other = (
        run(scenes, sut, seed=seed, repeat=4).cases.impact_speed.tolist() for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(set(first)) > 1


@pytest.mark.parametrize(
    "changes", [{"range": -1}, {"latency": math.nan}, {"dropout": 2}, {"x": "front"}]
)
def test_a_bad_sensor_names_its_field(changes):
    with pytest.raises(ScenarioError, match=f"Sensor {next(iter(changes))} must be a number"):
        Sensor.camera(**changes)
