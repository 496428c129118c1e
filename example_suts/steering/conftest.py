from lane_keeper import LaneKeeper
from swerving_aeb import SwervingAeb

from scenario_protocol import Sut


def pytest_scenario_suts():
    return [Sut("lane-keeper", LaneKeeper), Sut("swerving-aeb", SwervingAeb)]
