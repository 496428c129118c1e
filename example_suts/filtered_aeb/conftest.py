from filtered_aeb import FilteredAeb

from scenario_protocol import Sut


def pytest_scenario_suts():
    return Sut("filtered", FilteredAeb)
