"""A gearbox that is slow to shift, tyres that chatter, and steering that fades with speed."""

import math

import numpy as np

RATIOS, FINAL_RATIO, MAX_RPM = (4.0, 2.4, 1.6, 1.15, 0.85, 0.65), 3.6, 6000.0
SHIFT_DOWN, SHIFT_UP, SHIFT_TIME, LATENCY = 0.3, 0.65, 0.5, 2.0
RADIUS, WHEELBASE, TRACK, FULL_LOCK = 0.35, 2.85, 1.6, 66.0
STEERING_CURVE = ((0, 1.0), (20, 0.9), (60, 0.8), (120, 0.7))
STIFFNESS = {"soft": 1000.0, "stiff": 3000.0}
OVERREVVING = 4.0


class Gearbox:
    def __init__(self):
        self.gear, self._since_shift = 1, 0.0

    def drive(self, speed, step, held_gear):
        """The share of the throttle that reaches the wheels, and the engine's braking in m/s²."""
        self._since_shift += step
        if held_gear:
            self.gear, self._since_shift = held_gear, max(self._since_shift, SHIFT_TIME)
        revs = speed / RADIUS * RATIOS[self.gear - 1] * FINAL_RATIO * 60 / math.tau / MAX_RPM
        wanted = self.gear + (revs > SHIFT_UP) - (revs < SHIFT_DOWN)
        may_shift = not held_gear and self._since_shift >= LATENCY
        if may_shift and wanted != self.gear and 1 <= wanted <= len(RATIOS):
            self.gear, self._since_shift = wanted, 0.0
        if self._since_shift < SHIFT_TIME:
            return 0.0, 0.0
        return (1.0, 0.0) if revs < 1 else (0.0, OVERREVVING)


def chatter(speed, stiffness, substep):
    """In m/s, by which the speed jumps up and down from tick to tick.

    Above 5 m/s a wheel is integrated in one substep, which is unstable until the speed damps it.
    It is shaped after trials with PhysX: 0.7 m/s at 25 km/h, for stiff tyres and 0.01 s.
    """
    unstable = 0.38 * stiffness * substep - 5
    if not 0 < speed - 5 < unstable:
        return 0.0
    return 0.12 * min(unstable, 6.4) * math.sin(math.pi * (speed - 5) / unstable)


def curvature(steer, speed):
    """`steer` turns the inner wheel."""
    inner = math.tan(
        math.radians(steer * FULL_LOCK * np.interp(speed * 3.6, *zip(*STEERING_CURVE, strict=True)))
    )
    return inner / (WHEELBASE + abs(inner) * TRACK / 2)


def physics_control(place_of, stiffness):
    """`place_of(ahead, right)` gives a point of the car in the world, in metres."""
    wheels = [
        [
            3.5,
            0.25,
            lock,
            RADIUS * 100,
            1500,
            3000,
            3,
            20,
            stiffness,
            [100 * n for n in place_of(ahead, right)],
        ]
        for lock, ahead in ((FULL_LOCK, WHEELBASE / 2), (0, -WHEELBASE / 2))
        for right in (-TRACK / 2, TRACK / 2)
    ]
    gears = [[ratio, SHIFT_DOWN, SHIFT_UP] for ratio in RATIOS]
    engine = [[0, 400], [MAX_RPM, 400]], MAX_RPM, 1, 0.15, 2, 0.35
    gearbox = True, SHIFT_TIME, 10, FINAL_RATIO, gears
    return [*engine, *gearbox, 1700, 0.3, [0, 0, 0], STEERING_CURVE, wheels, False]
