"""Who takes part: lone egos, trailers, entities that come and hide, and others' controllers."""

import math

import pytest

from openscenario.writing import (
    Played,
    after,
    by_entity,
    car,
    event,
    geometry,
    in_lane,
    road,
    speed,
    story,
    tag,
    teleport,
    write,
)
from scenario_protocol import ScenarioError, Sensor, Sut, run
from scenario_protocol_openscenario import load
from support import TtcAeb

approx = pytest.approx
IDEAL_AEB = Sut("aeb", TtcAeb, sensors=[Sensor.ideal()])


def without_other(path):
    head, _, rest = path.read_text().partition('<Private entityRef="Other">')
    path.write_text(head + rest.partition("</Private>")[2])
    return path


def test_a_lone_ego_runs_and_has_nothing_to_brake_for(tmp_path):
    path = without_other(write(tmp_path, entities=car("Ego")))
    results = run(path, ["ref-none", Sut("timid", lambda: lambda _: -3.0)], time_step=0.1)
    assert results.complete
    assert results.scores("sut")["false_activation_ratio"].to_dict() == {"ref-none": 0, "timid": 1}


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"ego": teleport(in_lane(0))}, "never sets Ego moving"),
        ({"stop": after(0)}, "fires at once"),
    ],
)
def test_a_file_that_tests_nothing_is_no_pass(tmp_path, parts, cause):
    (error,) = run(write(tmp_path, **parts), "ref-none", time_step=0.1).errors.values()
    assert cause in error


def test_the_users_speed_is_only_for_an_ego_that_has_none(tmp_path):
    def first_speed(*stories, **parts):
        protocol = load(write(tmp_path, *stories, **parts), ego_speed_kph=72)
        return Played(protocol, time_step=0.1).case["initial_speed"]

    parked = teleport(in_lane(0))
    assert first_speed() == 10
    assert first_speed(ego=parked) == first_speed(ego=parked + speed(0)) == approx(20)
    assert first_speed(story("Ego", event(speed(5), after(1))), ego=parked) == 0


def test_a_second_car_in_the_way_is_no_false_activation(tmp_path):
    entities = car("Ego") + car("Other") + car("Behind")
    init = tag("Private", teleport(in_lane(50)), entityRef="Behind")
    path = write(tmp_path, entities=entities, init=init, other=teleport(in_lane(30)), stop=6)
    controls = run(path, IDEAL_AEB, time_step=0.1).controls
    assert list(controls["intervened"]) == [False, False]


def towing(name, trailer="", hitch=-1, coupler=5):
    parts = tag("TrailerHitch", dx=hitch) + tag("TrailerCoupler", dx=coupler) + trailer
    return car(name).replace("</Vehicle>", f"{parts}</Vehicle>")


def towed(name):
    return tag("Trailer/TrailerRef", entityRef=name)


def test_a_trailer_that_names_nobody_is_none(tmp_path):
    entities = towing("Ego", towed("")) + towing("Other", towed(""))
    assert len(Played(write(tmp_path, entities=entities, stop=0.1)).trace.attrs["road_users"]) == 2


def test_the_last_trailer_is_what_is_hit(tmp_path):
    inline = tag("Trailer", towing("Last").replace("ScenarioObject", "Trailer"))
    entities = car("Ego") + towing("Other", towed("First")) + towing("First", inline)
    slowing = story("Other", event(speed(0, "linear", "rate", 5), after(1)))
    other = teleport(in_lane(46)) + speed(5)
    path = write(tmp_path, slowing, entities=entities, other=other, stop=9)
    # Each axle is 6 m behind the one before, so the gap is 30 m, and the train moves 7.5 m.
    case = Played(path, time_step=0.05).case
    assert (case["collided_with"], case["collision_time"]) == ("Last", approx(3.75, abs=1e-3))
    assert not run(path, IDEAL_AEB, time_step=0.1).controls["intervened"].any()


def test_a_trailer_cuts_a_bend(tmp_path):
    bend = road(100, geometry(100, '<arc curvature="0.05"/>'))
    entities = car("Ego") + towing("Other", towed("Trailer")) + towing("Trailer")
    ego, other = teleport(in_lane(0, -2)) + speed(1), teleport(in_lane(15)) + speed(10)
    path = write(tmp_path, entities=entities, ego=ego, other=other, roads=bend, stop=7)
    played = Played(path, time_step=0.05)
    x, y, _ = played.axle(7, played.trace.attrs["road_users"][2]["prefix"])
    assert math.hypot(x, y - 20) == approx(math.sqrt(22**2 + 1**2 - 5**2), abs=0.005)


@pytest.mark.parametrize(
    ("entities", "cause"),
    [
        (towing("Ego", towed("Other")) + towing("Other"), "the ego can neither tow"),
        (car("Ego") + towing("Other", towed("Other")), "in a circle"),
        (car("Ego") + towing("Other", towed("Nobody")), "no entity 'Nobody' to tow"),
    ],
    ids=["ego", "circle", "unknown"],
)
def test_a_trailer_that_cannot_be(tmp_path, entities, cause):
    with pytest.raises(ScenarioError, match=cause):
        load(write(tmp_path, entities=entities))


def add(position):
    return tag(
        "GlobalAction/EntityAction", tag("AddEntityAction/Position", position), entityRef="Other"
    )


def test_an_entity_is_absent_until_it_is_added(tmp_path):
    path = without_other(write(tmp_path, story("Ego", event(add(in_lane(34)), after(1))), stop=5))
    assert Played(path).case["collision_time"] == approx(3, abs=1e-3)
    results = run(path, IDEAL_AEB, time_step=0.1)
    assert results.cases["detection_time"][0] == approx(1)
    assert not results.controls["intervened"].any()


def test_a_deleted_entity_can_come_back(tmp_path):
    delete = tag("GlobalAction/EntityAction", "<DeleteEntityAction/>", entityRef="Other")
    events = event(delete, after(0.2)), event(add(in_lane(44)), after(2), name="back")
    path = write(tmp_path, story("Ego", *events), other=teleport(in_lane(14)), stop=5)
    assert Played(path, time_step=0.1).case["collision_time"] == approx(4, abs=1e-3)


def visibility(sensors):
    return tag("PrivateAction/VisibilityAction", graphics=True, traffic=True, sensors=sensors)


@pytest.mark.parametrize("sensors", [[Sensor.ideal()], None], ids=["ideal", "default"])
def test_an_entity_that_sensors_cannot_see_is_hit_all_the_same(tmp_path, sensors):
    hidden, sut = teleport(in_lane(34)) + visibility(False), Sut("aeb", TtcAeb, sensors=sensors)
    played = Played(write(tmp_path, other=hidden, stop=5), sut, time_step=0.05)
    assert (played.case["outcome"], played.case["collision_time"]) == ("no_response", approx(3))
    assert played.trace["target_present"].all()
    shown = story("Other", event(visibility(True), after(1)))
    case = Played(write(tmp_path, shown, other=hidden, stop=5), sut, time_step=0.05).case
    assert case["outcome"] == "avoided"
    assert 1 - 1e-6 < case["detection_time"] < 1.5


def test_the_environment_can_change_in_mid_run(tmp_path):
    ice = tag("RoadCondition", frictionScaleFactor=0.2)
    dusk = tag("TimeOfDay", animation=False, dateTime="2026-01-01T23:00:00")
    change = tag("GlobalAction/EnvironmentAction/Environment", dusk, ice, name="e")
    path = write(tmp_path, story("Ego", event(change, after(0.5))), stop=2)
    blind_at_night = Sensor(range=500, night_range=10, latency=0, confirmation_time=0, hold_time=0)
    played = Played(path, Sut("s", lambda: lambda _: -6.0, sensors=[blind_at_night]), time_step=0.1)
    assert played.at(1.9, "ego_acceleration") == approx(-0.2 * 9.81)
    assert played.case["peak_deceleration"] > 3
    assert list(played.trace["target_detected"].iloc[[3, -2]]) == [True, False]


def test_an_idle_controller_is_passed_over_and_an_active_one_is_not(tmp_path):
    entities = car("Ego") + car("Other", tag("ObjectController/Controller", name="acc"))
    with pytest.warns(UserWarning, match="idle or obedient controllers .* passed over"):
        load(write(tmp_path, entities=entities))
    activate = tag("PrivateAction/ControllerAction/ActivateControllerAction", longitudinal=True)
    path = write(tmp_path, story("Other", event(activate, after(1))), entities=entities)
    with pytest.raises(ScenarioError, match="hands Other to a controller"):
        load(path)
    with pytest.warns(UserWarning, match="active controllers"):
        assert run(load(path, ignore_controllers=True), "ref-none", time_step=0.5).complete


def test_the_entity_that_starts_an_act_can_be_its_actor(tmp_path):
    moving = by_entity("SpeedCondition", who=["Other"], rule="greaterThan", value=1)
    acts = story("Ego", event(speed(3)), triggers=tag("StartTrigger/ConditionGroup", moving))
    acts = acts.replace('selectTriggeringEntities="false"', 'selectTriggeringEntities="true"')
    played = Played(write(tmp_path, acts, other=teleport(in_lane(99)) + speed(9)), time_step=0.1)
    assert (played.at(1, "ego_speed"), played.at(1, "target_speed")) == approx((3, 3))


def test_one_that_is_never_added_has_no_distance_and_a_hidden_one_stays_so(tmp_path):
    late = story("Ego", event(add(in_lane(34)), after(9)))
    assert math.isnan(
        Played(without_other(write(tmp_path, late)), time_step=0.1).case["min_distance"]
    )
    soon = story("Ego", event(add(in_lane(34)), after(1)))
    path = write(tmp_path, soon, other=visibility(False), stop=5)
    assert Played(path, IDEAL_AEB, time_step=0.1).case["outcome"] == "no_response"


def test_a_trailer_cannot_be_hidden_by_itself(tmp_path):
    entities = car("Ego") + towing("Other", towed("Trailer")) + towing("Trailer")
    with pytest.raises(ScenarioError, match="Trailer is towed"):
        load(write(tmp_path, story("Trailer", event(visibility(False))), entities=entities))
