"""What a case looks like from the server's side, and what is recorded of it."""

import math

import pytest

from carla_backend.support import (
    KPH,
    backend_at,
    braking,
    one_scenario,
    only_case,
    only_error,
    scripted,
)
from scenario_protocol import Body, Layout, Path, RoadUser, Scene, Sut, run

# From the stand-in's catalogue.
EGO_LENGTH, CAR_LENGTH = 4.875, 4.25
CAR = Body("car", "car", 1, 1, 1, 1300)


def fitted(standin, body, **options):
    backend = backend_at(standin.address, **options)
    try:
        body = backend.fit(body)
    finally:
        backend.close()
    return body.length, body.width, body.height


def test_a_body_takes_the_size_of_its_blueprint_or_of_a_fallback(standin):
    assert fitted(standin, CAR) == (4.25, 2.0, 1.375)
    standin.configure(missing=["vehicle.audi.tt"])
    assert fitted(standin, CAR) == (3.75, 1.9375, 1.5)
    assert standin.report()["actors"] == []


def test_a_blueprint_can_be_chosen_by_name_or_by_kind(standin):
    chosen, van = {"car": "vehicle.tesla.model3"}, Body("van", "car", 1, 1, 1, 1)
    assert fitted(standin, CAR, blueprints=chosen) == (4.75, 2.125, 1.5)
    assert fitted(standin, van, blueprints=chosen) == (4.75, 2.125, 1.5)
    assert fitted(standin, van, blueprints=chosen | {"Van": "vehicle.nissan.patrol"})[0] == 4.625


def test_a_box_without_width_keeps_the_protocols(standin):
    assert fitted(standin, Body("motorcycle", "motorcycle", 2, 0.79, 1.5, 1)) == (2.25, 0.79, 1.25)


@pytest.mark.parametrize("drive", ["velocity", "pedals"])
def test_a_case_starts_at_its_stated_speed_and_gap(standin, drive):
    protocol = one_scenario(ego_speed=25, gap=20, lateral_offset=0.5)
    only_case(protocol, "ref-none", backend_at(standin.address, drive=drive))
    passive = standin.report()["drives"][0]
    (ego_x, ego_y, _), (x, y, _) = passive["track"][0]["poses"]
    assert x - ego_x - (EGO_LENGTH + CAR_LENGTH) / 2 == pytest.approx(20, abs=0.005)
    # To the left is negative in CARLA.
    assert y - ego_y == pytest.approx(-0.5, abs=0.005)
    assert passive["track"][0]["speed"] == pytest.approx(25, abs=0.05)
    assert passive["cast"] == [["vehicle.audi.tt", pytest.approx(0, abs=1e-6)]]


def test_a_walker_from_the_right_comes_from_positive_y_and_stands_on_the_road(standin):
    protocol = one_scenario("crossing", "adult", ego_speed=10, target_speed=1.5, side="right")
    case = only_case(protocol, "ref-none", backend_at(standin.address))
    drive = standin.report()["drives"][0]
    _, (_, y, yaw) = drive["track"][0]["poses"]
    assert y > 1
    assert yaw == pytest.approx(-90)
    assert drive["cast"] == [["walker.pedestrian.0001", pytest.approx(0, abs=1e-6)]]
    # An invincible walker would have raised no event.
    assert 0 <= case.carla_sensor_time - case.collision_time <= 0.051


def test_night_is_dark_and_has_the_lights_on(standin):
    protocol = one_scenario(ego_speed=20, gap=10, light=["night", "day"])
    run(protocol, "ref-none", backend=backend_at(standin.address))
    drives = [drive for drive in standin.report()["drives"] if drive["cast"]]
    seen = {(drive["sun"] > 0, bool(drive["lights"] & 2)) for drive in drives}
    assert seen == {(False, True), (True, False)}


def test_imposed_braking_gives_the_textbook_impact_and_records_what_was_reached(address):
    protocol = one_scenario(ego_speed=20, gap=25, time_step=0.01)
    results = run(protocol, braking(6), backend=backend_at(address))
    (case,) = results.cases.itertuples()
    assert case.impact_speed == pytest.approx(math.sqrt(20**2 - 2 * 6 * 25), abs=0.01)
    assert case.carla_peak_deceleration == pytest.approx(6, abs=0.1)
    assert case.carla_drive == results.provenance["backend"]["drive"] == "velocity"
    assert case.carla_blueprints.startswith("ego=vehicle.")
    # The control runs have no target to hit, and brake all the same.
    assert list(results.controls["intervened"]) == [True, True]


def test_imposed_velocity_makes_up_for_drag(standin):
    # Left alone, 0.7 m/s² of drag would leave the ego 3.5 mm short after each tick of 0.1 s.
    protocol = one_scenario(ego_speed=20, gap=25, time_step=0.1)
    assert only_case(protocol, "ref-none", backend_at(standin.address)).carla_position_error < 1e-4


def test_pedals_hold_the_speed_so_that_no_response_stays_no_response(address):
    protocol = one_scenario(ego_speed_kph=110, gap=90)
    case = only_case(protocol, "ref-none", backend_at(address, drive="pedals"))
    assert (case.outcome, case.carla_drive) == ("no_response", "pedals")
    assert case.impact_speed * KPH == pytest.approx(110, abs=1)


def test_pedals_lag_and_the_impact_is_the_one_before_the_rebound(standin):
    protocol = one_scenario(ego_speed=20, gap=25, time_step=0.02)
    case = only_case(protocol, braking(6), backend_at(standin.address, drive="pedals"))
    hit = standin.report()["drives"][1]["hit"]
    assert case.impact_speed * KPH == pytest.approx(hit["speed"] * KPH, abs=0.5)
    assert case.collision_time == pytest.approx(hit["time"], abs=0.02)
    # A lag of 0.15 s alone costs about 3 m of the 25.
    assert case.impact_speed > math.sqrt(20**2 - 2 * 6 * 22.5)
    assert case.carla_peak_deceleration == pytest.approx(6, rel=0.1)


def test_pedals_stop_the_ego_and_keep_it_there(address):
    protocol = one_scenario(ego_speed=10, gap=25)
    case = only_case(protocol, braking(5), backend_at(address, drive="pedals"))
    assert (case.outcome, case.end_reason) == ("avoided", "safe")
    assert case.min_distance < 25 - 10**2 / (2 * 5)


@pytest.mark.parametrize(("turn", "sign"), [("left", -1), ("right", 1)])
def test_the_steering_follows_a_turn(standin, turn, sign):
    values = {"ego_speed_kph": 25, "target_speed_kph": 5, "target_offset": 9.5, "turn": turn}
    protocol = one_scenario("turning", "adult", **values)
    case = only_case(protocol, "ref-none", backend_at(standin.address, drive="pedals"))
    assert case.collided
    assert 0 < case.carla_position_error < 0.2
    assert sign * standin.report()["drives"][0]["track"][-1]["poses"][0][2] > 20


def test_a_scene_with_its_own_bodies_keeps_their_sizes_and_gets_the_chosen_ego(standin):
    def place(values, cast):
        ego, truck = Body("Golf", "car", 5, 2, 1.5, 1500), Body("Truck", "car", 9, 2.5, 3, 9000)
        return Scene(
            RoadUser("ego", ego, Path(0.0, 0.0, 0.0), 10.0),
            RoadUser("target", truck, Path(17.0, 0.0, 0.0)),
        )

    chosen = {"ego": "vehicle.tesla.model3", "truck": "vehicle.nissan.patrol"}
    protocol = one_scenario("own", layouts=[Layout("own", place, ())])
    case = only_case(protocol, "ref-none", backend_at(standin.address, blueprints=chosen))
    assert case.carla_blueprints == "ego=vehicle.tesla.model3, target=vehicle.nissan.patrol"
    assert case.collision_time == pytest.approx((17 - (5 + 9) / 2) / 10)


def test_a_plate_is_driven_over(address):
    protocol = one_scenario(target="steel-plate", ego_speed=20, gap=10)
    case = only_case(protocol, "ref-none", backend_at(address))
    assert case.outcome == "avoided"
    assert math.isnan(case.carla_sensor_time)


def test_a_script_removes_a_road_user(standin):
    layout = scripted(lambda controls: controls.time > 1 and controls.remove("target"))
    protocol = one_scenario("scripted", layouts=[layout], time_limit=4)
    assert only_case(protocol, "ref-none", backend_at(standin.address)).outcome == "avoided"
    track = standin.report()["drives"][0]["track"]
    assert [len(track[at]["poses"]) for at in (0, -1)] == [2, 1]


@pytest.mark.parametrize("drive", ["velocity", "pedals"])
def test_a_script_moves_the_ego_and_the_target_elsewhere(standin, drive):
    def step(controls):
        if abs(controls.time - 1) < 1e-6:
            controls.set_path("ego", Path(100.0, 8.0, 0.0))
            controls.set_path("target", Path(120.0, 8.0, 0.0))

    protocol = one_scenario("scripted", layouts=[scripted(step)])
    case = only_case(protocol, "ref-none", backend_at(standin.address, drive=drive))
    expected = 1 + (20 - (EGO_LENGTH + CAR_LENGTH) / 2) / 10
    assert case.collision_time == pytest.approx(expected, abs=0.01)
    assert standin.report()["drives"][0]["hit"]["time"] == pytest.approx(expected, abs=0.01)


def camera_on(world, ego):
    import carla

    recipe = world.get_blueprint_library().find("sensor.camera.rgb")
    return world.spawn_actor(recipe, carla.Transform(carla.Location(z=2)), attach_to=ego)


def test_the_hook_gives_a_controller_the_live_ego(address):
    speeds = []

    class Reader:
        def step(self, observation):
            speeds.append(self.ego.get_velocity().length() - observation.ego.speed)

    def on_spawn(world, ego, controller):
        controller.ego = ego
        return [camera_on(world, ego)]

    protocol = one_scenario(ego_speed=20, gap=10)
    only_case(protocol, Sut("reader", Reader), backend_at(address, on_spawn=on_spawn))
    assert len(speeds) >= 10
    assert max(map(abs, speeds)) < 0.05


def test_a_hook_that_raises_fails_the_case_and_leaves_nothing_behind(standin):
    def on_spawn(world, ego, controller):
        camera_on(world, ego)
        raise RuntimeError("time-out of my own making")

    backend = backend_at(standin.address, on_spawn=on_spawn)
    error = only_error(one_scenario(ego_speed=20, gap=10), "ref-none", backend)
    assert "spawn hook raised" in error
    assert "in on_spawn" in error
    assert "RuntimeError: time-out of my own making" in error
    assert standin.report()["actors"] == []


def test_a_hook_must_not_tick(address):
    backend = backend_at(address, on_spawn=lambda world, ego, controller: world.tick())
    assert "must not tick" in only_error(one_scenario(ego_speed=20, gap=10), "ref-none", backend)
