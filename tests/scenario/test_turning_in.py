"""A car that turns into another's path, against shapely's geometry."""

import math

import pytest
import shapely
from pytest import approx
from shapely import affinity

from scenario_protocol import ScenarioError, build_scene
from support import one_case, protocol

WAYS = [("right", "same", 0), ("left", "same", 0), ("left", "opposite", 3.5)]


def outline(user, time):
    x, y, heading = map(float, user.path.pose(user.start + user.speed * time))
    box = shapely.box(
        -user.body.length / 2, -user.body.width / 2, user.body.length / 2, user.body.width / 2
    )
    return affinity.translate(affinity.rotate(box, heading, use_radians=True), x, y)


@pytest.mark.parametrize("turning", ["target", "ego"])
@pytest.mark.parametrize(("turn", "direction", "lane"), WAYS)
def test_they_first_touch_on_time_and_as_far_in_as_asked(turning, turn, direction, lane):
    other = "ego" if turning == "target" else "target"
    values = {
        f"{turning}_speed": 4,
        f"{other}_speed": 15,
        "intrusion_percent": 30,
        "pre_crash_time": 7,
    }
    values |= {"turning": turning, "turn": turn, "direction": direction}
    scene = build_scene(protocol({"layout": "turn-into-path", "fixed": values}), "s[constant]")
    turner, straight = getattr(scene, turning), getattr(scene, other)
    assert outline(turner, 6.99).distance(outline(straight, 6.99)) > 0
    assert outline(turner, 7.01).intersects(outline(straight, 7.01))
    _, lowest, _, highest = outline(turner, 7).bounds
    from_the_left = (turn, direction) == ("left", "same")
    assert (-lowest if from_the_left else highest) == approx(-0.2 * straight.body.width, abs=1e-3)
    _, y, heading = turner.path.pose(turner.start + 100)
    assert (y, math.cos(heading)) == approx((lane, 1 if direction == "same" else -1), abs=0.01)
    case = one_case("ref-none", values, "turn-into-path", time_step=0.05)
    assert case.collision_time == approx(7, abs=0.005)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"turn": "right", "direction": "opposite"}, "does not cross"),
        ({"target_speed": 20}, "the ego is too slow"),
        ({"target_speed": 0}, "needs a target_speed above 0"),
        ({"intrusion_percent": 100}, "does not reach that far"),
    ],
)
def test_what_makes_no_crash_is_refused(values, message):
    with pytest.raises(ScenarioError, match=message):
        one_case(
            "ref-none",
            {"ego_speed": 15, "target_speed": 4} | values,
            "turn-into-path",
            {"target": "motorcycle"},
        )
