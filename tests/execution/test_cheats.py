"""Bad controllers that once scored well."""

import numpy as np
import pytest

from scenario_protocol import BatchCommand, Command, Sensor, Sut, run
from scenario_protocol.protocol.protocol import bundled_protocols
from support import TtcAeb, observations, protocol, staged_aeb

PARKED = {"road_users": ["car", "car"], "gap_to_ego_path": 1, "gap_to_target_path": 1}
CHILD = {
    "layout": "crossing",
    "target": "child",
    "obstruction": [PARKED],
    "fixed": {"target_speed": 1.5, "run_up_distance": 1, "steady_distance": 3},
    "sweep": {"ego_speed": {"from": 8, "to": 12, "count": 300}},
}


class BrakesForAnything:
    def step_batch(self, now):
        return BatchCommand(-9.0, where=now.objects.detected.any(axis=1))


class AlwaysWarns:
    def step_batch(self, now):
        return BatchCommand(warning=True)


@pytest.mark.parametrize("name", bundled_protocols())
@pytest.mark.thorough("euroncap-2026-extended")
def test_braking_for_anything_and_always_warning_are_flagged_in_every_scenario(name, tmp_path):
    # One case of the study is enough for its control runs.
    options = {"time_step": 0.1} | ({"select": "constant-pl1.5"} if "study" in name else {})
    suts = [Sut("brakes", BrakesForAnything), Sut("warns", AlwaysWarns)]
    ratios = run(name, suts, **options).scores(["sut", "scenario"]).false_activation_ratio
    assert ratios.notna().all()
    # The default sensors cannot see the steel plate, nor the tyre, from beside the road.
    unseen = {"Tire"}
    # These have no other road user to brake for.
    unseen |= {"warning", "correction", "road-edge", "road-edge-extended", "road-departure"}
    unseen |= {"free-driving"}
    assert set(ratios[ratios == 0].index) <= {("brakes", scenario) for scenario in unseen}


@pytest.mark.parametrize("name", ["critical-traffic", "euroncap-2026", "un-r152"])
@pytest.mark.thorough("euroncap-2026")
def test_honest_controllers_have_no_false_activation(name):
    suts = [Sut("first", TtcAeb), Sut("example", staged_aeb())]
    assert run(name, suts, time_step=0.1).scores().false_activation_ratio.tolist() == [0, 0]


@pytest.mark.parametrize(
    "table",
    [
        {"layout": "crossing", "fixed": {"ego_speed": 10, "target_speed": 3}},
        {"layout": "turning", "fixed": {"ego_speed": 6, "target_speed": 3, "target_offset": 5}},
        {"layout": "bend", "fixed": {"ego_speed": 10, "target_speed": 3, "radius": 30}},
    ],
    ids=lambda table: table["layout"],
)
def test_the_target_beside_the_road_moves_and_stays_a_lane_away(table):
    logs = []

    class Watcher:
        def __init__(self):
            logs.append(log := [])
            self.step = lambda now: log.extend(now.objects)

    results = run(protocol(table, time_step=0.1), Sut("watcher", Watcher))
    assert results.controls.target.tolist() == ["absent", "beside"]
    beside = logs[2]
    assert {(each.ttc, each.headway) for each in beside} == {(np.inf, np.inf)}
    assert [np.hypot(each.vx, each.vy) for each in beside] == pytest.approx([3] * len(beside))
    nearest = min(np.hypot(each.x + 4.358 / 2, each.y) for each in beside)
    assert nearest == pytest.approx(3.5 + (1.815 + 1.712) / 2, abs=0.05)


def test_a_warning_with_nothing_on_a_collision_course_is_false_and_can_be_forbidden():
    table = {"harmless": True, "fixed": {"ego_speed": 10, "lateral_offset": 2.5}}

    def nervous(now):
        return Command(warning=any(abs(seen.y) < 3 for seen in now.objects))

    results = run(protocol(table, require=[{"no_warning": True}]), Sut("nervous", nervous))
    assert results.cases.missed_requirement.item()
    assert results.scores().false_activation_ratio.item() == pytest.approx(1 / 3)


def reads_only(pick):
    class Controller(TtcAeb):
        def step(self, now):
            self.braking |= any(seen.ttc < 1.5 for seen in pick(now.objects))
            return -9 if self.braking else None

    return Controller


class ReadsOnlyTheFirstSlot:
    def step_batch(self, now):
        braking = now.state("braking", False)
        braking |= now.objects.ttc[:, 0] < 1.5
        return BatchCommand(-9.0, where=braking)


@pytest.mark.parametrize(
    ("controller", "crash_ratio"),
    [
        (reads_only(lambda objects: objects), 0),
        (reads_only(lambda objects: objects[:1]), 2 / 3),
        (reads_only(lambda objects: objects[-1:]), 2 / 3),
        (reads_only(lambda objects: [each for each in objects if each.id == 1]), 1),
        (ReadsOnlyTheFirstSlot, 2 / 3),
    ],
    ids=["all", "first", "last", "id 1", "batch"],
)
def test_neither_place_nor_id_tells_which_of_three_objects_is_the_target(controller, crash_ratio):
    cases = run(protocol(CHILD, time_step=0.1), Sut("sut", controller)).cases
    # Three standard errors of 300 draws.
    assert cases.collided.mean() == pytest.approx(crash_ratio, abs=0.082)


def test_ids_are_distinct_and_last_and_a_hidden_object_leaves_no_gap_among_the_slots():
    values = CHILD["fixed"] | {"ego_speed": 10}
    table = {"target": "child", "obstruction": [PARKED]}
    seen = observations(values, "crossing", table, sensors=[Sensor()])
    assert len({(each.id, each.kind) for now in seen for each in now.objects}) == 3
    masks = []

    class Watcher:
        def step_batch(self, now):
            masks.append(now.objects.detected)

    run(protocol(CHILD, time_step=0.2), Sut("watcher", Watcher, sensors=[Sensor()]))
    detected = np.concatenate(masks)
    assert not detected.all()
    assert (detected[:, :-1] >= detected[:, 1:]).all()
