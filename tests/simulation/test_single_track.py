"""The steered car: against CommonRoad's model, against derivations, and at its limits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from scenario_protocol import (
    Command,
    Layout,
    Parameter,
    Path,
    Road,
    RoadUser,
    Scene,
    Sut,
    Vehicle,
    run,
)
from support import DATA, needs_data, protocol, seeded

REFERENCE = DATA / "references/single_track.csv"
# CommonRoad's vehicle 2.
BMW = Vehicle.ideal(
    mass=1093.295,
    yaw_inertia=1791.6,
    wheelbase=1.156196 + 1.422717,
    front_load_share=1.422717 / (1.156196 + 1.422717),
    centre_of_mass_height=0.61373,
    front_cornering_stiffness=21.92,
    rear_cornering_stiffness=21.92,
)
STEERING = {
    "step": ([0, 0.2], [0, 0.01]),
    "swerve": ([0, 0.5, 1.5, 2], [0, 0.02, -0.02, 0]),
}


class OpenGround:
    def pytest_scenario_layouts(self):
        def place(values, cast):
            ego = RoadUser("ego", cast.ego, Path(0, 0, 0), values["speed"])
            return Scene(
                ego, RoadUser("target", cast.target, Path(0, 0, 0)), road=Road(ego.path, [])
            )

        return Layout("open", place, [Parameter("speed")])


def drive(controller, speed, seconds, vehicle=None, **settings):
    table = {"layout": "open", "target": "none", "fixed": {"speed": speed}, "time_limit": seconds}

    def then_stops(now):
        # A car that still swerves is run on for a minute past its time limit.
        return controller(now) if now.time <= seconds else Command(-20.0, steering=0.0)

    sut = Sut("s", then_stops, vehicle=vehicle or Vehicle())
    results = run(protocol(table, **settings), sut, traces=True, plugins=[OpenGround()])
    assert results.complete, results.errors
    return results.trace("s[").query(f"time < {seconds}"), results.cases.iloc[0]


@needs_data("references")
def test_it_follows_commonroads_model():
    runs = pd.read_csv(REFERENCE).groupby(["manoeuvre", "start_kph", "acceleration"])
    assert len(runs) == 12
    for (manoeuvre, kph, acceleration), theirs in runs:

        def controller(now, manoeuvre=manoeuvre, acceleration=acceleration):
            return Command(acceleration, steering=np.interp(now.time + 0.005, *STEERING[manoeuvre]))

        # With this much friction the tyres stay linear, as CommonRoad's always are.
        ours = drive(controller, kph / 3.6, 3.1, BMW, friction=3)[0].iloc[10:301:10]
        theirs = theirs.iloc[1:]  # noqa: PLW2901
        apart = np.hypot(ours.ego_x - theirs.x.to_numpy(), ours.ego_y - theirs.y.to_numpy())
        assert apart.max() < 0.02
        assert (
            abs(ours.yaw_rate - theirs.yaw_rate.to_numpy()).max()
            < 0.01 * abs(theirs.yaw_rate).max()
        )


@pytest.mark.parametrize(("speed", "angle"), [(1, 0.5), (10, 0.05), (36, 0.01)])
def test_steady_cornering(speed, angle):
    trace, _ = drive(lambda now: Command(steering=angle), speed, 6, time_step=0.1)
    understeer = (1 / 12 - 1 / 20) / 9.81
    assert trace.yaw_rate.iloc[-1] == approx(speed * np.tan(angle) / (2.67 + understeer * speed**2))


def test_the_wheels_follow_after_a_delay_at_a_rate_and_up_to_a_limit():
    trace, _ = drive(lambda now: Command(steering=-5.0), 1, 2)
    wanted = -np.clip((trace.time - 0.08) * 0.4, 0, 0.6)
    assert trace.steering[1:].to_numpy() == approx(wanted[1:].to_numpy())


@pytest.mark.parametrize("time_step", [0.5, 0.03, pytest.param(0.002, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("vehicle", [Vehicle(), BMW], ids=["default", "oversteering"])
def test_it_brakes_from_130_to_a_standstill_with_the_wheel_turned(time_step, vehicle):
    trace, _ = drive(lambda now: Command(-8.0, steering=0.1), 36.1, 6, vehicle, time_step=time_step)
    x, y, heading = (trace[f"ego_{name}"].to_numpy(float) for name in ("x", "y", "heading"))
    moves = np.hypot(np.diff(x), np.diff(y)) > 5e-3
    slip = (np.arctan2(np.diff(y), np.diff(x)) - (heading[1:] + heading[:-1]) / 2)[moves]
    assert abs((slip + np.pi) % (2 * np.pi) - np.pi).max() < 0.35
    assert trace.yaw_rate.min() > -1e-3
    assert (trace.yaw_rate.iloc[-1], trace.ego_speed.iloc[-1]) == (0, 0)
    assert heading[-1] == heading[-2]


@settings(seeded, max_examples=6)
@given(st.integers(0, 2**32 - 1), st.floats(3, 36), st.sampled_from([0.3, 1.0]))
@example(seed=12, speed=3.0, friction=0.3)  # It stops within a tick, with the wheel turned.
def test_the_total_acceleration_never_exceeds_the_friction(seed, speed, friction):
    commands = np.random.default_rng(seed).uniform([-12, -0.5], [4, 0.5], (8, 2))

    def controller(now):
        turn = int(now.time * 2)
        return Command(commands[turn, 0], steering=commands[turn, 1]) if now.time < 4 else None

    trace, _ = drive(controller, speed, 3, Vehicle.ideal(), friction=friction, time_step=0.1)
    # From the positions alone, which the trace holds to about 10 µm while they are small.
    places = trace[trace.time < 3.05][["ego_x", "ego_y"]].to_numpy(float)
    total = np.hypot(*np.diff(places, 2, axis=0).T) / 0.01
    assert 0 < total.max() < friction * 9.81 + 0.01
