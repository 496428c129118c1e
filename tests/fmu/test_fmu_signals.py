import math

import pytest

from fmu.fmu_probe import ARRAYS, BRAKE, FLAG, FREE, LEVEL, OUTPUT, THREAT, TTC, table, variable
from scenario_protocol import (
    Body,
    Layout,
    Path,
    RoadUser,
    Scene,
    Sensor,
    run,
)
from scenario_protocol_fmu import fmu_sut

CROWD = """
name = "crowd"
time_step = 0.1
sensors = ["ideal"]

[[scenario]]
name = "crowd"
group = "C2C"
layout = "crowd"
target = "car"
steps = { light = "day" }
"""


class CrowdLayout:
    """The ego at 10 m/s, a car that crosses far ahead, and a pedestrian close ahead."""

    def pytest_scenario_layouts(self):
        def place(values, cast):
            walker = Body("walker", "pedestrian", length=0.4, width=0.5, height=1.7, mass=70)
            return Scene(
                RoadUser("ego", cast.ego, Path(-cast.ego.length / 2, 0.0, 0.0), 10.0),
                RoadUser("target", cast.target, Path(40.0, -20.0, math.pi / 2), 5.0),
                [RoadUser("walker", walker, Path(20.2, 0.25, 0.0), 2.0)],
            )

        return Layout("crowd", place, ())


def first_inputs(probe, inputs, xml="", values=None, **options):
    """The slots as the FMU has them when it is initialized in the crowd."""
    (protocol := probe.folder / "crowd.toml").write_text(CROWD)
    values = {"journal": str(probe.journal), **(values or {})}
    sut = fmu_sut(probe.fmu(BRAKE, *inputs, xml=xml), values=values, max_batch=1, **options)
    assert run(protocol, sut, plugins=[CrowdLayout()]).errors == {}
    return probe.calls("initialize")[0].slots


def assert_inputs(probe, expected, **options):
    inputs = [variable(name, slot) for slot, name in enumerate(expected, FREE)]
    found = dict(zip(expected, first_inputs(probe, inputs, **options)[FREE:], strict=False))
    assert found == pytest.approx(expected)


ANY_ID = pytest.approx(36, abs=35)


def test_the_signals_of_the_ego_and_of_the_objects_by_urgency(probe):
    expected = {
        "time": 0,
        "ego_speed": 10,
        "ego_acceleration": 0,
        "ego_set_speed": 10,
        "junction_distance": math.inf,
        "object_count": 2,
        "object_detected": 1,
        "object_id": ANY_ID,
        "object_kind": 5,
        "object_x": 20.2,
        "object_y": 0.25,
        "object_vx": 2,
        "object_length": 0.4,
        "object_width": 0.5,
        "object_height": 1.7,
        "object_headway": 20,
        "object_ttc": 2.5,
        "object_predicted_priority": 0,
        "object_kind[2]": 1,
        "object_x[2]": 40,
        "object_y[2]": -20,
        "object_vy[2]": 5,
        "object_heading[2]": math.pi / 2,
        "object_predicted_pet[2]": 0,
        "object_detected[3]": 0,
    }
    assert_inputs(probe, expected)


def test_no_object_is_infinitely_far_away(probe):
    far = ("object_x", "object_ttc", "object_headway", "object_predicted_pet")
    zero = ("object_count", "object_detected", "object_kind", "object_y", "object_vx")
    expected = dict.fromkeys(far, math.inf) | dict.fromkeys(zero, 0)
    assert_inputs(probe, expected, sensors=[Sensor.ideal(range=1.0)])


def test_units_ranges_types_and_constants(probe):
    inputs = [
        variable("ego_speed", FREE, unit="km/h"),
        variable("Spd", FREE + 1),
        variable("object_x", FREE + 2, unit="ft"),
        variable("Angle", FREE + 3, unit="degrees"),
        variable("object_ttc[3]", FREE + 4, unit="ms", max=9000),
        variable("object_y[2]", FREE + 5, min=-15),
        variable("object_detected", FREE + 6, kind="Boolean"),
        variable("object_kind", FREE + 7, kind="Integer"),
        variable("Gear", FREE + 8, kind="Integer"),
    ]
    slots = first_inputs(
        probe,
        inputs,
        '<UnitDefinitions><Unit name="ft"><BaseUnit m="1" factor="0.3048"/></Unit>'
        "</UnitDefinitions>",
        values={"Gear": 4},
        variables={"Spd": "ego_speed in mph", "Angle": "object_heading[2] in deg"},
    )
    expected = [36, 10 / 0.44704, 20.2 / 0.3048, 90, 9000, -15, 1, 5, 4]
    assert slots[FREE : FREE + 9] == pytest.approx(expected)


def test_a_declared_type_gives_its_unit(probe):
    definition = {
        2: '<SimpleType name="Speed"><Real unit="km/h"/></SimpleType>',
        3: '<Float64Type name="Speed" unit="km/h"/>',
    }
    xml = f"<TypeDefinitions>{definition[probe.version]}</TypeDefinitions>"
    inputs = [variable("ego_speed", FREE, declaredType="Speed")]
    assert first_inputs(probe, inputs, xml)[FREE] == pytest.approx(36)


@pytest.mark.parametrize("probe", [3], indirect=True)
def test_arrays_take_the_objects_by_urgency(probe):
    inputs = [
        variable("object_x", ARRAYS, kind="Float32", size=3, max=250),
        variable("object_kind", ARRAYS + 3, kind="UInt8", size=3),
        variable("Table", ARRAYS + 6, size=3),
        variable("ego_speed", FREE, kind="Float32"),
    ]
    slots = first_inputs(probe, inputs, values={"Table": [7, 8, 9]})
    assert slots[ARRAYS : ARRAYS + 9] == pytest.approx([20.2, 40, 250, 5, 1, 0, 7, 8, 9])
    assert slots[FREE] == 10


def test_mapped_names_and_a_deceleration_in_g(probe):
    path = probe.fmu(
        variable("In.TTC", TTC),
        variable("Out.Decel", OUTPUT, "output", unit="g"),
        variable("Out.Lamp", FLAG, "output", "Boolean"),
        variable("Debug[1]", FREE, "output"),
    )
    names = {"In.TTC": "object_ttc", "Out.Decel": "deceleration", "Out.Lamp": "warning"}
    sut = fmu_sut(path, variables=names, values={"level": 0.5}, ignore=["Debug[*"])
    case = table(probe.run_one(sut)).iloc[0]
    assert case.peak_brake_demand == pytest.approx(0.5 * 9.80665)
    assert case.warning_time == case.brake_time == pytest.approx(0.31, abs=0.011)


@pytest.mark.parametrize(("flag", "outcome"), [(0, "no_response"), (1, "avoided")])
def test_a_request_counts_only_while_it_is_active(probe, flag, outcome):
    path = probe.fmu(THREAT, BRAKE, variable("active", FLAG, "output", "Integer"))
    case = table(probe.run_one(fmu_sut(path, values={"always": True, "flag_level": flag}))).iloc[0]
    assert case.outcome == outcome
    assert not case.brake_time < 0.3


def test_an_fmu_may_only_warn(probe):
    path = probe.fmu(THREAT, variable("warning", FLAG, "output", "Boolean"))
    case = table(probe.run_one(fmu_sut(path))).iloc[0]
    assert case.warning_time == pytest.approx(0.31, abs=0.011)
    assert case.peak_brake_demand == 0


def test_an_fmu_can_mark_comfort_and_give_numbers_for_the_trace(probe):
    comfort = variable("comfort", FLAG, "output", "Boolean")
    fmu = probe.fmu(THREAT, BRAKE, comfort, variable("demand", LEVEL, "output", "Integer"))
    sut = fmu_sut(fmu, variables={"demand": "signal"}, values={"level": -3, "flag_level": 1})
    results = probe.run_one(sut, traces=True)
    assert results.cases[["intervened", "comfort_intervened"]].to_numpy().tolist() == [
        [False, True]
    ]
    assert set(results.trace("036").signal_demand) == {-3}


def test_an_fmu_sees_the_lane_and_steers(probe):
    expected = {
        "lane_left_distance": 1.75,
        "lane_right_edge": 2.25,
        "lane_left_type": 2,
        "ego_yaw_rate": 0,
    }
    assert_inputs(probe, expected)
    fmu = probe.fmu(THREAT, variable("steering", OUTPUT, "output", unit="deg"))
    results = probe.run_one(fmu_sut(fmu, values={"level": 6}), traces=True)
    assert results.trace("036").steering_command.dropna().unique() == pytest.approx(
        [math.radians(6)]
    )
    assert results.cases.path_deviation.item() > 1
