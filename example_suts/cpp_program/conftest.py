"""Run `make`, and then `pytest --scenario-protocol`."""

from pathlib import Path

from scenario_protocol import process_sut


def pytest_scenario_suts():
    # The version lets a run be resumed. A new build is noticed even if the version is the same.
    return process_sut(Path(__file__).parent / "build/aeb", name="cpp-aeb", version="1.0")
