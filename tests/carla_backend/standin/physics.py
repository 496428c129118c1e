"""Flat-world physics that is awkward on purpose: drag, pedal lag, tyres that resist, hard hits."""

import math
from xml.etree import ElementTree

from carla_backend.standin import drivetrain
from carla_backend.standin.catalogue import BOXES

GRAVITY = 9.81
ENGINE, BRAKES, PEDAL_LAG = 4.6, 10.5, 0.15
ROLLING, AIR = 0.5, 0.0005
SIDE_GRIP, YAW_GRIP = 8.0, 120.0
WALKING_LAG = 0.2


def road_of(opendrive):
    """The ranges of x and y that a straight road along OpenDRIVE's x axis covers."""
    root = ElementTree.fromstring(opendrive)
    line = {key: float(value) for key, value in root.find(".//geometry").attrib.items()}
    left, right = (
        sum(float(width.get("a")) for width in root.findall(f".//{side}/lane/width"))
        for side in ("left", "right")
    )
    return (line["x"], line["x"] + line["length"]), (-line["y"] - left, -line["y"] + right)


def rotated(x, y, degrees):
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return x * cos - y * sin, x * sin + y * cos


def toward(value, goal, most):
    return value + max(-most, min(most, goal - value))


class Actor:
    def __init__(self, number, description, transform, parent=0, ground=0.0):
        self.id, self.description, self.parent, self.ground = number, description, parent, ground
        self.type = description[1]
        self.attributes = {name: value for name, _, value in description[2]}
        self.extent, self.centre = BOXES[self.type]
        self.put(transform)
        self.previous = self.last_frame = self.pose
        self.gearbox, self.held_gear, self.pace, self.jump = drivetrain.Gearbox(), 0, 0.0, 0.0
        self.vx = self.vy = self.vz = self.spin = 0.0
        self.throttle = self.steer = self.brake = self.push = 0.0
        self.lights, self.running, self.kept_its_speed = 0, False, True
        self.simulated = not self.type.startswith(("sensor.", "static."))
        self.solid = not self.type.startswith("sensor.")
        self.solid &= self.attributes.get("is_invincible", "false").lower() == "false"

    def put(self, transform):
        (self.x, self.y, self.z), (_, self.yaw, _) = transform

    @property
    def pose(self):
        return self.x, self.y, self.yaw

    @property
    def bottom(self):
        return self.z + self.centre[2] - self.extent[2] - self.ground

    def pose_at(self, share):
        (x, y, yaw), turn = self.previous, (self.yaw - self.previous[2] + 180) % 360 - 180
        return x + (self.x - x) * share, y + (self.y - y) * share, yaw + turn * share

    def middle(self, share=1.0):
        x, y, yaw = self.pose_at(share)
        dx, dy = rotated(*self.centre[:2], yaw)
        return x + dx, y + dy

    def corners(self, share, bulge):
        (x, y), yaw = self.middle(share), self.pose_at(share)[2]
        length, width = self.extent[0] + bulge, self.extent[1] + bulge
        signs = (1, 1), (1, -1), (-1, -1), (-1, 1)
        return [
            (x + dx, y + dy) for dx, dy in (rotated(a * length, b * width, yaw) for a, b in signs)
        ]

    def move(self, step, road, stiffness, substep):
        on_road = all(low <= at <= high for at, (low, high) in zip(self.pose, road, strict=False))
        if self.bottom > 1e-6 or not on_road:
            self.vz -= GRAVITY * step
            self.z += self.vz * step
            if on_road and self.bottom < 0:
                self.z, self.vz = self.z - self.bottom, 0.0
        if self.type.startswith("walker."):
            self._walk(step)
        else:
            self._roll(step, stiffness, substep)

    def _walk(self, step):
        wanted, share = rotated(self.pace, 0, self.yaw), 1 - math.exp(-step / WALKING_LAG)
        self.vx += (wanted[0] - self.vx) * share
        self.vy += (wanted[1] - self.vy) * share
        self.x, self.y = self.x + self.vx * step, self.y + self.vy * step

    def _roll(self, step, stiffness, substep):
        before = self.vx, self.vy, self.spin
        speed = math.hypot(self.vx, self.vy)
        coupled, engine_braking = self.gearbox.drive(speed, step, self.held_gear)
        # Only an engine that has been given throttle is running.
        self.running |= self.throttle > 0
        wanted = (
            ENGINE * self.throttle * coupled - BRAKES * self.brake - engine_braking * self.running
        )
        self.push += (wanted - self.push) * (1 - math.exp(-step / PEDAL_LAG))
        turning = math.degrees(speed * drivetrain.curvature(self.steer, speed))
        self.spin = toward(self.spin, turning, YAW_GRIP * step)
        self.yaw = (self.yaw + (before[2] + self.spin) / 2 * step + 180) % 360 - 180
        forward, sideways = rotated(self.vx, self.vy, -self.yaw)
        forward += max(self.push, 0) * step
        forward = toward(forward, 0, (ROLLING + AIR * speed**2 - min(self.push, 0)) * step)
        jump = math.copysign(drivetrain.chatter(speed, stiffness, substep), -self.jump)
        forward, self.jump = forward + jump - self.jump * self.kept_its_speed, jump
        self.kept_its_speed = True
        # The rear axle does not slide, and the origin lies ahead of it.
        rolling = math.radians(self.spin) * (drivetrain.WHEELBASE / 2 - self.centre[0])
        self.vx, self.vy = rotated(forward, toward(sideways, rolling, SIDE_GRIP * step), self.yaw)
        self.x += (before[0] + self.vx) / 2 * step
        self.y += (before[1] + self.vy) / 2 * step


def overlap(first, second):
    """Two convex outlines overlap unless one has an edge with all of the other outside it."""
    for own, other in ((first, second), (second, first)):
        for (ax, ay), (bx, by) in zip(own, own[1:] + own[:1], strict=True):
            if all((bx - ax) * (y - ay) - (by - ay) * (x - ax) >= 0 for x, y in other):
                return False
    return True


def first_touch(mover, other, bulge):
    """The share of the last tick at which the two first overlap, and its resolution; or None."""
    reach = sum(math.hypot(*each.extent[:2]) + 2 * bulge for each in (mover, other))
    travel = math.dist(mover.previous[:2], mover.pose[:2])
    travel += math.dist(other.previous[:2], other.pose[:2])
    if other.bottom > 2 or math.dist(mover.middle(), other.middle()) > reach + travel:
        return None
    slices = max(1, min(math.ceil(travel / 0.05), 40))
    for share in (number / slices for number in range(1, slices + 1)):
        # Hulls are a little smaller than boxes, so that a graze is no hit.
        if overlap(mover.corners(share, -0.001), other.corners(share, bulge)):
            return share, 1 / slices
    return None
