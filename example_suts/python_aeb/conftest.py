from staged_aeb import StagedAeb

from scenario_protocol import Sensor, Sut


def pytest_scenario_suts():
    return [
        Sut("radar-camera", StagedAeb),  # This SuT keeps the protocol's own sensors.
        Sut("camera-only", StagedAeb, sensors=[Sensor.camera()]),
        Sut("lidar", StagedAeb, sensors=[Sensor.lidar()]),
    ]
