"""Tyres, gears and steering, agents with controls or cameras of their own, and moving targets."""

import math
import shutil

import numpy as np
import pytest

from carla_backend.support import KPH, backend_at, one_scenario, only_case, only_error, scripted
from scenario_protocol import Body, Command, Protocol, Sut, Vehicle, load_results, run
from scenario_protocol.scenario.layouts import built_in
from support import ROOT

approx = pytest.approx
SETUPS = pytest.mark.parametrize(
    ("drive", "tyres"),
    [("pedals", "stiff"), ("pedals", "soft"), ("velocity", "soft"), ("velocity", "stiff")],
)


@pytest.mark.parametrize("drive", ["velocity", "pedals"])
@pytest.mark.parametrize("time_step", [0.01, 0.1, 0.05])
@pytest.mark.thorough("0.01-pedals", "0.1-velocity", "0.05")
def test_stiff_tyres_do_not_spoil_the_start(standin, drive, time_step):
    protocol = one_scenario(ego_speed_kph=[20, 25, 35], pre_crash_time=0.5, time_step=time_step)
    backend = backend_at(standin.address, drive=drive)
    cases = run(protocol, "ref-none", backend=backend, exhaustive=True).cases
    assert list(cases["outcome"]) == ["no_response"] * 3
    assert list(cases["impact_speed"] * KPH) == approx([20, 25, 35], abs=1)


def test_pedals_start_in_the_gear_that_fits_and_then_shift_by_themselves(standin):
    protocol = one_scenario(ego_speed_kph=110, gap=200, time_limit=9)
    brakes = Sut("s", lambda: lambda now: -6.0 if now.time > 1 else None)
    only_case(protocol, brakes, backend_at(standin.address, drive="pedals"))
    gears = [each["gear"] for each in standin.report()["drives"][1]["track"]]
    # At 110 km/h its third gear turns 4,800 rpm and its fourth 3,450. It shifts up at 3,900.
    assert set(gears[:20]) == {4}
    assert gears[-1] < 4


LAYOUTS = {
    "longitudinal": ("car", {"ego_speed_kph": 25, "pre_crash_time": 2}),
    "crossing": ("adult", {"ego_speed_kph": 30, "target_speed_kph": 5, "pre_crash_time": 2}),
    "turning": ("car", {"ego_speed_kph": 20, "target_speed_kph": 45, "target_offset": 1.75}),
    "turn-off": ("car", {"ego_speed_kph": 30, "target_speed_kph": 10}),
    "bend": ("car", {"ego_speed_kph": 40, "radius": 100, "pre_crash_time": 3}),
    "cut-in": ("car", {"ego_speed": 15, "target_speed": 5, "gap": 20, "lateral_speed": 1.2}),
    "cut-out": ("car", {"ego_speed": 14, "ttc": 2, "lateral_speed": 1.5}),
    "lane-departure": ("none", {"ego_speed_kph": 72, "lateral_speed": 0.5}),
    "rear-end": (
        "car",
        {
            "ego_speed": 10,
            "target_speed": 10,
            "first_acceleration": -5,
            "first_duration": 2,
            "pre_crash_time": 3,
        },
    ),
    "turn-into-path": ("car", {"ego_speed": 10, "target_speed": 4, "turn": "right"}),
}


@SETUPS
@pytest.mark.thorough("soft", "velocity")
def test_a_step_of_every_layout_runs(standin, drive, tyres):
    standin.configure(tyres=tyres)
    assert set(LAYOUTS) == {each.name for each in (*built_in.RESERVED, *built_in.REPLACEABLE)}
    scenarios = [
        {"name": name, "layout": name, "target": target, "fixed": values}
        for name, (target, values) in LAYOUTS.items()
    ]
    protocol = Protocol.from_mapping(
        {"name": "p", "time_step": 0.05, "time_limit": 8, "scenario": scenarios}
    )
    results = run(protocol, "ref-none", backend=backend_at(standin.address, drive=drive))
    assert results.errors == {}
    assert list(results.cases["collided"]) == list(run(protocol, "ref-none").cases["collided"])


def to_the_left_lane(observation):
    """Pure pursuit of a line 3.5 m to the left of the ego's path."""
    x, y = observation.path[len(observation.path) // 4]
    return math.atan(2 * 2.85 * (y + 3.5) / (x + 2.4) ** 2)


@SETUPS
@pytest.mark.thorough("soft")
def test_a_sut_steers_round_its_target(standin, drive, tyres):
    standin.configure(tyres=tyres)
    swerves = Sut("s", lambda: lambda now: Command(steering=to_the_left_lane(now)))
    case = only_case(
        one_scenario(ego_speed=12, gap=35), swerves, backend_at(standin.address, drive=drive)
    )
    assert (case.outcome, case.passive_collided, case.steered) == ("avoided", True, True)
    own = standin.report()["drives"][1]
    assert own["hit"] is None
    # To the left is negative in CARLA.
    assert own["track"][-1]["poses"][0][1] == approx(-3.5, abs=0.3)


def test_a_steering_angle_gives_the_curvature_that_it_stands_for(standin):
    rates = []

    def step(observation):
        rates.append(observation.ego.yaw_rate)
        return Command(steering=0.05)

    protocol = one_scenario(ego_speed=10, gap=50, time_step=0.02)
    only_case(
        protocol,
        Sut("s", lambda: step, vehicle=Vehicle.ideal()),
        backend_at(standin.address, drive="pedals"),
    )
    # The stand-in's car does not understeer, and its wheelbase is 2.85 m.
    assert rates[40] == approx(10 * math.tan(0.05) / 2.85, rel=0.02)


def agent(control):
    import carla

    return Sut("agent", lambda: lambda now: control(carla, now))


def test_an_agents_own_control_reaches_carla_as_it_is(standin):
    def control(carla, now):
        if now.time < 0.99:
            return carla.VehicleControl(throttle=0.125, steer=-0.0078125)
        return carla.VehicleControl(brake=0.75) if now.time < 1.49 else -3.0

    protocol = one_scenario(ego_speed=10, gap=40)
    case = only_case(protocol, agent(control), backend_at(standin.address, drive="pedals"))
    pedals = [each["pedals"] for each in standin.report()["drives"][1]["track"]]
    assert (pedals[10], pedals[25]) == ([0.125, -0.0078125, 0], [0, 0, 0.75])
    assert 0 < pedals[45][2] < 0.5
    assert (case.outcome, case.brake_time, case.steered) == ("avoided", approx(1), True)


@pytest.mark.parametrize(
    ("drive", "keywords", "message"),
    [
        ("velocity", {"brake": 1}, "needs --scenario-carla-drive=pedals"),
        ("pedals", {"manual_gear_shift": True, "gear": -1}, "cannot reverse"),
        ("pedals", {"reverse": True}, "cannot reverse"),
        ("pedals", {"brake": math.nan}, "what is not a number"),
    ],
)
def test_a_control_that_cannot_be_followed_fails_its_case(standin, drive, keywords, message):
    sut = agent(lambda carla, _: carla.VehicleControl(**keywords))
    backend = backend_at(standin.address, drive=drive)
    error = only_error(one_scenario(ego_speed=20, gap=10), sut, backend)
    assert message in error
    assert "Traceback" not in error


def test_a_pedal_goes_no_further_than_the_floor(standin):
    sut = agent(lambda carla, _: carla.VehicleControl(brake=5))
    only_case(one_scenario(ego_speed=20, gap=10), sut, backend_at(standin.address, drive="pedals"))
    assert standin.report()["drives"][1]["track"][3]["pedals"] == [0, 0, 1]


def test_an_agents_own_control_gets_no_dry_grip_on_a_wet_road(standin):
    sut, wet = agent(lambda carla, _: carla.VehicleControl(brake=1)), {"friction": 0.3}
    backend = backend_at(standin.address, drive="pedals")
    assert "friction of 0.3" in only_error(one_scenario(ego_speed=10, gap=15, **wet), sut, backend)


@pytest.mark.parametrize(("target", "speed"), [("adult", 1.5), ("bicycle", 5), ("car", 10)])
def test_a_target_has_its_velocity_and_keeps_to_its_plan(standin, target, speed):
    protocol = one_scenario("crossing", target, ego_speed=10, target_speed=speed, pre_crash_time=3)
    case = only_case(protocol, "ref-none", backend_at(standin.address))
    track = standin.report()["drives"][0]["track"][20:45]
    assert [each["speeds"][1] for each in track] == approx([speed] * 25, rel=0.02)
    assert np.abs(np.diff([each["poses"][1][1] for each in track])) == approx(
        speed * 0.05, abs=2e-3
    )
    assert case.carla_velocity_share > 0.6
    placed = only_case(protocol, "ref-none", backend_at(standin.address, others="placed"))
    assert placed.carla_velocity_share == 0
    assert placed.collision_time == case.collision_time


def test_a_walker_whose_box_follows_its_pose_keeps_the_protocols_footprint(standin):
    standin.configure(posed_walkers=True)
    backend = backend_at(standin.address)
    body = backend.fit(Body("adult", "pedestrian", 0.6, 0.5, 1.8, 75))
    assert (body.length, body.width, body.height) == (0.6, 0.5, 1.875)
    assert only_case(
        one_scenario(target="adult", ego_speed=10, gap=5), "ref-none", backend
    ).collided


def test_a_script_puts_a_road_user_back(standin):
    def step(controls):
        if controls.time < 1:
            controls.remove("target")
        else:
            controls.put_back("target")

    protocol = one_scenario("scripted", layouts=[scripted(step)], time_limit=4)
    assert only_case(protocol, "ref-none", backend_at(standin.address)).collided
    assert standin.report()["drives"][0]["hit"] is not None


def test_the_camera_agent_brakes_for_what_it_sees_and_for_nothing_else(pytester, standin):
    shutil.copytree(ROOT / "example_suts/carla_camera", pytester.path, dirs_exist_ok=True)
    pytester.makefile(
        ".toml",
        near='sensors = []\n[[scenario]]\nname = "car"\nlayout = "longitudinal"\n'
        "steps = { ego_speed = 14, pre_crash_time = 3 }",
    )
    options = "--scenario-protocol=near.toml", "--scenario-results=out"
    result = pytester.runpytest_subprocess(*options, f"--scenario-carla-server={standin.address}")
    result.assert_outcomes(passed=1)
    assert "driven by velocity: these are the numbers of the kinematic plan" in " ".join(
        result.stdout.str().split()
    )
    results = load_results(pytester.path / "out")
    (case,) = results.cases.itertuples()
    assert (case.outcome, math.isnan(case.detection_time)) == ("avoided", True)
    # It brakes at a gap of 1.5 + 14 * 0.6 + 14² / 16 metres.
    assert case.brake_ttc == approx(22.15 / 14, abs=0.06)
    assert not results.controls["intervened"].any()
