"""Set ROS_PYTHON to a Python that has rclpy. See docs/processes.md before you run this."""

import os
from pathlib import Path

from scenario_protocol import process_sut


def pytest_scenario_suts():
    python = os.environ.get("ROS_PYTHON", "python3")
    node = [python, "aeb_node.py"]  # or ["ros2", "run", "your_package", "your_node"]
    return process_sut([python, "bridge.py", *node], name="ros-aeb", cwd=Path(__file__).parent)
