"""An AEB that sees through CARLA's depth camera.

From the observation it reads only the time and its own car's width.
"""

from __future__ import annotations

import math
import queue
from collections import deque

import carla
import numpy as np

from scenario_protocol import Command, Observation

WIDTH, HEIGHT, FIELD_OF_VIEW = 160, 96, 50.0  # pixels, pixels, degrees
CAMERA_HEIGHT = 0.9  # m
LOWEST, HIGHEST = 0.3, 2.0
"""A point is an obstacle if its height above the road, in metres, is between these two."""
MARGIN = 0.2  # m on each side of the car
TRACKING_TIME = 0.2  # s
FASTEST_APPROACH = 70.0  # m/s: a gap that changes faster belongs to another obstacle
DECELERATION, REACTION_TIME, STANDOFF = 8.0, 0.6, 1.5  # m/s², s, m


class CameraAeb:
    def __init__(self) -> None:
        self._images: queue.Queue[carla.Image] = queue.Queue()
        self._gaps: deque[tuple[float, float]] = deque()
        self._braking = False

    def attach(self, world: carla.World, ego: carla.Vehicle) -> list[carla.Actor]:
        """Spawn the camera on the front bumper, so that a pixel's depth is its gap from the ego."""
        blueprint = world.get_blueprint_library().find("sensor.camera.depth")
        settings = {"image_size_x": WIDTH, "image_size_y": HEIGHT, "fov": FIELD_OF_VIEW}
        for name, value in settings.items():
            blueprint.set_attribute(name, str(value))
        box = ego.bounding_box
        at = carla.Location(box.location.x + box.extent.x, box.location.y, CAMERA_HEIGHT)
        camera = world.spawn_actor(blueprint, carla.Transform(at), attach_to=ego)
        camera.listen(self._images.put)
        self._world = world
        return [camera]

    def step(self, observation: Observation) -> Command | None:
        gap = gap_ahead(self._present_image(), observation.ego.width / 2 + MARGIN)
        closing = self._closing_speed(observation.time, gap)
        needed = STANDOFF + closing * REACTION_TIME + closing**2 / (2 * DECELERATION)
        self._braking |= closing > 0.5 and gap < needed
        return Command(acceleration=-DECELERATION, warning=True) if self._braking else None

    def _present_image(self) -> carla.Image:
        """Wait for the image of the world's current frame.

        Images arrive on another thread. Older ones, such as those of the run-up, are dropped.
        """
        frame = self._world.get_snapshot().frame
        while (image := self._images.get(timeout=5)).frame < frame:
            pass
        return image

    def _closing_speed(self, time: float, gap: float) -> float:
        """Return the closing speed in m/s, or 0 until an obstacle is tracked for TRACKING_TIME."""
        gaps = self._gaps
        if gaps and not abs(gap - gaps[-1][1]) < FASTEST_APPROACH * (time - gaps[-1][0]):
            gaps.clear()
        gaps.append((time, gap))
        if time - gaps[0][0] < TRACKING_TIME:
            return 0.0
        then, earlier_gap = gaps.popleft()
        return max((earlier_gap - gap) / (time - then), 0.0)


def gap_ahead(image: carla.Image, half_width: float) -> float:
    """Return the metres to the nearest obstacle ahead, or infinity if there is none.

    Only a straight corridor counts, which reaches `half_width` metres to each side of the camera.
    """
    pixels = np.frombuffer(image.raw_data, np.uint8).reshape(image.height, image.width, 4)
    depth = pixels[..., :3] @ np.array([65536.0, 256.0, 1.0]) * (1000 / (2**24 - 1))
    focal = image.width / 2 / math.tan(math.radians(image.fov) / 2)
    right = depth * (np.arange(image.width) + 0.5 - image.width / 2) / focal
    up = depth * (image.height / 2 - np.arange(image.height) - 0.5)[:, None] / focal
    height = CAMERA_HEIGHT + up
    obstacle = (abs(right) < half_width) & (height > LOWEST) & (height < HIGHEST)
    return float(depth.min(where=obstacle, initial=math.inf))
