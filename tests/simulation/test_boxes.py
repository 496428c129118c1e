"""Contact, distance and TTC of boxes at any angle, against shapely's polygons."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Body, Path, RoadUser, Scene, Sut
from scenario_protocol.hosting.starting import controllers_of
from scenario_protocol.scenario.boxes import GRAZE
from scenario_protocol.simulation.conditions import Conditions
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.simulation.geometry.contact import overlapping
from scenario_protocol.simulation.loop import simulate
from scenario_protocol.simulation.scenes import PlacedScene, pack_scenes
from scenario_protocol.simulation.state import State

shapely = pytest.importorskip("shapely")
TIME_LIMIT = 8.0


class Mover(NamedTuple):
    x: float
    y: float
    heading: float
    speed: float
    length: float
    width: float

    @property
    def velocity(self):
        return self.speed * np.array([math.cos(self.heading), math.sin(self.heading)])

    def polygon(self):
        box = shapely.box(-self.length / 2, -self.width / 2, self.length / 2, self.width / 2)
        turned = shapely.affinity.rotate(box, self.heading, use_radians=True)
        return shapely.affinity.translate(turned, self.x, self.y)

    def road_user(self, name):
        body = Body(name, "car", self.length, self.width, 1.5, 1000)
        return RoadUser(name, body, Path(self.x, self.y, self.heading), self.speed)


def random_pairs(seed, count=150):
    """Every third pair is parallel or at right angles, where ties are."""
    draw, pairs = np.random.default_rng(seed), []
    for number in range(count):
        low, high = (-5, -5, -math.pi, 2, 0.4, 0.4), (5, 5, math.pi, 15, 8, 3)
        ego, other = (Mover(*draw.uniform(low, high)) for _ in range(2))
        if number % 3 == 0:
            other = other._replace(heading=ego.heading + draw.integers(4) * math.pi / 2)
        pairs.append((ego, other))
    return pairs


def batch(pairs):
    scenes = [Scene(ego.road_user("ego"), other.road_user("other")) for ego, other in pairs]
    return pack_scenes([PlacedScene(each, np.zeros(1, np.uint64), TIME_LIMIT) for each in scenes])


def swept(ego, other, time):
    """The ground that the other covers until then, as seen from an ego that stands."""
    moved = shapely.affinity.translate(other.polygon(), *(other.velocity - ego.velocity) * time)
    return shapely.GeometryCollection([other.polygon(), moved]).convex_hull


def first_touch(ego, other):
    early, late = 0.0, 1e4
    if not swept(ego, other, late).intersects(ego.polygon()):
        return math.inf
    for _ in range(45):
        middle = (early + late) / 2
        touches = swept(ego, other, middle).intersects(ego.polygon())
        early, late = (early, middle) if touches else (middle, late)
    return late


@pytest.mark.parametrize("seed", range(2))
def test_overlap_distance_and_ttc(seed):
    pairs = random_pairs(seed)
    state = State.initial(batch(pairs))
    found = overlapping(state)[0], state.truth.separation[0], state.truth.ttc[0]
    assert 10 < found[0].sum() < np.isfinite(found[2]).sum() - 10
    for (ego, other), overlaps, distance, ttc in zip(pairs, *found, strict=True):
        assert overlaps == ego.polygon().intersects(other.polygon())
        assert distance == approx(ego.polygon().distance(other.polygon()), abs=1e-9)
        # A graze is no collision course: see docs/methods.md.
        assert ttc == approx(
            first_touch(ego._replace(width=ego.width - 2 * GRAZE), other), abs=1e-6
        )


@pytest.mark.parametrize("time_step", [0.01, 0.1])
def test_contact_and_closest_approach_between_ticks(time_step):
    def a_second_earlier(mover):
        x, y = np.array(mover[:2]) - mover.velocity
        return mover._replace(x=x, y=y)

    pairs = [tuple(map(a_second_earlier, pair)) for pair in random_pairs(2)]
    pairs = [(ego, other) for ego, other in pairs if ego.polygon().distance(other.polygon())]
    idle = controllers_of(Sut("idle", lambda observation: None), Supervision())
    conditions = Conditions(time_step=time_step, controllers=idle)
    cases = simulate(batch(pairs), conditions).columns
    assert 30 < cases["collided"].sum() < len(pairs) - 30
    for case, (ego, other) in enumerate(pairs):
        touch = first_touch(ego, other)
        assert cases["collided"][case] == (touch < TIME_LIMIT)
        if cases["collided"][case]:
            assert cases["collision_time"][case] == approx(touch, abs=1e-6)
        else:
            nearest = swept(ego, other, cases["end_time"][case]).distance(ego.polygon())
            # It is looked for at sixteenths of a tick, at a relative speed of up to 30 m/s.
            assert -1e-9 <= cases["min_distance"][case] - nearest <= 30 * time_step / 32
