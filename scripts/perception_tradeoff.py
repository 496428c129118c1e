"""Print the table of docs/sensors.md: what braking earlier gains, and what it costs."""

from __future__ import annotations

import runpy
from functools import partial
from pathlib import Path

from scenario_protocol import BatchCommand, BatchObservation, Sut, run

EXAMPLES = Path(__file__).parents[1] / "example_suts"
THRESHOLDS = (0.6, 0.9, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0)
SEED = 1
"""The filtering example was written while looking at seed 0."""


class PlainAeb:
    """Full braking from the first TTC below its threshold."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold

    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        braking = observation.state("braking", False)
        braking |= (observation.objects.ttc < self.threshold).any(axis=1)
        return BatchCommand(-9.0, where=braking)


def example(file: str, name: str) -> Sut:
    return Sut(f"`{Path(file).parent}`", runpy.run_path(str(EXAMPLES / file))[name])


def figures(sut: Sut, perception: str, repeat: int) -> tuple[float, float]:
    """The frequency score in critical-traffic, and the ratio in false-activation.

    Control runs are left out of the latter, since they are not repeated.
    """
    scores = partial(run, suts=sut, perception=perception, seed=SEED)
    frequency = scores("critical-traffic", repeat=repeat).scores().frequency_score.item()
    harmless = scores("false-activation", repeat=4 * repeat).scores(["harmless"])
    return frequency, harmless.false_activation_ratio.item()


if __name__ == "__main__":
    suts = [Sut(f"TTC below {each:g} s", partial(PlainAeb, each)) for each in THRESHOLDS]
    suts.append(example("python_aeb/staged_aeb.py", "StagedAeb"))
    suts.append(example("filtered_aeb/filtered_aeb.py", "FilteredAeb"))
    for sut in suts:
        row = (*figures(sut, "clean", 1), *figures(sut, "realistic", 5))
        print(f"| {sut.name} | " + " | ".join(f"{each:.2f}" for each in row) + " |", flush=True)
