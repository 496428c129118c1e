import os

import pytest


@pytest.fixture(autouse=True, scope="module")
def _client_installed():
    pytest.importorskip("carla", reason="the carla package is not installed")
    pytest.importorskip("msgpack", reason="the stand-in server needs msgpack")


@pytest.fixture
def standin():
    """A stand-in of this test's own, for faults and for the server's side of the story."""
    from carla_backend.standin.handle import StandIn

    with StandIn() as server:
        yield server


@pytest.fixture
def address(request):
    """Of a stand-in, or of the real server that SCENARIO_CARLA_TEST_SERVER names."""
    real = os.environ.get("SCENARIO_CARLA_TEST_SERVER")
    return real or request.getfixturevalue("standin").address
