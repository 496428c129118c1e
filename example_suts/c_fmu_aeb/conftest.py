"""Run `make`, and then `pytest --scenario-protocol`."""

from pathlib import Path

from twin import TwinAeb

from scenario_protocol import Sut
from scenario_protocol_fmu import fmu_sut

HERE = Path(__file__).parent


def pytest_scenario_suts():
    return [
        fmu_sut(HERE / "aeb-fmi2.fmu"),
        fmu_sut(HERE / "aeb-fmi3.fmu"),
        Sut("twin", TwinAeb),
    ]
