"""Emergency braking in three stages as a ROS 2 node. It knows nothing of the simulation."""

import math

import rclpy
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
WARNING_TTC, PARTIAL_BRAKING_TTC, FULL_BRAKING_TTC = 2.6, 1.6, 0.9
PARTIAL_BRAKING, FULL_BRAKING = -4.0, -9.0
CONFIRMATION_TIME = Duration(seconds=0.0999)


class AebNode(Node):
    def __init__(self) -> None:
        super().__init__("aeb")
        self._observation, self._threatened_since, self._acceleration = None, None, 0.0
        self._commands = self.create_publisher(Float64MultiArray, "command", LATCHED)
        self.create_subscription(Float64MultiArray, "observation", self._receive, LATCHED)
        # The clock and the observation arrive in either order, and a step needs both.
        any_step = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=None)
        self._on_clock = self.get_clock().create_jump_callback(any_step, post_callback=self._step)

    def _receive(self, message: Float64MultiArray) -> None:
        self._observation = message.data
        self._step()

    def _step(self, _jump: object = None) -> None:
        now = self.get_clock().now()
        if self._observation is None or now.nanoseconds < round(self._observation[0] * 1e9):
            return
        (stamp, speed, *objects), self._observation = self._observation, None
        ttc = min(objects[4::5], default=math.inf)

        if ttc >= WARNING_TTC:
            self._threatened_since = None
        elif self._threatened_since is None:
            self._threatened_since = now
        warning = ttc < WARNING_TTC and now - self._threatened_since > CONFIRMATION_TIME

        if speed <= 0.0:
            self._acceleration = 0.0
        elif warning and ttc < FULL_BRAKING_TTC:
            self._acceleration = FULL_BRAKING
        elif warning and ttc < PARTIAL_BRAKING_TTC:
            self._acceleration = min(self._acceleration, PARTIAL_BRAKING)
        command = [stamp, float(self._acceleration != 0), self._acceleration, float(warning)]
        self._commands.publish(Float64MultiArray(data=command))


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    rclpy.spin(AebNode())
