"""Steps a ROS 2 node on simulated time: `bridge.py COMMAND THAT STARTS THE NODE`.

Both topics carry a Float64MultiArray, so that the example needs no package of message types.
Replace them with your own types. The arrays hold, in SI units:

  observation   ROS time, ego speed, and then x, y, vx, vy and TTC of each object
  command       the observation's time, whether it is active, acceleration, warning

The node must answer each observation once. Simulated time waits for that answer, so the results do
not depend on how fast the node is.
"""

import os
import subprocess
import sys

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

# ROS time starts at 1 s, since a node cannot tell the time 0 from a clock that has not started.
START = 1.0
# A latched topic keeps its last message, which would otherwise be lost during discovery.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Cases may run at once, as under pytest-xdist, and must not hear each other.
NAMESPACE = f"/scenario_{os.urandom(8).hex()}"


class Bridge(Node):
    def __init__(self, process: subprocess.Popen) -> None:
        super().__init__("bridge", namespace=NAMESPACE)
        self._process, self._commands = process, []
        self._clock_out = self.create_publisher(Clock, "clock", 1)
        self._observations = self.create_publisher(Float64MultiArray, "observation", LATCHED)
        self.create_subscription(Float64MultiArray, "command", self._commands.append, LATCHED)
        while not (
            self._clock_out.get_subscription_count() and self._observations.get_subscription_count()
        ):
            self._wait()

    def ask(self, time: float, numbers: list[float]) -> str:
        """Publish the observation of `time` seconds, and return the answer as `key=value` text."""
        stamp = Time(nanoseconds=round((START + time) * 1e9))
        self._observations.publish(Float64MultiArray(data=[stamp.nanoseconds / 1e9, *numbers]))
        while not self._commands:
            # The clock is sent until the node answers, since its delivery is only best-effort.
            self._clock_out.publish(Clock(clock=stamp.to_msg()))
            self._wait()
        answered, is_active, acceleration, warning = self._commands.pop().data
        if round(answered * 1e9) != stamp.nanoseconds:
            return f"error=the node answered for {answered} s at {stamp.nanoseconds / 1e9} s"
        request = f" acceleration={acceleration!r}" if is_active else ""
        return f"warning={int(warning)}{request}"

    def _wait(self) -> None:
        rclpy.spin_once(self, timeout_sec=0.02)
        if self._process.poll() is not None:
            sys.exit(f"the node ended with status {self._process.returncode}")


def serve(bridge: Bridge) -> None:
    with open(os.environ["SCENARIO_ANSWERS"], "w", buffering=1) as answers:  # noqa: PTH123
        print("hello version=1 max_cases=1 case=ego.speed object=x,y,vx,vy,ttc", file=answers)
        while header := sys.stdin.readline():
            _, tick, time, _ = header.split()
            case, speed, _, *objects = sys.stdin.readline().split()
            command = bridge.ask(float(time), [float(word) for word in (speed, *objects)])
            print(f"tick {tick}\n{case} {command}", file=answers)


def main() -> None:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    options = f"--ros-args -p use_sim_time:=true -r __ns:={NAMESPACE} -r /clock:={NAMESPACE}/clock"
    process = subprocess.Popen([*sys.argv[1:], *options.split()], stdin=subprocess.DEVNULL)
    rclpy.init(args=[])
    try:
        serve(Bridge(process))
    finally:
        process.terminate()
        process.wait()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
