"""Each condition that ends a case, on values written by hand. Nothing here is simulated."""

import math

import numpy as np
import pytest

from scenario_protocol.simulation import end_conditions as conditions
from scenario_protocol.simulation.geometry.prediction import Relative

INF = math.inf
# A car that stands 20 m ahead of a standing ego, in its lane. Each row below says what differs.
USUAL = {
    "ego": {"speed": 0.0, "bends_ahead": False},
    "other": {"speed": 0.0, "may_change": False, "bends_ahead": False, "solid": True}
    | {"exists": True, "ttc": INF, "separation": 15.0},
    "seen": {"x": 20.0, "y": 0.0, "cos": 1.0, "sin": 0.0, "vx": 0.0, "vy": 0.0}
    | {"gap_x": 15.0, "gap_y": 0.0},
    "crossing": dict.fromkeys(conditions.Crossing._fields, False),
}
KINDS = {
    "ego": conditions.Ego,
    "other": conditions.Other,
    "seen": Relative,
    "crossing": conditions.Crossing,
}


def parts(changes, *names):
    assert all(key.partition("_")[0] in names for key in changes)
    return [
        KINDS[name](
            **{
                key: np.array(changes.get(f"{name}_{key}", value))
                for key, value in USUAL[name].items()
            }
        )
        for name in names
    ]


BEHIND = {"seen_x": -20.0}
BESIDE = {"seen_x": -0.5, "seen_gap_x": 0.0, "seen_y": 3.0, "seen_gap_y": 0.5}
CROSSES = {"crossing_exists": True, "other_speed": 5.0}
BOTH_ENTERED = CROSSES | {"crossing_ego_entered": True, "crossing_other_entered": True}
EGO_LEFT = CROSSES | {"crossing_ego_entered": True, "crossing_ego_left": True}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, False),
        ({"other_exists": False}, True),
        (BEHIND, True),
        (BEHIND | {"seen_gap_x": 0.5}, True),
        (BEHIND | {"seen_gap_x": 0.0}, False),
        (BEHIND | {"seen_vx": 0.01}, False),
        (BEHIND | {"seen_vx": -3.0}, True),
        (BEHIND | {"seen_vx": 3.0, "other_solid": False}, True),
        (BEHIND | {"other_may_change": True}, False),
        (BEHIND | {"other_bends_ahead": True}, True),
        (BEHIND | {"other_bends_ahead": True, "other_speed": 0.01}, False),
        (BEHIND | {"ego_bends_ahead": True}, False),
        (BESIDE, True),
        (BESIDE | {"seen_x": 0.5}, False),
        (BESIDE | {"seen_x": 0.0}, False),
        (BESIDE | {"seen_vy": 1.0}, True),
        (BESIDE | {"seen_vy": -0.001}, False),
        (BESIDE | {"seen_vy": -0.0001}, True),
        (BESIDE | {"seen_y": -3.0, "seen_vy": 1.0}, False),
        (CROSSES | BEHIND, False),
        (BOTH_ENTERED, False),
        (BOTH_ENTERED | {"crossing_ego_left": True}, True),
        (BOTH_ENTERED | {"crossing_other_left": True}, True),
        (CROSSES | {"crossing_other_entered": True, "crossing_other_left": True}, False),
        (CROSSES | {"other_speed": 0.0}, False),
        (EGO_LEFT, False),
        (EGO_LEFT | {"other_speed": 0.0}, True),
    ],
)
def test_is_past(changes, expected):
    assert conditions.is_past(*parts(changes, *KINDS)) == expected


FOLLOWS = {"ego_speed": 5.0, "other_speed": 6.0, "seen_vx": 6.0}
REACTS = CROSSES | {"other_may_change": True}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        ({"ego_speed": 0.01}, False),
        ({"other_may_change": True}, False),
        ({"other_ttc": 30.0}, False),
        ({"other_ttc": 30.0, "other_solid": False}, True),
        (FOLLOWS, True),
        (FOLLOWS | {"seen_x": 0.5}, True),
        (FOLLOWS | {"seen_vx": 5.0}, True),
        (FOLLOWS | {"seen_vx": 4.9}, False),
        (FOLLOWS | {"seen_x": 0.0}, False),
        (FOLLOWS | {"seen_x": -0.5}, False),
        (FOLLOWS | {"ego_bends_ahead": True}, False),
        (FOLLOWS | {"crossing_exists": True}, False),
        (REACTS, True),
        (REACTS | {"ego_speed": 0.01}, False),
        (REACTS | {"crossing_ego_entered": True}, False),
        (REACTS | {"crossing_ego_entered": True, "crossing_other_left": True}, True),
    ],
)
def test_spares_a_waiting_ego(changes, expected):
    assert conditions.spares_a_waiting_ego(*parts(changes, *KINDS)) == expected


@pytest.mark.parametrize(
    ("changes", "earlier", "expected"),
    [({}, 15.0002, True), ({}, 15.00005, False), ({"other_solid": False}, 16, False)],
)
def test_comes_nearer_by_more_than_a_tenth_of_a_millimetre(changes, earlier, expected):
    assert conditions.comes_nearer(*parts(changes, "other"), earlier) == expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # At 0.1 km/h, 15 m take 540 s.
        ({"other_ttc": 530.0}, 530),
        ({"other_ttc": 550.0}, INF),
        ({"other_ttc": 1.9, "other_separation": 0.01}, 1.9),
        ({"other_ttc": 2.1, "other_separation": 0.01}, INF),
        ({"other_ttc": 1.0, "other_solid": False}, INF),
    ],
)
def test_a_crawl_is_no_approach_until_its_contact_is_imminent(changes, expected):
    assert conditions.time_to_contact(*parts(changes, "other")) == expected


def rows(condition, *table):
    """Each row holds the condition's arguments, and then its answer."""
    return [
        pytest.param(condition, row[:-1], row[-1], id=f"{condition.__name__}{row[:-1]}")
        for row in table
    ]


@pytest.mark.parametrize(
    ("condition", "arguments", "expected"),
    [
        *rows(
            conditions.ttc_unless_stopped_in_a_graze,
            (0, 0, 0, INF),
            (0, 0.01, 0, 0),
            (0, 0, 0.01, 0),
            (1, 0, 0, 1),
        ),
        *rows(
            conditions.is_waiting,
            (True, True, 0, True),
            (True, True, -3, True),
            (True, True, 0.1, False),
            (True, False, 0, False),
            (False, True, 0, False),
        ),
        *rows(
            conditions.has_waited,
            (5, 3, 2, 4, True),
            (5.5, 3, 2, 4, True),
            (4.9, 3, 2, 4, False),
            (5, 3, 2, 5.1, False),
            (5, INF, 2, 4, False),
        ),
        *rows(
            conditions.may_end_by_waiting,
            (5, 0, 20, True),
            (5, 0.01, 20, False),
            (20, 10, 20, True),
            (21, 10, 20, True),
        ),
        *rows(
            conditions.is_safe,
            (True, False, False, False, True),
            (False, True, False, False, True),
            (False, False, False, False, False),
            (True, True, True, False, False),
            (True, True, False, True, False),
        ),
        *rows(
            conditions.awaits_contact,
            (30, False, False, True),
            (INF, True, False, False),
            (2.1, False, True, False),
            (1.9, False, True, True),
            (30, True, True, True),
        ),
        *rows(
            conditions.will_not_settle,
            (60, 541, 542, True),
            (70, 541, 541, True),
            (60, 540, 542, False),
            (59.9, 900, 901, False),
            (60, 900, 899, False),
        ),
        *rows(
            conditions.is_out_of_time,
            (0, False, False, True),
            (599.9, True, False, False),
            (600, True, False, True),
            (601, True, False, True),
            (59.9, False, True, False),
            (60, False, True, True),
        ),
        *rows(
            conditions.needs_watching,
            (0, False, True, True),
            (5, True, True, True),
            (5, False, True, False),
            (0, True, False, False),
        ),
        *rows(
            conditions.stays_harmless,
            (0, True, True, True),
            (0, False, True, False),
            (0.01, True, True, False),
            (5, False, False, True),
        ),
    ],
)
def test_conditions_on_a_whole_case(condition, arguments, expected):
    assert condition(*map(np.array, arguments)) == expected


@pytest.mark.parametrize(
    ("speed", "headway", "changes", "expected"),
    [
        (0, 15, {}, True),
        (0, INF, {}, False),
        (1, INF, {}, True),
        (0, INF, {"crossing_exists": True}, True),
        (1, 15, {"crossing_exists": True, "crossing_other_left": True}, False),
    ],
)
def test_is_within_reach(speed, headway, changes, expected):
    (crossing,) = parts(changes, "crossing")
    assert conditions.is_within_reach(np.array(speed), np.array(headway), crossing) == expected
