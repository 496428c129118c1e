"""An ego that is not on its path is measured where it is."""

import math
from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Backend, Episode, run
from support import protocol

LANE = 3.5


class ChangesLane(Backend, Episode):
    """Within the first second, the ego moves one lane to the left of its path."""

    name = "changes-lane"

    @contextmanager
    def spawn(self, setup):
        yield self

    def advance(self, planned):
        x, y, heading = planned.x.copy(), planned.y.copy(), planned.heading
        x[0] -= LANE * min(planned.time, 1) * np.sin(heading[0])
        y[0] += LANE * min(planned.time, 1) * np.cos(heading[0])
        motion = {name: getattr(planned, name) for name in ("vx", "vy", "acceleration")}
        return planned.as_measured(x=x, y=y, heading=heading, **motion)


def drive(layout, **values):
    scenario = {"layout": layout, "fixed": values}
    results = run(
        protocol(scenario, time_step=0.05), "ref-none", backend=ChangesLane(), traces=True
    )
    assert not results.errors, results.errors
    return results.cases.iloc[0], results.trace("s[")


@pytest.mark.parametrize(("layout", "shape"), [("longitudinal", {}), ("bend", {"radius": 150})])
def test_ttc_counts_down_to_a_crash_in_the_next_lane(layout, shape):
    case, trace = drive(layout, ego_speed=14, lateral_offset=LANE, **shape)
    assert case.collided
    after_the_change = trace[trace.time > 1]
    # The backend keeps the ego abreast of its path, which on the inside is 3.5/150 slower.
    remaining = case.collision_time - after_the_change.time.to_numpy()
    assert after_the_change.ttc.to_numpy() == approx(remaining, rel=0.03, abs=2e-3)


@pytest.mark.parametrize(("layout", "shape"), [("longitudinal", {}), ("bend", {"radius": 150})])
def test_a_car_in_the_lane_that_it_left_is_no_threat(layout, shape):
    case, trace = drive(layout, ego_speed=14, lateral_offset=0, **shape)
    assert not case.collided
    assert set(trace[trace.time > 1].ttc) == {math.inf}


def test_pet_is_measured_where_the_ways_really_cross():
    # The crossing car reaches the next lane sooner if it comes from that side, and else later.
    values = {"ego_speed": 10, "target_speed": 7, "priority_level": 3}
    pets = sorted(drive("crossing", side=side, **values)[0].pet for side in ("left", "right"))
    on_path = run(protocol({"layout": "crossing", "fixed": values}), "ref-none").cases.pet[0]
    assert pets == approx([on_path - LANE / 7, on_path + LANE / 7])


def test_what_a_backend_reports_for_all_cases_at_once_is_given_to_each():
    class AlongOneLine(ChangesLane):
        batch_size = 20

        def advance(self, planned):
            return planned.as_measured(
                x=planned.x, y=planned.y[:, :1], heading=0, vx=planned.vx, vy=0, acceleration=0
            )

    scenario = {"sweep": {"ego_speed": list(range(10, 22))}}
    cases = run(protocol(scenario, time_step=0.05), "ref-none", backend=AlongOneLine()).cases
    assert cases.impact_speed.tolist() == approx(cases.ego_speed.tolist())


class LosesARoadUser(ChangesLane):
    def __init__(self, row, field, value=math.nan, only_if_absent=False):
        self.row, self.field, self.value, self.only_if_absent = row, field, value, only_if_absent

    def advance(self, planned):
        fields = ("x", "y", "heading", "vx", "vy", "acceleration")
        reported = {name: getattr(planned, name).copy() for name in fields}
        lost = ~planned.present[self.row] if self.only_if_absent else planned.time > 0.99
        reported[self.field][self.row, lost] = self.value
        return planned.as_measured(**reported)


@pytest.mark.parametrize(
    ("row", "name", "field", "value"),
    [
        (1, "target", "x", math.nan),
        (0, "ego", "heading", math.nan),
        (0, "ego", "vx", math.inf),
        (1, "target", "acceleration", math.nan),
    ],
)
def test_a_state_that_is_not_finite_is_no_avoided_crash(row, name, field, value):
    scenario = {"fixed": {"ego_speed": 14}}
    backend = LosesARoadUser(row, field, value)
    results = run(protocol(scenario, time_step=0.05), "ref-none", backend=backend)
    (error,) = results.errors.values()
    assert f"The backend reported {field} = {value} for '{name}' at 1.00 s" in error


def test_a_backend_need_not_know_where_an_absent_road_user_is():
    scenario = {"fixed": {"ego_speed": 14}}
    backend = LosesARoadUser(1, "x", only_if_absent=True)
    results = run(protocol(scenario, time_step=0.05), "ref-none", backend=backend)
    assert not results.errors
    assert results.cases.impact_speed.tolist() == approx([14])
    assert results.controls.set_index("target").intervened.to_dict() == {
        "absent": False,
        "beside": False,
    }
