"""Print the table of docs/sensors.md: what braking earlier gains, and what it costs."""

from __future__ import annotations

import runpy
from functools import partial
from pathlib import Path

from scenario_protocol import BatchCommand, BatchObservation, Sut, run

EXAMPLES = Path(__file__).parents[1] / "example_suts"
THRESHOLDS = (0.6, 0.9, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0)
SEED = 1
"""The example `filtered_aeb` was written against seed 0, so a fair test needs another seed."""


class PlainAeb:
    """Brakes fully from the first tick in which a TTC is below the threshold, in seconds."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold

    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        braking = observation.state("braking", False)
        braking |= (observation.objects.ttc < self.threshold).any(axis=1)
        return BatchCommand(-9.0, where=braking)


def example(file: str, name: str) -> Sut:
    return Sut(f"`{Path(file).parent}`", runpy.run_path(str(EXAMPLES / file))[name])


def figures(sut: Sut, perception: str, repeat: int) -> tuple[float, float]:
    """Return the frequency score in critical-traffic, and false-activation's ratio of activations.

    The ratio leaves out the control runs, since they are not repeated.
    """
    scores = partial(run, suts=sut, perception=perception, seed=SEED)
    frequency = scores("critical-traffic", repeat=repeat).scores().frequency_score.item()
    harmless = scores("false-activation", repeat=4 * repeat).scores(["harmless"])
    return frequency, harmless.false_activation_ratio.item()


if __name__ == "__main__":
    suts = [Sut(f"TTC below {ttc:g} s", partial(PlainAeb, ttc)) for ttc in THRESHOLDS]
    suts.append(example("python_aeb/staged_aeb.py", "StagedAeb"))
    suts.append(example("filtered_aeb/filtered_aeb.py", "FilteredAeb"))
    for sut in suts:
        row = (*figures(sut, "clean", 1), *figures(sut, "realistic", 5))
        print(f"| {sut.name} | " + " | ".join(f"{figure:.2f}" for figure in row) + " |", flush=True)
