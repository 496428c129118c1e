"""Every shortcut gives the verdict of the plain run: one case at a time, to its time limit.

EXAMPLES=100 runs a hundred times as many examples.
"""

import math
import os
import tempfile
from dataclasses import dataclass
from functools import partial

import hypothesis
import numpy as np
from hypothesis import strategies as st

from scenario_protocol import Command, KinematicBackend, Sut, run
from support import protocol, seeded

TIME_LIMIT = 24
EXAMPLES = 12 * int(os.environ.get("EXAMPLES", "1"))


class PlainBackend(KinematicBackend):
    """With its own `advance`, no tick is skipped."""

    batch_size = 1

    def advance(self, planned):
        return super().advance(planned)


@dataclass
class Untidy:
    """An emergency brake with bad habits. Times are in seconds."""

    threshold: float
    deceleration: float
    delay: float
    releases_at: float | None
    """The TTC from which it lets go. With None it brakes to a standstill."""
    brakes_only_once: bool
    top_speed: float
    pause: float
    """From the end of the danger until it drives on."""
    swing: float
    """The amplitude of its acceleration from then on, in m/s²."""
    period: float
    danger_since: float = math.inf
    calm_since: float = math.inf

    def step(self, now):
        in_danger = any(seen.ttc < self.threshold for seen in now.objects)
        in_danger &= not (self.brakes_only_once and self.calm_since < math.inf)
        if in_danger and now.ego.speed < self.top_speed:
            self.danger_since, self.calm_since = min(self.danger_since, now.time), math.inf
        if now.time < self.danger_since + self.delay:
            return None
        lets_go = self.releases_at and all(seen.ttc >= self.releases_at for seen in now.objects)
        if not in_danger and (lets_go or now.ego.speed == 0):
            self.calm_since = min(self.calm_since, now.time)
        if now.time < self.calm_since:
            return Command(-self.deceleration)
        if (driving := now.time - self.calm_since - self.pause) < 0 or not self.swing:
            return None
        return Command(self.swing * (0.3 + math.sin(2 * math.pi * driving / self.period)))


def among(*values):
    return st.sampled_from(values)


controllers = st.fixed_dictionaries(
    {
        "threshold": among(1.55, 0.85, 2.45),
        "deceleration": among(8, 4),
        "delay": among(0, 0.3),
        "releases_at": among(math.inf, 2.5, None),
        "brakes_only_once": among(True, False),
        "top_speed": among(100, 15),
        "pause": among(3, 0, 8),
        "swing": among(1.5, 0, 0.4),
        "period": among(9, 3),
    }
)
scenes = st.one_of(
    st.fixed_dictionaries({"target_speed": among(5, 0, 7)}).map(
        lambda fixed: {"layout": "longitudinal", "fixed": fixed}
    ),
    st.tuples(among(4, 0), among(4, 12)).map(
        lambda speeds: {
            "layout": "longitudinal",
            "fixed": {"gap": 25},
            "target_speeds": [[0, 7], [2, speeds[0]], [5, speeds[0]], [9, speeds[1]]],
        }
    ),
    st.fixed_dictionaries({"target_speed": among(8, 14)}).map(
        lambda fixed: {"layout": "crossing", "fixed": fixed}
    ),
    st.fixed_dictionaries({"target_speed": among(1.4, 2.2), "side": among("left", "right")}).map(
        lambda fixed: {"layout": "crossing", "target": "adult", "fixed": fixed}
    ),
    st.fixed_dictionaries(
        {"target_speed": among(5, 7), "gap": among(12, 25), "lateral_speed": among(0.8, 1.5)}
    ).map(lambda fixed: {"layout": "cut-in", "fixed": fixed}),
)


SLOW_LEAD = {"layout": "longitudinal", "fixed": {"target_speed": 7}}
PATIENT = {"threshold": 1.55, "deceleration": 8, "delay": 0, "top_speed": 100}
PATIENT |= {"releases_at": None, "brakes_only_once": True, "pause": 8, "swing": 1.5, "period": 9}


def touched(cases):
    """What `--scenario-strict` fails."""
    return cases.collided | cases.late_contact_time.notna()


@hypothesis.settings(seeded, max_examples=EXAMPLES, phases=["explicit", "generate"])
@hypothesis.example(SLOW_LEAD, PATIENT, [9, 13, 20], "ideal")
@hypothesis.given(scenes, controllers, among([9, 13, 20], [11, 17]), among("ideal", "default"))
def test_outcome_and_verdict_are_those_of_the_plain_run(scene, habits, speeds, vehicle):
    table = scene | {"steps": {"ego_speed": speeds}, "ladder": "ego_speed"}
    settings = {"time_step": 0.1, "time_limit": TIME_LIMIT, "vehicle": vehicle}
    sut = Sut("untidy", partial(Untidy, **habits))
    built = protocol(table, **settings)
    with tempfile.TemporaryDirectory() as folder:
        run(built, sut, results=folder, select=f"v{speeds[0]}ms")
        results = run(built, sut, results=folder, resume=True)
        ours = results.cases
    to_the_limit = protocol(table | {"min_duration": TIME_LIMIT}, **settings)
    plain = run(to_the_limit, sut, backend=PlainBackend(), exhaustive=True)

    assert results.errors.keys() == plain.errors.keys()
    theirs, driven = plain.cases, ours.outcome != "judged"
    assert ours.passive_collided.tolist() == theirs.passive_collided.tolist()
    # A contact after a standstill is a late contact here, and a crash in the plain run.
    assert touched(ours).any() >= theirs.collided.any()
    assert (touched(ours) >= theirs.collided)[driven].all()
    crashed = ours.collided & driven
    assert ours.outcome[crashed].tolist() == theirs.outcome[crashed].tolist()
    assert np.allclose(ours.impact_speed[crashed], theirs.impact_speed[crashed], atol=1e-9)
    late = theirs.collided & ~ours.collided
    assert np.allclose(ours.late_contact_time[late], theirs.collision_time[late], atol=1e-9)
    assert (ours.speed_deviation >= ours.initial_speed - 0.01)[late].all(), "it had not stood"
