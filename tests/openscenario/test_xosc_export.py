"""`scenario-protocol export`: valid files that give the same contact when read again."""

from pathlib import Path

import numpy as np
import pytest

from openscenario.writing import (
    SAMPLES,
    Played,
    after,
    etree,
    event,
    in_lane,
    schema,
    story,
    teleport,
    write,
)
from scenario_protocol import Sut, load_results, run
from scenario_protocol.cli import main
from scenario_protocol_openscenario.reading.files import Files
from scenario_protocol_openscenario.road.roads import Road
from support import TtcAeb

approx = pytest.approx
ONE_OF_EACH_KIND = "CCRm", "CCFtap", "CPNCO", "CPTA-nearside-same", "Scooter", "Tire"
SPEEDS = ["ego_impact_speed", "target_impact_speed", "impact_speed"]
# ASAM's model documentation states these, and its schema does not.
FROM_0, ABOVE_0 = (0, np.inf), (1e-9, np.inf)
AXLE = {"maxSteering": (0, np.pi), "wheelDiameter": ABOVE_0}
AXLE |= dict.fromkeys(("trackWidth", "positionX", "positionZ"), FROM_0)
RANGES = {
    "FrontAxle": AXLE,
    "RearAxle": AXLE,
    "Performance": dict.fromkeys(("maxAcceleration", "maxDeceleration"), FROM_0),
    "Dimensions": dict.fromkeys(("length", "width", "height"), FROM_0),
    **{kind: {"mass": FROM_0} for kind in ("Vehicle", "Pedestrian", "MiscObject")},
    "Sun": {"azimuth": (0, 2 * np.pi), "elevation": (-np.pi, np.pi), "illuminance": FROM_0},
    "RoadCondition": {"frictionScaleFactor": FROM_0},
    "Timing": {"scale": ABOVE_0},
    "SpeedProfileEntry": {"time": FROM_0},
    "SpeedActionDynamics": {"value": FROM_0},
    "Condition": {"delay": FROM_0},
}


def export(path, *arguments):
    assert main(["export", *map(str, arguments), "-o", str(path)]) == 0
    schema("OpenSCENARIO_1_2")(path)
    schema("opendrive_17_core")(str(path.with_suffix(".xodr")))
    for element in etree.parse(path).iter(*RANGES):
        for name, (least, most) in RANGES[element.tag].items():
            assert least <= float(element.get(name, least)) <= most, (element.tag, name)
    return path


def assert_same_contact(again, original, speeds=1e-2, time=2e-3):
    assert original["collided"]
    assert again["collided_with"] == original["collided_with"]
    assert again["light"] == original["light"]
    assert again["collision_time"] == approx(original["collision_time"], abs=time)
    assert list(again[SPEEDS]) == approx(list(original[SPEEDS]), abs=speeds)
    assert again["impact_energy"] == approx(original["impact_energy"], rel=speeds)


@pytest.mark.parametrize("scenarios", [ONE_OF_EACH_KIND, ()], ids=["some", "all"])
@pytest.mark.thorough("all")
def test_a_step_of_every_critical_traffic_scenario_comes_back_the_same(tmp_path, scenarios):
    select = [f"::{name}[" for name in scenarios]
    cases = run("critical-traffic", "ref-none", exhaustive=True, select=select).cases
    originals = cases.groupby("scenario").tail(1)
    assert len(originals) == (len(scenarios) or 26)
    for _, case in originals.iterrows():
        export(tmp_path / f"{case['scenario']}.xosc", "critical-traffic", case["step"])
    again = run(tmp_path, "ref-none").cases.set_index("scenario")
    for _, case in originals.iterrows():
        assert_same_contact(again.loc[case["scenario"]], case)


@pytest.mark.parametrize(
    ("protocol", "step"), [("critical-traffic", "CPNCO[*v075"), ("euroncap-2026", "CCRb[*v050")]
)
@pytest.mark.thorough("euroncap-2026")
def test_a_sut_fares_the_same_in_the_exported_step(tmp_path, protocol, step):
    # A round threshold would be met exactly on a tick, where rounding picks the side.
    aeb = Sut("aeb", lambda: TtcAeb(0.7531))
    case = run(protocol, aeb, select=step, exhaustive=True).cases.iloc[-1]
    again = Played(export(tmp_path / "step.xosc", protocol, case["step"]), aeb).case
    assert case["intervened"]
    assert again["brake_time"] == approx(case["brake_time"])
    assert_same_contact(again, case)


def test_the_road_carries_the_ego_through_its_turn(tmp_path):
    case = run("critical-traffic", "ref-none", select="CPTA-nearside-same[*v015-day").cases.iloc[0]
    path = export(tmp_path / "turn.xosc", "critical-traffic", case["step"])
    road = Road(Files().read(path.with_suffix(".xodr"), "OpenDRIVE").all("road")[0])
    spots = [road.project(*point) for point in Played(path).trace[["ego_x", "ego_y"]].to_numpy()]
    assert {road.lane_at(s, t) for s, t in spots} == {-1}
    assert np.abs(spots)[:, 1].max() < 0.05


def test_a_reactive_target_is_exported_as_it_drove_and_the_file_says_so(tmp_path):
    protocol = tmp_path / "crossing.toml"
    protocol.write_text(
        'parametrizations = ["adaptive"]\n[[scenario]]\nname = "X"\nlayout = "crossing"\n'
        "steps = { ego_speed = 10, target_speed = 8, priority_level = 1.5, pre_crash_time = 4 }\n"
        "sweep = { max_acceleration = [0.01, 3] }\n"
    )
    fled, caught = (case for _, case in run(protocol, "ref-none").cases.iterrows())
    assert not fled["collided"]
    path = export(tmp_path / "reactive.xosc", protocol)
    assert "The target is reactive (adaptive). Here it follows the trajectory" in path.read_text()
    # Between two vertices the speed is even, which is off by up to half a tick's change.
    assert_same_contact(Played(path).case, caught, speeds=0.02)
    assert not Played(export(path, protocol, "--case", 0)).case["collided"]


def test_a_counterexample_is_replayed_from_the_results_and_retested_from_its_file(pytester):
    pytester.makefile(
        ".toml",
        fast='[[scenario]]\nname = "S"\nlayout = "longitudinal"\n'
        "steps = { ego_speed_kph = [60, 130], target_speed_kph = 0 }\n",
    )
    options = "--scenario-protocol=fast.toml", "--scenario-sut=ref-aeb", "--scenario-falsify"
    pytester.runpytest(*options, "--scenario-results=out").assert_outcomes(failed=1)
    case = load_results("out").cases.iloc[0]
    assert case["intervened"]
    recording = export(pytester.path / "recording.xosc", "out")
    assert "the ego too, follows the trajectory that it drove with ref-aeb" in recording.read_text()
    assert_same_contact(Played(recording).case, case, speeds=0.05)
    (stored,) = (pytester.path / "out" / "counterexamples").iterdir()
    assert_same_contact(Played(export(pytester.path / "step.xosc", stored), "ref-aeb").case, case)


def test_an_imported_permutation_can_be_exported(tmp_path):
    path = export(tmp_path / "p3.xosc", SAMPLES / "speeds.xosc", "p3", "--sut", "ref-aeb")
    assert Played(path).case["collision_time"] == approx(40 / (12.5 - 2.5), abs=0.01)


def test_the_same_step_gives_the_same_files(tmp_path):
    first, second = (export(tmp_path / x / "a.xosc", SAMPLES / "slower_car.xosc") for x in "12")
    for suffix in (".xosc", ".xodr"):
        assert first.with_suffix(suffix).read_bytes() == second.with_suffix(suffix).read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "out.xosc"], "'' fits 6 items; name one, such as speeds::ref-none::speeds["),
        (["p9", "-o", "out.xosc"], "no item's id contains 'p9'"),
        (["p1", "--case", "1", "-o", "out.xosc"], "has the cases 0 to 0, not 1"),
        (["p1", "-o", "out.xml"], "must end in .xosc"),
    ],
)
def test_bad_arguments_are_named(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(SAMPLES / "speeds.xosc"), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_teleport_is_not_exported_as_a_drive(tmp_path, capsys):
    path = write(tmp_path, story("Other", event(teleport(in_lane(300)), after(1))))
    assert main(["export", str(path), "-o", str(tmp_path / "out.xosc")]) == 2
    assert "Other jumps at 0.99 s" in capsys.readouterr().err


def test_the_source_is_not_overwritten(tmp_path, capsys):
    before = (path := write(tmp_path)).read_text()
    assert main(["export", str(path), "-o", str(path)]) == 2
    assert "is the source" in capsys.readouterr().err
    assert path.read_text() == before


ADDITIONS = """
time_step = 0.02
[[scenario]]
name = "in"
layout = "cut-in"
fixed = { ego_speed = 15, target_speed = 5, gap = 20, lateral_speed = 1.2 }
[[scenario]]
name = "out"
layout = "cut-out"
fixed = { ego_speed = 14, ttc = 3, lane_change_length = 44, lane_change_radius = 130 }
[[scenario]]
name = "pile-up"
layout = "cut-out"
fixed = { ego_speed = 14, ttc = 0.5, lateral_speed = 1 }
[[scenario]]
name = "table"
layout = "longitudinal"
target_speeds = [[0, 10], [1, 12], [4, 0]]
fixed = { ego_speed = 10, gap = 15 }
[[scenario]]
name = "other"
layout = "longitudinal"
target = "none"
other = [{ name = "slow", ahead = 50, speed = 2 }]
fixed = { ego_speed = 10, gap = 5 }
"""


def test_lane_changes_tables_and_further_road_users_come_back_the_same(tmp_path):
    (source := tmp_path / "own.toml").write_text(ADDITIONS)
    originals = run(source, "ref-none").cases
    for _, case in originals.iterrows():
        export(tmp_path / "files" / f"{case['scenario']}.xosc", source, f"::{case['step']}")
    again = run(tmp_path / "files", "ref-none").cases.set_index("scenario")
    for _, case in originals.iterrows():
        # A script changes a speed from tick to tick, so it can stop the lead dead only on one.
        time = 0.01 if case["scenario"] == "pile-up" else 2e-3
        assert_same_contact(again.loc[case["scenario"]], case, time=time)


def test_a_map_that_belongs_to_no_earlier_export_is_not_replaced(command):
    Path("town.xodr").write_text("a map of the user's")
    status, output = command("export", "un-r152", "moving-car[constant-v060]", "-o", "town.xosc")
    assert (status, "town.xodr: would be replaced" in output) == (2, True)
    assert Path("town.xodr").read_text() == "a map of the user's"
