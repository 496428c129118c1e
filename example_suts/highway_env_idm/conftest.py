from idm import CYCLE_TIME, Idm

from scenario_protocol import Sut


def pytest_scenario_suts():
    return [Sut("highway-env-idm", Idm, cycle_time=CYCLE_TIME)]
