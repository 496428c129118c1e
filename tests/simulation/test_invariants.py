"""Seeded properties of the loop."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from scenario_protocol import BatchCommand, Sensor, Sut, run
from support import TtcAeb, assert_same_table, one_case, protocol, seeded

speeds = st.integers(30, 200).map(lambda tenths: tenths / 10)
levels = st.integers(-15, 15).map(lambda tenths: tenths / 10)
parametrizations = st.sampled_from(["constant", "synchronized", "adaptive"])
NOISY = [Sensor.camera(position_noise=0.3, velocity_noise=0.3, dropout=0.2), Sensor.front_radar()]
PARKED = [{"road_users": ["car", "car"], "gap_to_ego_path": 1, "gap_to_target_path": 1}]


class BatchTtcAeb:
    def step_batch(self, observation):
        braking = observation.state("braking", False)
        braking |= (observation.objects.ttc < 1.2).any(axis=1)
        return BatchCommand(-9.0, where=braking)


def mixed(ego_speed, level, parametrization):
    crossing = {"ego_speed": ego_speed, "target_speed": [4, 12], "priority_level": level}
    return protocol(
        {"name": "cars", "layout": "crossing", "steps": crossing | {"angle_deg": [90, 70]}},
        {
            "name": "child",
            "layout": "crossing",
            "target": "child",
            "obstruction": PARKED,
            "steps": {"ego_speed": ego_speed, "target_speed": 1.5},
        },
        {
            "name": "turn",
            "layout": "turning",
            "steps": {
                "ego_speed": 6,
                "target_speed": ego_speed,
                "direction": "opposite",
                "target_offset": 1.75,
            },
        },
        parametrizations=parametrization,
        time_step=0.05,
    )


@seeded
@given(speeds, levels, parametrizations, st.integers(0, 5))
def test_a_case_gives_the_same_result_alone_and_in_a_batch(speed, level, parametrization, pick):
    scenes, sut = mixed(speed, level, parametrization), Sut("aeb", TtcAeb, sensors=NOISY)
    together = run(scenes, sut).cases
    alone = run(scenes, sut, select=together.item[pick]).cases
    assert alone.iloc[0].dropna().to_dict() == together.iloc[pick].dropna().to_dict()


@seeded
@given(speeds, levels, parametrizations)
def test_the_per_case_and_batch_forms_of_a_controller_agree(speed, level, parametrization):
    scenes = mixed(speed, level, parametrization)
    each, batch = (
        run(scenes, Sut("aeb", form, sensors=NOISY)).cases for form in (TtcAeb, BatchTtcAeb)
    )
    assert_same_table(each, batch)


@seeded
@given(speeds, speeds, levels, st.integers(40, 140), parametrizations)
def test_a_mirrored_scenario_gives_the_mirrored_result(
    ego_speed, target_speed, level, angle, parametrization
):
    values = {
        "ego_speed": ego_speed,
        "target_speed": target_speed,
        "priority_level": level,
        "angle_deg": angle,
    }
    table = {"layout": "crossing", "fixed": values, "steps": {"side": ["left", "right"]}}
    cases = run(
        protocol(table, parametrizations=parametrization, time_step=0.05), "ref-aeb-assist"
    ).cases
    left, right = (
        cases.select_dtypes(["number", "bool"]).iloc[row].astype(float) for row in (0, 1)
    )
    right["contact_offset"] *= -1
    assert left.to_dict() == approx(right.to_dict(), nan_ok=True, abs=1e-9)


@seeded
@given(speeds, speeds, st.integers(10, 90), st.integers(3, 300))
def test_a_passive_cars_contact_time_does_not_depend_on_the_time_step(
    ego_speed, target_speed, location, milliseconds
):
    values = {
        "ego_speed": ego_speed,
        "target_speed": target_speed,
        "impact_location_percent": location,
    }
    values |= {"run_up_distance": 25, "steady_distance": 7, "pre_crash_time": 2.345}
    case = one_case("ref-none", values, "crossing", time_step=milliseconds / 1000)
    assert case.collision_time == approx(2.345, abs=1e-6)


def test_a_sweep_larger_than_a_batch_is_put_together_in_order():
    sweep = {"ego_speed": {"from": 10, "to": 30, "count": 7}, "target_speed": [0, 2, 4]}
    scenes = protocol({"sweep": sweep}, time_step=0.05)
    whole, pieces = (run(scenes, Sut("aeb", TtcAeb, max_batch=size)).cases for size in (None, 4))
    assert_same_table(whole, pieces)
    assert whole.passive_impact_speed.tolist() == approx(
        (whole.ego_speed - whole.target_speed).tolist()
    )
