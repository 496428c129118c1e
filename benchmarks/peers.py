"""Compares our steps a second on one core with those of libsumo and highway-env.

The script exits with 1 if the simulators disagree on whether a clear-cut case collides.
"""

from __future__ import annotations

import sys
import time
from functools import partial

from job import clear_cut, grid
from simulators import (
    BatchAeb,
    PlainAeb,
    in_highway_env,
    in_libsumo,
    in_scenario_protocol,
    plain_controller_alone,
)

ROUNDS = 4
CEILING = "the plain controller's own Python"
# Each simulator comes with its numbers of ego speeds and target speeds. The grid is large enough
# for that simulator's start-up time not to count.
CONTENDERS = {
    "scenario-protocol, batch controller": (partial(in_scenario_protocol, BatchAeb), (1024, 32)),
    "scenario-protocol, plain controller": (partial(in_scenario_protocol, PlainAeb), (64, 32)),
    "libsumo, one case at a time": (partial(in_libsumo, 1), (64, 4)),
    "libsumo, 64 cases side by side": (partial(in_libsumo, 64), (64, 16)),
    "highway-env": (in_highway_env, (16, 4)),
}


def main() -> int:
    shared = grid(64, 4)
    answers = [simulate(shared).collided for simulate, _ in CONTENDERS.values()]
    disputed = [
        case for case, *collided in zip(shared, *answers, strict=True) if len(set(collided)) > 1
    ]
    unexplained = [case for case in disputed if clear_cut(case)]
    print(
        f"{sum(answers[0])} of {len(shared)} cases collide. The simulators differ on "
        f"{len(disputed)},"
    )
    print(f"of which {len(unexplained)} lie more than two ticks from the boundary.\n")

    timed = CONTENDERS | {CEILING: (plain_controller_alone, (64, 16))}
    rates = dict.fromkeys(timed, 0.0)
    for _ in range(ROUNDS):
        for name, (simulate, size) in timed.items():
            cases, started = grid(*size), time.process_time()
            steps = simulate(cases).steps
            rates[name] = max(rates[name], steps / (time.process_time() - started))
    peers = [name for name in CONTENDERS if not name.startswith("scenario-protocol")]
    for name, rate in rates.items():
        print(f"{name:38}{rate:12,.0f} steps/s")
        if name not in peers:
            print("".join(f"  {rate / rates[peer]:8.1f} x {peer}\n" for peer in peers), end="")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
