from cruise_control import CYCLE_TIME, CruiseControl

from scenario_protocol import Sut


def pytest_scenario_suts():
    return [Sut("cruise-control", CruiseControl, cycle_time=CYCLE_TIME)]
