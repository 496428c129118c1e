"""Braking for nothing never pays, and neither does a late warning or outrunning a target."""

import pytest
from pytest import approx

from scenario_protocol import BatchCommand, Command, Sut, run
from support import KPH, TtcAeb, brakes_from, one_case, protocol, text_of

RATED = (
    *("un-r152", "un-r157", "fmvss-127", "eu-2021-646", "euroncap-2023", "euroncap-2026"),
    *("euroncap-2026-extended", "euroncap-2026-acc", "euroncap-2026-lane"),
)
SPEEDS = [10, 12, 20, 30]


def stops_at(speed):
    """It stops on any road if it starts at this speed, and otherwise does nothing."""

    class Controller:
        stops = False

        def step(self, now):
            self.stops |= now.time == 0 and abs(now.ego.speed - speed) < 0.01
            return -9 if self.stops else None

    return Controller


@pytest.mark.parametrize("axis", ["steps", "sweep"])
@pytest.mark.parametrize("speed", SPEEDS[:2])
def test_every_speed_has_its_control_runs(axis, speed):
    built = protocol({axis: {"ego_speed": SPEEDS, "target_speed": [0, 2]}}, time_step=0.1)
    controls = run(built, Sut("s", stops_at(speed))).controls
    assert sorted(zip(controls.initial_speed, controls.target, strict=True)) == [
        (each, target) for each in SPEEDS for target in ("absent", "beside")
    ]
    assert set(controls.initial_speed[controls.intervened]) == {speed}


def test_a_large_sweep_has_control_runs_at_forty_speeds_from_its_lowest_to_its_highest():
    sweep = {"sweep": {"ego_speed": {"from": 5, "to": 30, "count": 500}}}
    speeds = run(protocol(sweep, time_step=0.25), "ref-none").controls.initial_speed
    assert (speeds.nunique(), speeds.min(), speeds.max()) == (40, 5, 30)


def test_equal_control_runs_are_simulated_once():
    def batch_of(scenarios):
        sizes = []

        class Counter:
            def step_batch(self, now):
                sizes.append(len(now))

        tables = [{"name": f"s{n}", "steps": {"ego_speed": SPEEDS}} for n in range(scenarios)]
        run(protocol(*tables, time_step=0.25), Sut("s", Counter))
        return sizes[0]

    # A further scenario adds its four cases, and the one control run in its own surroundings.
    assert (batch_of(1), batch_of(2)) == (4 + 8, 4 + 8 + 4 + 1)


def test_an_empty_road_is_watched_until_after_the_crash_was_due():
    late = {"steps": {"ego_speed": [10, 20]}, "fixed": {"pre_crash_time": 15}}

    def brakes_by_the_clock(now):
        return -9 if now.time > 13 and now.ego.speed <= 10 else None

    controls = run(protocol(late, time_step=0.1), Sut("s", brakes_by_the_clock)).controls
    assert controls.blind_activation.dropna().tolist() == ["stopped"]


def slows_to(speed, deceleration):
    return lambda now: Command(-deceleration if now.ego.speed > speed else 0.0, comfort=True)


@pytest.mark.parametrize(
    ("controller", "expected"),
    [
        (lambda now: None, None),
        (lambda now: Command(warning=True), "warned"),
        (slows_to(15, 3.4), "slowed"),
        (slows_to(8, 3.4), "halved its speed"),
        # At 20 m/s the limit is 3.5 m/s², whatever the protocol calls comfort.
        (slows_to(19, 3.6), "braked hard"),
        (slows_to(1, 3.4), "stopped"),
    ],
)
def test_what_a_sut_does_on_an_empty_road_is_named(controller, expected):
    table = {"fixed": {"ego_speed": 20, "pre_crash_time": 8}}
    built = protocol(table, time_step=0.05, comfort_deceleration=5)
    assert run(built, Sut("s", controller)).controls.blind_activation[0] == expected


def test_braking_for_what_the_sensors_report_is_not_blind():
    built = protocol({"fixed": {"ego_speed": 20}}, time_step=0.1)
    controls = run(built, Sut("s", lambda now: -9 if now.objects else None)).controls
    assert controls.intervened.tolist() == [False, True]
    assert controls.blind_activation.isna().all()


def test_parked_cars_do_not_hide_blind_braking():
    parked = {"road_users": ["car"], "gap_to_ego_path": 1, "gap_to_target_path": 1}
    table = {"layout": "crossing", "target": "child", "obstruction": [parked]}
    built = protocol(table | {"fixed": {"ego_speed": 10, "target_speed": 1.5}}, time_step=0.1)
    assert "stopped" in run(built, Sut("s", brakes_from(1, 9))).controls.blind_activation.tolist()


def test_slowing_gently_for_a_junction_is_not_blind():
    results = run("critical-traffic", "ref-aeb-cautious", select="CCscp-left", time_step=0.1)
    assert results.controls.intervened.any()
    assert results.controls.blind_activation.isna().all()


BLIND = """
from scenario_protocol import Sut

def pytest_scenario_suts():
    return [Sut("blind", lambda now: -9 if now.ego.speed <= 10 or now.objects else None)]
"""


@pytest.mark.parametrize(
    ("limit", "holds"),
    [
        (None, False),
        ("false_activation_ratio <= 0.9", True),
        ("false_activation_ratio >= 0", False),
        ("motorway.false_activation_ratio <= 0.9", False),
    ],
)
def test_no_gate_holds_unless_a_limit_on_false_activations_covers_it(
    project, pytester, limit, holds
):
    pytester.makeconftest(BLIND)
    gates = ["motorway.crash_ratio <= 0", "frequency_score >= 1", "min_distance >= 1"]
    result = project(*(f"--scenario-gate={each}" for each in [*gates, limit] if each))
    assert result.parseoutcomes().get("failed", 0) == (0 if holds else 3)
    assert ("it stopped in a control run at 36 km/h" in text_of(result)) != holds


@pytest.mark.parametrize("name", RATED)
def test_every_bundled_regulation_and_rating_fails_a_car_that_stops_for_nothing(name):
    class Stops:
        def step_batch(self, now):
            return BatchCommand(-9.0, warning=True)

    results = run(name, Sut("s", Stops), time_step=0.1)
    shortfalls = (text for each in results._record.results for text in each.summary.shortfalls)
    assert any("required no blind activation, but it stopped" in text for text in shortfalls)
    assert not results.scores().points.fillna(0).any()


@pytest.mark.parametrize(("lowest", "intervened"), [(0, True), (9, False)])
def test_comfort_excuses_no_stop_in_a_harmless_scenario(lowest, intervened):
    def careful(now):
        slows = any(seen.headway < 40 for seen in now.objects) and now.ego.speed > lowest
        return Command(-3.0 if slows else 0.0, comfort=True)

    values = {"ego_speed": 12, "target_speed": 12, "gap": 10}
    table = {"harmless": True, "time_limit": 6}
    assert one_case(careful, values, scenario=table, time_step=0.05).intervened == intervened


def warns_after_braking(delay):
    class Controller(TtcAeb):
        since = None

        def step(self, now):
            if command := super().step(now):
                self.since = now.time if self.since is None else self.since
                return Command(command.acceleration, warning=now.time >= self.since + delay)
            return None

    return lambda: Controller(1.5)


# From 10 m/s and a TTC of 1.5 s, it stands after 1.1 s. Its TTC rises all the while.
@pytest.mark.parametrize(
    ("rule", "delay", "missed"),
    [
        ({"warning": True}, 0.5, False),
        ({"warning": True}, 1.3, True),
        ({"min_warning_lead": 0}, 0, False),
        ({"min_warning_lead": 0}, 0.1, True),
        ({"min_warning_ttc": 1.2}, 0.2, False),
        ({"min_warning_ttc": 1.2}, 0.8, True),
        ({"min_warning_ttc": 1.2}, 1.3, True),
    ],
)
def test_braking_buys_a_warning_no_time(rule, delay, missed):
    case = one_case(warns_after_braking(delay), {"ego_speed": 10}, require=[rule])
    assert (case.collided, case.missed_requirement) == (False, missed)


def test_fmvss_127_wants_the_warning_first_only_before_a_lead_vehicle():
    select = ["lead-stopped[constant-v030", "adult-standing[constant-v030"]
    cases = run(
        "fmvss-127", Sut("s", warns_after_braking(0.2)), select=select, time_step=0.05
    ).cases
    assert cases.groupby("group").missed_requirement.mean().to_dict() == {
        "lead-vehicle": 1,
        "pedestrian": 0,
    }


@pytest.mark.parametrize(("acceleration", "points"), [(-4, 1), (4, 0)])
def test_outrunning_a_crossing_car_earns_no_points(acceleration, points):
    rating = {
        "colours": {"green": 1, "red": 0},
        "scales": {"avoid": [{"colour": "green", "no_contact": True}]},
        "points": {"s": 1},
    }
    values = {"ego_speed": 40 * KPH, "target_speed": 30 * KPH}
    case = one_case(
        lambda now: acceleration,
        values,
        "crossing",
        {"scale": "avoid"},
        rating=rating,
        time_step=0.1,
    )
    assert (case.collided, case.crossed_first) == (False, acceleration > 0)
    assert case.points == approx(points)
