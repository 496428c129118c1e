"""Depth images of the boxes and the ground."""

import math
import struct

import numpy as np

from carla_backend.standin.physics import rotated

FAR = 1000.0


def depth_image(camera, ego, others):
    """A message's body. The camera looks straight ahead, from where it was attached."""
    width, height = (int(camera.attributes[f"image_size_{axis}"]) for axis in "xy")
    field = float(camera.attributes["fov"])
    focal = width / 2 / math.tan(math.radians(field) / 2)
    right = (np.arange(width) + 0.5 - width / 2)[None, :] / focal
    up = (height / 2 - np.arange(height) - 0.5)[:, None] / focal
    dx, dy = rotated(camera.x, camera.y, ego.yaw)
    eye = ego.x + dx, ego.y + dy, ego.z + camera.z
    with np.errstate(divide="ignore"):
        depth = np.where(up < 0, (ego.ground - eye[2]) / up, FAR) + 0 * right
        for other in others:
            x, y = other.middle()
            start = *rotated(eye[0] - x, eye[1] - y, -other.yaw), eye[2] - other.z - other.centre[2]
            rays = *rotated(1.0, right, ego.yaw - other.yaw), up
            enters, leaves = 0.0, FAR
            for at, ray, half in zip(start, rays, other.extent, strict=True):
                ends = (-half - at) / ray, (half - at) / ray
                enters, leaves = (
                    np.maximum(enters, np.minimum(*ends)),
                    np.minimum(leaves, np.maximum(*ends)),
                )
            depth = np.where(enters < leaves, np.minimum(depth, enters), depth)
    code = np.rint(np.minimum(depth, FAR) / FAR * (2**24 - 1)).astype(np.uint32)
    pixels = np.stack([code >> 16, code >> 8 & 255, code & 255, code * 0 + 255], axis=-1)
    return struct.pack("<IIf", width, height, field) + pixels.astype(np.uint8).tobytes()
