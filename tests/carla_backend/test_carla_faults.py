"""A server that misbehaves never yields a result, least of all an avoided case."""

import math
import os

import pytest

from carla_backend.support import backend_at, braking, one_scenario, only_case, only_error
from scenario_protocol import ScenarioError, Sut, run

DRIVES = ["velocity", "pedals"]
TRANSFORM, VELOCITY, PEDALS = 6, 8, 2


def rear_end(**more):
    return one_scenario(ego_speed=20, gap=10, **more)


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("events", ["prompt", "late", "never"])
def test_the_boxes_decide_whatever_the_sensor_does(standin, drive, events):
    standin.configure(events=events)
    case = only_case(rear_end(), "ref-none", backend_at(standin.address, drive=drive))
    assert case.impact_speed == pytest.approx(20, abs=0.05)
    assert case.collision_time == pytest.approx(0.5, abs=0.005)
    assert math.isnan(case.carla_sensor_time) == (events == "never")


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize(
    ("events", "rebound"), [("prompt", False), ("late", False), ("never", True)]
)
def test_a_hit_that_the_boxes_miss_is_an_error(standin, drive, events, rebound):
    # The boxes pass 0.16 m apart, and the target's hull stands out by 0.3 m.
    standin.configure(events=events, rebound=rebound, bulge=0.3)
    backend = backend_at(standin.address, drive=drive)
    error = only_error(rear_end(lateral_offset=2.1), "ref-none", backend)
    assert "The boxes did not overlap" in error
    assert ("sensor reported a hit on 'target'" in error) == (events != "never")


def test_a_late_event_of_the_very_last_tick_is_not_lost(standin):
    # The ego gains 1 m/s on the target, and the time runs out with the boxes 0.28 m apart.
    standin.configure(events="late", rebound=False, bulge=0.3)
    values = {"ego_speed": 10, "target_speed": 9, "gap": 1.28, "lateral_offset": 2.1}
    error = only_error(
        one_scenario(time_limit=1, **values), "ref-none", backend_at(standin.address)
    )
    assert "At 1.00 s CARLA's collision sensor" in error


def test_a_hull_that_is_hit_just_before_its_box_is_a_plain_collision(standin):
    standin.configure(bulge=0.3)
    case = only_case(rear_end(time_step=0.01), "ref-none", backend_at(standin.address))
    assert case.carla_sensor_time < case.collision_time == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"refused": ["vehicle.audi.tt"]}, "could not spawn vehicle.audi.tt: Spawn failed"),
        ({"refused": ["sensor.other.collision"]}, "could not spawn sensor.other.collision"),
        ({"ground": False}, "'ego' has fallen through"),
        ({"ignored": [VELOCITY]}, "run-up left the ego"),
        ({"ignored": [TRANSFORM]}, "'target' hangs above"),
        ({"mishap": ["stick", 2, 22]}, "'target' is off its plan"),
        ({"mishap": ["vanish", 2, 22]}, "'target' has vanished"),
        ({"mishap": ["skip", 2, 22]}, "another client is ticking"),
    ],
)
def test_a_fault_is_named_and_cleared_up(standin, faults, message):
    standin.configure(**faults)
    protocol = one_scenario(ego_speed=20, target_speed=5, gap=30)
    assert message in only_error(protocol, "ref-none", backend_at(standin.address))
    report = standin.report()
    assert report["actors"] == []
    assert report["restored"]


def test_a_failed_spawn_does_not_stop_later_cases(standin):
    standin.configure(refused=["walker.pedestrian.0001"])
    backend = backend_at(standin.address)
    assert "could not spawn" in only_error(rear_end(target="adult"), "ref-none", backend)
    assert only_case(rear_end(), "ref-none", backend).collided


def test_after_a_time_out_no_case_waits_and_a_server_that_wakes_up_is_left_tidy(standin):
    standin.configure(slow=["apply_batch", 20, 2.5])
    protocol = one_scenario(ego_speed=[10, 15, 20], gap=30)
    results = run(protocol, "ref-none", backend=backend_at(standin.address, timeout=2))
    first, *rest = results.errors.values()
    assert "stopped answering" in first
    assert ["not run" in error for error in rest] == [True, True]
    report = standin.report()
    assert len(report["drives"]) == 1
    assert report["actors"] == []
    assert report["restored"]


def test_a_missing_blueprint_says_how_to_name_another(standin):
    standin.configure(missing=["walker.pedestrian.0001"])
    error = only_error(rear_end(target="adult"), "ref-none", backend_at(standin.address))
    assert "--scenario-carla-blueprint=adult=ID" in error


def test_an_ego_that_cannot_be_steered_is_an_error(standin):
    standin.configure(ignored=[PEDALS])
    protocol = one_scenario("turning", ego_speed_kph=25, target_speed_kph=35, target_offset=1.75)
    backend = backend_at(standin.address, drive="pedals")
    assert "off its path" in only_error(protocol, "ref-none", backend)


def test_another_version_is_refused_before_any_other_call(standin):
    standin.configure(version="0.9.15")
    results = run(one_scenario(ego_speed=[10, 20]), "ref-none", backend=backend_at(standin.address))
    first, second = results.errors.values()
    assert "has version 0.9.15" in first
    assert "Upgrade the server to 0.9.16" in first
    assert "not run" in second
    calls = standin.report()["calls"]
    assert {name: calls[name] for name in calls if "standin" not in name} == {"version": 1}


def test_a_source_build_can_be_trusted_and_is_recorded(standin):
    standin.configure(version="1a2b3c4-dirty")
    backend = backend_at(standin.address, accept_version="1a2b3c4-dirty")
    results = run(rear_end(), braking(1), backend=backend)
    assert results.complete
    assert results.provenance["backend"]["version"] == "1a2b3c4-dirty"


def test_a_time_step_beyond_the_physics_is_refused(address):
    error = only_error(rear_end(time_step=0.2), "ref-none", backend_at(address))
    assert "at most 0.1 s" in error


@pytest.mark.parametrize(
    ("server", "options", "message"),
    [
        ("127.0.0.1", {}, "HOST:PORT"),
        ("127.0.0.1:70000", {}, "HOST:PORT"),
        (None, {"timeout": 0}, "time-out"),
        (None, {"timeout": "soon"}, "time-out"),
        (None, {"drive": "ackermann"}, "velocity or pedals"),
        (None, {"blueprints": {"car": ""}}, "ROAD_USER=ID"),
    ],
)
def test_bad_settings_are_refused(standin, server, options, message):
    with pytest.raises(ScenarioError, match=message):
        backend_at(server or standin.address, **options)


def test_describing_needs_no_connection(standin):
    backend = backend_at(standin.address, drive="pedals", blueprints={"ego": "vehicle.audi.tt"})
    assert backend.describe()["blueprints"] == "ego=vehicle.audi.tt"
    assert standin.report()["calls"] == {"standin_report": 1}


def test_an_isolated_controller_drives_and_its_crash_leaves_the_server_clean(standin):
    backend = backend_at(standin.address)
    case = only_case(rear_end(), Sut("s", lambda now: -5.0, isolate=True), backend)
    assert case.intervened
    assert case.impact_speed < 19.5
    crashes = Sut("s", lambda now: os.abort(), isolate=True)
    assert "SIGABRT" in only_error(rear_end(), crashes, backend)
    assert standin.report()["actors"] == []


def test_a_live_servers_own_error_is_passed_on(standin):
    standin.configure(refusal="episode not ready")
    error = only_error(rear_end(), "ref-none", backend_at(standin.address))
    assert "reports: episode not ready" in error
