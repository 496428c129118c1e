"""Seeds the global random generators for a controller, so that its results repeat."""

from __future__ import annotations

import ctypes
import os
import random
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.simulation import randomness

FOR_A_WHOLE_BATCH = "for a whole batch"
"""A marker in the set of generators that a SuT draws from, added if the SuT has `step_batch`."""
NOT_YET_SEEDED = "the batch was stopped at the controller's first random number, to be run again"
"""The reason with which a batch's cases fail when they have to be seeded before each call."""
_DRAWS_BETWEEN_SEEDS = 64


class _Generator(NamedTuple):
    seed: Callable[[int], Any]
    draw: Callable[[], float]


_GENERATORS = {
    "random": _Generator(random.seed, random.random),
    "numpy.random": _Generator(np.random.seed, np.random.random),
}
if os.name == "posix":
    _C_LIBRARY = ctypes.CDLL(None)
    _GENERATORS["C's rand"] = _Generator(_C_LIBRARY.srand, _C_LIBRARY.rand)


class _Watch:
    """Seeds a generator, and tells from its next numbers whether anyone else has drawn from it."""

    def __init__(self, generator: _Generator, seed: int) -> None:
        self._generator, self._seed, self._drawn = generator, seed, 0
        generator.seed(seed)
        self._expected = [generator.draw() for _ in range(_DRAWS_BETWEEN_SEEDS)]
        generator.seed(seed)

    def has_drawn(self) -> bool:
        if self._generator.draw() != self._expected[self._drawn]:
            return True
        self._drawn = (self._drawn + 1) % _DRAWS_BETWEEN_SEEDS
        if not self._drawn:
            self._generator.seed(self._seed)
        return False


class Seeding:
    """Seeds the global generators for one batch, from its cases' random keys, (cases,).

    Those in `known_to_draw` are seeded anew before each call, so that what a case draws does not
    depend on the other cases. Seeding takes as long as a simple controller's step, so the other
    generators are only watched for a first draw.
    """

    def __init__(self, keys: Array, known_to_draw: Collection[str]) -> None:
        self._keys = randomness.mix(keys, randomness.text_key("controller"))
        self._seeders = [
            generator.seed for name, generator in _GENERATORS.items() if name in known_to_draw
        ]
        (seed,) = _seeds(self._keys[:1])
        self._watches = {
            name: _Watch(generator, seed)
            for name, generator in _GENERATORS.items()
            if name not in known_to_draw
        }

    def seeded(self, call: Callable[..., Any], case: int, role: str) -> Callable[..., Any]:
        """Wrap `call` so that the generators are seeded anew before each call.

        The seeds depend only on the case, on the function's `role`, and on how often it was called.
        """
        if not self._seeders:
            return call
        (seed,) = _seeds(self._keys[case : case + 1])
        seeds, seeders = random.Random(f"{seed} {role}"), self._seeders

        def seed_and_call(*arguments: Any) -> Any:
            next_seed = seeds.getrandbits(31)
            for seeder in seeders:
                seeder(next_seed)
            return call(*arguments)

        return seed_and_call

    def newly_drawn_from(self) -> list[str]:
        """Return the generators that have had their first draw since the last call."""
        names = [name for name, watch in self._watches.items() if watch.has_drawn()]
        for name in names:
            del self._watches[name]
        return names


def _seeds(keys: Array) -> list[int]:
    return (keys >> np.uint64(33)).tolist()  # type: ignore[no-any-return]


@contextmanager
def generators_kept() -> Iterator[None]:
    """Restore the states of Python's and numpy's generators on exit, for the user's other tests."""
    of_python, of_numpy = random.getstate(), np.random.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)
