"""Sizes and masses of road users.

Masses and top speeds are assumptions. The sizes are those of Vector's OSC-NCAP-scenarios, except:
the scooter, the bobby car and the heights of the two-wheelers are assumptions, the pallets are
three Euro pallets, the tyre is a 205/55 R16 lying flat, and the steel plate is that of FMVSS 127.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

KINDS = ("car", "motorcycle", "bicycle", "scooter", "pedestrian", "object")
WHEELBASE_SHARE = 2.67 / 4.358


@dataclass(frozen=True)
class Body:
    """A box on the ground, in SI units. Length is along its own heading."""

    name: str
    kind: str
    """The class that sensors report: car, motorcycle, bicycle, scooter, pedestrian or object."""
    length: float
    width: float
    height: float
    mass: float
    """The mass of the real road user, not of the dummy that stands in for it on a track."""
    top_speed: float = 30.0
    """The highest speed that a reactive parametrization asks of this road user."""
    reference: float = 0.5
    """The point that a crossing is aimed at, as a share of the body's length from its front."""
    drive_over: bool = False
    """Whether the ego can drive over the body: sensors see it, but it is never hit."""

    @property
    def wheelbase(self) -> float:
        """An estimate of the wheelbase: the same share of the length as in the default ego."""
        return WHEELBASE_SHARE * self.length


BODIES = {
    body.name: body
    for body in (
        Body("ego", "car", 4.358, 1.815, 1.577, 1500),
        Body("car", "car", 4.023, 1.712, 1.427, 1300, reference=0.25),
        Body("small-car", "car", 4.316, 1.790, 1.480, 1300),
        Body("large-car", "car", 4.418, 1.820, 1.533, 1500),
        Body("motorcycle", "motorcycle", 2.08, 0.79, 1.5, 280, reference=0.0),
        Body("bicycle", "bicycle", 1.89, 0.5, 1.7, 90, top_speed=10, reference=0.93 / 1.89),
        Body("scooter", "scooter", 1.1, 0.5, 1.9, 88, top_speed=7),
        Body("adult", "pedestrian", 0.6, 0.5, 1.8, 75, top_speed=4, reference=0.36 / 0.6),
        Body("child", "pedestrian", 0.711, 0.298, 1.154, 23, top_speed=3, reference=0.396 / 0.711),
        Body("bobby-car", "pedestrian", 0.6, 0.35, 0.75, 17, top_speed=2.5),
        Body("pallets", "object", 1.2, 0.8, 0.432, 75, top_speed=0),
        Body("tyre", "object", 0.63, 0.63, 0.205, 9, top_speed=0),
        Body("steel-plate", "object", 3.7, 2.4, 0.025, 1740, top_speed=0, drive_over=True),
    )
}
NOBODY = replace(BODIES["car"], name="none")
"""The placeholder body for the target of a scenario that has none."""
