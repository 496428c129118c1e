"""The generated maps, read by CARLA's own parser."""

from contextlib import contextmanager
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest

from carla_backend.support import backend_at, one_scenario, only_error, scripted
from scenario_protocol import KinematicBackend, Sut, Vehicle, run

RUN_UP = 3.0


@cache
def parsed(road):
    import carla

    return carla.Map("generated", road.opendrive())


def has_road(road, x, y):
    import carla

    # The very line between two lanes belongs to neither, so look at both sides of the point.
    places = (carla.Location(x, -y + aside, 0) for aside in (-0.01, 0.01))
    waypoints = [parsed(road).get_waypoint(each, project_to_road=False) for each in places]
    return all(each is not None and each.transform.location.z == 0 for each in waypoints)


class Surveyor(KinematicBackend):
    """Notes the map that each case would get by itself, and where its road users can get to."""

    def __init__(self):
        self.points = set()

    @contextmanager
    def spawn(self, setup):
        from scenario_protocol.arrays import take_cases
        from scenario_protocol_carla.road import Road

        cases = setup.start.x.shape[1]
        for case in np.unique(np.linspace(0, cases - 1, 300).astype(int)):
            start = take_cases(setup.start, np.array([case]))
            road = Road.under(start, RUN_UP, setup.time_limit).with_room()
            for row, user in enumerate(start.road_users()):
                behind = RUN_UP * user.speed if row == 0 else 0
                ahead = max(user.speed, user.body.top_speed) * setup.time_limit
                x, y, _ = user.path.pose(user.start + np.linspace(-behind, ahead, 12))
                self.points |= {(road, *each) for each in zip(x.round(1), y.round(1), strict=True)}
        yield self


@pytest.mark.parametrize("protocol", ["critical-traffic", "euroncap-2023", "parametrization-study"])
def test_there_is_road_under_every_path(protocol):
    surveyor = Surveyor()
    run(protocol, "ref-none", backend=surveyor, time_step=0.1, select="[constant")
    assert len(surveyor.points) > 1000
    assert [point for point in surveyor.points if not has_road(*point)] == []


def test_the_road_ends_where_it_says_and_is_mirrored_into_carlas_frame():
    from scenario_protocol_carla.road import Road

    road = Road(west=-10.0, east=50.0, south=-5.0, north=30.0)
    assert all(has_road(road, x, y) for x in (-9.9, 49.9) for y in (-4.9, 29.9))
    assert not any(has_road(road, x, y) for x, y in [(-13, 0), (53, 0), (0, -9), (0, 34)])


def test_the_maps_that_a_server_gets_lie_under_what_it_saw(standin):
    import carla

    turn = one_scenario(
        "turning", ego_speed_kph=15, target_speed_kph=[35, 55], turn="left", target_offset=1.75
    )
    assert run(turn, "ref-none", backend=backend_at(standin.address)).errors == {}
    report = standin.report()
    (text,) = report["maps"]
    world = carla.Map("sent", text)
    poses = [pose for drive in report["drives"] for at in drive["track"] for pose in at["poses"]]
    assert len(poses) > 500
    assert all(world.get_waypoint(carla.Location(x, y), project_to_road=False) for x, y, _ in poses)


def test_the_map_grows_for_a_case_that_needs_more_and_then_stays(standin):
    protocol = one_scenario(ego_speed=[10, 80, 20], pre_crash_time=0.5, time_limit=20)
    assert run(protocol, "ref-none", backend=backend_at(standin.address)).complete
    # (80 + 15) m/s for 20 s is beyond the 1200 m that the first map reaches from the origin.
    lengths = [
        ElementTree.fromstring(each).find("road").get("length") for each in standin.report()["maps"]
    ]
    assert lengths == ["2400.0", "4800.0"]


def test_an_ego_that_outruns_the_road_is_an_error(address):
    rocket = Sut("rocket", lambda: lambda observation: 9.0, vehicle=Vehicle.ideal())
    # A scripted case runs to its time limit. The map allows for
    # (50 + 15) m/s for 15 s and ends at 1200 m, but the ego would cover 1762 m.
    protocol = one_scenario(
        "scripted",
        time_step=0.1,
        time_limit=15,
        layouts=[scripted(lambda controls: controls.remove("target"), ego_speed=50)],
    )
    assert "left the generated road" in only_error(protocol, rocket, backend_at(address))
