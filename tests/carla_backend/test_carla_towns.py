"""Towns and recordings."""

import math

import pytest

from carla_backend.standin import town
from carla_backend.support import backend_at, braking, one_scenario, only_case, only_error
from scenario_protocol import ScenarioError, Sut, run

approx = pytest.approx


def on_the_street(along, right):
    """In CARLA's frame, from the crossing along the level street."""
    cos, sin = math.cos(town.STREET_HEADING), math.sin(town.STREET_HEADING)
    x, y = (
        town.CROSSING[0] + along * cos + right * sin,
        town.CROSSING[1] + along * sin - right * cos,
    )
    return x, -y, -math.degrees(town.STREET_HEADING)


def rear_end(**more):
    return one_scenario(ego_speed=20, gap=25, **more)


@pytest.mark.parametrize("drive", ["velocity", "pedals"])
def test_a_scene_is_put_down_at_the_given_place_and_gives_the_same_result(standin, drive):
    place = on_the_street(-100, 1.75)
    in_town = backend_at(standin.address, drive=drive, map="town01", place=place)
    case = only_case(rear_end(), braking(6), in_town)
    report = standin.report()
    assert report["drives"][0]["track"][0]["poses"][0] == approx(place, abs=0.01)
    assert report["drives"][0]["cast"] == [["vehicle.audi.tt", approx(0, abs=1e-4)]]
    assert (report["towns"], report["maps"], report["restored"]) == (["Town01"], [], True)
    assert case.carla_place == "Town01 " + ",".join(f"{round(each, 2):g}" for each in place)
    on_plane = only_case(rear_end(), braking(6), backend_at(standin.address, drive=drive))
    assert case.impact_speed == approx(on_plane.impact_speed, abs=0.02)


def test_a_place_is_found_where_a_crossing_car_has_a_street(standin):
    protocol = one_scenario("crossing", ego_speed=10, target_speed=10, pre_crash_time=3)
    assert only_case(protocol, "ref-none", backend_at(standin.address, map="Town01")).collided
    x, y, _ = standin.report()["drives"][0]["track"][-4]["poses"][1]
    assert math.dist((x, -y), town.CROSSING) < 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"map": "Town01", "place": on_the_street(-100, 9)}, "no road under the path of 'ego'"),
        (
            {"map": "Town01", "place": on_the_street(190, 1.75)},
            "no road under the path of 'target'",
        ),
        ({"map": "Town01", "place": "-100,501.75,0"}, "the ground is not level: it is +0.89 m"),
        ({"map": "Town02"}, "Town02 has no level place where these paths fit"),
        ({"map": "Town99"}, "has no map 'Town99'; it has Town01, Town02"),
    ],
)
def test_a_place_that_does_not_fit_is_refused(standin, options, message):
    assert message in only_error(rear_end(), "ref-none", backend_at(standin.address, **options))
    assert standin.report()["drives"] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"place": "1,2,3"}, "needs a map"),
        ({"map": "Town01", "place": "1,2"}, "X,Y,YAW"),
        ({"map": "Town01", "place": "1,2,nan"}, "X,Y,YAW"),
        ({"others": "flying"}, "moving or placed"),
        ({"record": ""}, "needs a folder"),
    ],
)
def test_bad_settings_are_refused(standin, options, message):
    with pytest.raises(ScenarioError, match=message):
        backend_at(standin.address, **options)


@pytest.mark.parametrize(("kind", "fails"), [("static.pole", True), ("static.road", False)])
def test_in_a_town_hitting_the_scenery_is_no_avoided_crash(standin, kind, fails):
    standin.configure(scenery=[kind, 25])
    results = run(rear_end(), braking(9), backend=backend_at(standin.address, map="Town01"))
    assert any("a hit on 'static.pole'" in each for each in results.errors.values()) == fails
    assert results.complete != fails


def test_an_openscenario_file_runs_in_the_town_that_it_names(standin, tmp_path):
    from openscenario.writing import in_lane, speed, teleport, write

    ego, other = teleport(in_lane(100, road=1)) + speed(10), teleport(in_lane(125, road=1))
    path = write(tmp_path, ego=ego, other=other, stop=4)
    path.write_text(path.read_text().replace("road.xodr", "Town01"))
    (tmp_path / "Town01.xodr").write_text(town.TOWNS["Town01"])
    results = run(path, "ref-none", backend=backend_at(standin.address), time_step=0.05)
    assert (results.errors, list(results.cases["collided"])) == ({}, [True])
    report = standin.report()
    assert (report["towns"], report["maps"]) == (["Town01"], [])
    elsewhere = backend_at(standin.address, map="Town02")
    assert "has its own place in Town01" in only_error(path, "ref-none", elsewhere)
    # The other's box has its centre 1 m ahead of its reference point.
    assert report["drives"][0]["track"][0]["poses"][1] == approx(on_the_street(-74, 1.75), abs=0.01)


def test_each_case_has_a_recording_which_its_failure_names(pytester, standin):
    pytester.makefile(
        ".toml",
        near='time_step = 0.05\n[[scenario]]\nname = "a/b"\nlayout = "longitudinal"\n'
        "steps = { ego_speed = 20, gap = 10 }",
    )
    result = pytester.runpytest_subprocess(
        *("--scenario-protocol=near.toml", "--scenario-sut=ref-none", "--scenario-strict"),
        *("--scenario-backend=carla", f"--scenario-carla-server={standin.address}"),
        "--scenario-carla-record=/recordings/",
    )
    report = standin.report()
    # They are the passive car's drive, the SuT's own, two control runs and a rerun.
    assert len(set(report["recordings"])) == len(report["drives"]) == 5
    assert report["recordings"][1].startswith("/recordings/near_ref-none_a_b_constant-")
    assert f"simulator's machine, in {report['recordings'][1]}" in " ".join(
        result.stdout.str().split()
    )
    assert not report["recording"]


@pytest.mark.parametrize("who", ["server", "controller"])
def test_after_a_fault_the_recorder_is_stopped_and_its_file_named(standin, who):
    standin.configure(mishap=["vanish", 2, 22] if who == "server" else None)
    sut = "ref-none" if who == "server" else Sut("s", lambda: lambda _: 1 / 0)
    error = only_error(rear_end(), sut, backend_at(standin.address, record="/recordings"))
    report = standin.report()
    assert f"simulator's machine, in {report['recordings'][1]}" in error
    assert (report["recording"], report["restored"], report["actors"]) == (False, True, [])


def test_a_folder_that_the_server_lacks_is_an_error(standin):
    error = only_error(rear_end(), "ref-none", backend_at(standin.address, record="/only/here"))
    assert "The folder has to exist on the server's machine" in error
