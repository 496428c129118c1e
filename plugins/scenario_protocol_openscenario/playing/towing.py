"""Moves trailers. The coupler follows the hitch, and the axle does not slide sideways."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol_openscenario.playing.actors import Actor
from scenario_protocol_openscenario.road.tracks import Track

SPACING = 0.25
LENGTHS_TO_ALIGN = 12
"""A trailer's track runs on for this many coupler lengths after its tractor's ends.

By then the trailer's angle to the tractor has shrunk to within 1e-5 of what it was.
"""
COUPLED = 0.5
"""A trailer more than this many metres from the hitch is put straight behind it."""


def tow(tractor: Actor) -> None:
    """Pass this tick's orders down a chain of trailers. Their speeds are the tractor's."""
    while (trailer := tractor.trailer) is not None:
        if tractor.backward:
            raise tractor.error("cannot reverse with a trailer")
        if tractor.rerouted:
            trailer.put(_trailing_track(tractor, trailer))
        trailer.present, trailer.visible = tractor.present, tractor.visible
        trailer.next_speed, trailer.nominal_speed = tractor.next_speed, tractor.nominal_speed
        trailer.speed, tractor = tractor.speed, trailer


def _trailing_track(tractor: Actor, trailer: Actor) -> Track:
    """Return the trailer's track, indexed by the distance that the tractor covers from here."""
    arm = trailer.entity.coupler
    ahead = max(tractor.track.length - tractor.along, 0) + LENGTHS_TO_ALIGN * arm
    along = np.arange(0, ahead, SPACING)
    x, y, heading = tractor.track.poses(tractor.along + along)
    x, y = x + tractor.entity.hitch * np.cos(heading), y + tractor.entity.hitch * np.sin(heading)
    is_coupled = trailer.placed and math.dist(trailer.pose.moved(arm)[:2], (x[0], y[0])) < COUPLED
    angles = [trailer.heading if is_coupled else float(heading[0])]
    for dx, dy in zip(np.diff(x).tolist(), np.diff(y).tolist(), strict=True):
        # The exact tractrix for a hitch that moves straight over this step.
        course = math.atan2(dy, dx)
        lag = math.tan((course - angles[-1]) / 2) * math.exp(-math.hypot(dx, dy) / arm)
        angles.append(course - 2 * math.atan(lag))
    return Track(x - arm * np.cos(angles), y - arm * np.sin(angles), angles, along)
