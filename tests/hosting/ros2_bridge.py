"""The ROS 2 example. Its name keeps it out of the suite: run it with `make test-ros`."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from hosting.hosting_support import TwinAeb, assert_same_cases, ladder
from scenario_protocol import Sut, process_sut, run
from support import ROOT, module_at

EXAMPLE = ROOT / "example_suts/ros2_bridge"


@pytest.fixture(autouse=True)
def _only_loopback():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this with make test-ros"


@pytest.fixture
def node():
    return module_at(EXAMPLE / "conftest.py").pytest_scenario_suts()


def test_the_node_gives_the_table_of_its_python_twin(node):
    chosen = {"select": ["CPNCO-group", "CCRs*o050*day"]}
    twin = run("critical-traffic", Sut("twin", TwinAeb), **chosen)
    assert {"avoided", "mitigated"} <= set(twin.cases.outcome)
    assert_same_cases(run("critical-traffic", node, **chosen), twin)


def test_nodes_that_run_at_once_do_not_hear_each_other(node):
    twin = run(ladder(), [Sut(name, TwinAeb) for name in "ab"])
    with ThreadPoolExecutor(2) as executor:
        both = run(ladder(), [replace(node, name=name) for name in "ab"], executor=executor)
    assert_same_cases(both, twin)


def test_a_node_that_dies_fails_its_item():
    sut = process_sut([os.environ["ROS_PYTHON"], "bridge.py", "false"], cwd=EXAMPLE)
    (error,) = run(ladder(), sut, select="10").errors.values()
    assert "the node ended with status 1" in error
