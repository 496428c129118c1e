"""`un-r157` and `euroncap-2026-acc`: the examples, and controllers that must not pass."""

from types import SimpleNamespace

import pytest
from pytest import approx

from scenario_protocol import BatchCommand, Sut, run
from support import module_at


def example(folder, name, controller):
    module = module_at(f"example_suts/{folder}/{name}.py")
    return Sut(name, getattr(module, controller), cycle_time=module.CYCLE_TIME)


@pytest.mark.thorough
def test_the_cruise_control_passes_r157_and_false_activation():
    sut = example("cruise_control", "cruise_control", "CruiseControl")
    results = run(["un-r157", "false-activation"], sut, time_step=0.05)
    assert results.complete
    assert not results.cases.missed_requirement.any()
    assert (results.scores().false_activation_ratio == 0).all()


PEDESTRIAN_IN_THE_WAY = {
    "blocking-pedestrian",
    "partly-blocking-pedestrian",
    "blocking-pedestrian-and-car",
    "crossing-pedestrian",
    "pedestrian-after-cut-out",
    "pedestrian-and-car-after-cut-out",
}
MOTORCYCLE_IN_THE_WAY = {
    "blocking-motorcycle",
    "partly-blocking-motorcycle",
    "motorcycle-cuts-in",
    "motorcycle-cuts-in-rule",
    "motorcycle-brakes",
    "motorcycle-after-cut-out",
}


@pytest.mark.parametrize(
    ("kinds", "failing"),
    [
        ({"car"}, PEDESTRIAN_IN_THE_WAY | MOTORCYCLE_IN_THE_WAY),
        ({"car", "motorcycle", "pedestrian"}, set()),
    ],
    ids=["only cars", "everyone"],
)
def test_a_cruise_control_fails_r157_for_whom_it_cannot_see(kinds, failing):
    module = module_at("example_suts/cruise_control/cruise_control.py")

    class PartlyBlind(module.CruiseControl):
        def step(self, now):
            objects = [seen for seen in now.objects if seen.kind in kinds]
            return super().step(SimpleNamespace(ego=now.ego, path=now.path, objects=objects))

    sut = Sut("partly-blind", PartlyBlind, cycle_time=module.CYCLE_TIME)
    results = run("un-r157", sut, select=["pedestrian", "motorcycle", "blocking"], time_step=0.05)
    assert not results.errors
    cases = results.cases
    assert set(cases.scenario) > PEDESTRIAN_IN_THE_WAY | MOTORCYCLE_IN_THE_WAY
    assert set(cases.scenario[cases.missed_requirement]) == failing


def test_highway_envs_idm_follows_at_its_own_gap():
    pytest.importorskip("highway_env")
    sut = example("highway_env_idm", "idm", "Idm")
    select = ["following[*v060", "cut-in[*v060-vt020", "passing"]
    results = run("un-r157", sut, select=select, time_step=0.05)
    assert not results.errors
    cases = results.cases.set_index("scenario")
    # It settles where 1 - (v / set speed)^4 equals the square of (10 m + 1.5 v) over the distance
    # between the centres.
    speed = 50 / 3.6
    settled = (10 + 1.5 * speed) / (1 - (5 / 6) ** 4) ** 0.5 - (4.358 + 4.3) / 2
    assert cases.min_distance["following"] == approx(settled, rel=0.03)
    assert not cases.missed_requirement["passing"].any()
    assert cases.missed_requirement["cut-in"].any()


class Stopping:
    def step_batch(self, observation):
        return BatchCommand(-3.5, where=observation.objects.detected.any(axis=1), comfort=True)


def test_neither_a_passive_car_nor_one_that_always_stops_passes_r157():
    suts = ["ref-none", Sut("stops", Stopping), "ref-r157"]
    cases = run("un-r157", suts, time_step=0.1).cases
    missed = cases.groupby(["sut", "scenario", "step"]).missed_requirement.any()
    harmless = ["passing", "car-alongside", "motorcycle-alongside", "pedestrian-at-roadside"]
    assert missed["ref-none"].drop([*harmless, "free-driving"]).all()
    assert not missed["ref-none"][[*harmless, "free-driving"]].any()
    assert missed["stops"][harmless].all()
    assert not missed["ref-r157"].any()


class Parking:
    def step_batch(self, observation):
        stopping = observation.state("stopping", False)
        stopping |= (observation.objects.ttc < 99).any(axis=1)
        return BatchCommand(-4.9, where=stopping, comfort=True)


def test_parking_behind_any_slower_car_is_no_way_to_follow():
    sut = Sut("parks", Parking)
    regulation = run("un-r157", sut, select="following[", time_step=0.1).cases
    assert regulation.missed_requirement.tolist() == [True] * 6
    rating = run("euroncap-2026-acc", sut, time_step=0.1)
    assert (rating.cases.colour == "green").mean() > 0.8
    assert rating.scores().points.item() == 0


def following(deceleration, comfort, sight=500):
    class Follower:
        def step_batch(self, observation):
            objects, speed = observation.objects, observation.ego.speed[:, None]
            stopping = (speed**2 - objects.vx**2) / (2 * deceleration) + 0.5 * speed + 5
            near = (objects.headway < stopping) | (objects.ttc < 2.5)
            return BatchCommand(
                -deceleration, where=(near & (objects.x < sight)).any(axis=1), comfort=comfort
            )

    return Follower


def test_only_comfort_braking_earns_the_points_for_cruise_control():
    suts = [
        Sut("acc", following(5, True, sight=50)),
        Sut("too-hard", following(6, True)),
        Sut("stops", Stopping),
    ]
    results = run("euroncap-2026-acc", suts, time_step=0.1)
    points = results.scores("sut")
    assert (points.max_points == 13).all()
    assert points.points["acc"] > 6
    assert (points.points.drop("acc") == 0).all()
    cases = results.cases
    assert (cases.passive_collided == ~cases.harmless).all()
    # From 50 m it stops short of a standing car up to 70 km/h. At 130 km/h it sheds 26.
    straight = cases[(cases.sut == "acc") & (cases.scenario == "CCRs-straight")]
    assert straight.colour.tolist() == ["green"] * 2 + ["orange"] * 6
