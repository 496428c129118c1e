"""An emergency brake that decides for a whole batch of cases at once."""

from scenario_protocol import BatchCommand, BatchObservation, Sut


class BatchAeb:
    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        ttc = observation.objects.ttc.min(axis=1)
        # `state` keeps one value for each case, also while finished cases leave the batch.
        braking = observation.state("braking", False)
        braking |= ttc < 0.4 + observation.ego.speed / (2 * 9.0)
        return BatchCommand(-9.0, where=braking, warning=ttc < 2.5)


def pytest_scenario_suts() -> list[Sut]:
    return [Sut("batch-aeb", BatchAeb, version="1.0")]
