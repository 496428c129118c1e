from camera_aeb import CameraAeb

from scenario_protocol import Sut


def pytest_scenario_suts():
    return [Sut("camera-aeb", CameraAeb)]


def pytest_scenario_carla_spawned(world, ego, controller):
    return controller.attach(world, ego) if isinstance(controller, CameraAeb) else None
