"""The realism score: the cheapest change to a behaviour model that makes it predict a track.

The idea is that of Dyro et al., "Realistic Extreme Behavior Generation for Improved AV Testing".
The formulas are our own reconstruction:

- Windows are 3 s long, every 0.2 s: 5 past and 10 coming velocities, turned to the past second's
  direction. A track takes its worst window.
- The model is a 10-24-24-20 tanh network with 1,364 weights, on scaled inputs and whitened outputs.
  One is for pedestrians, and one for everything else.
- G = mean(JᵀJ), where J is the Jacobian by the weights, is kept as a Nyström sketch of rank 150.
  The Laplace precision is H = G + 0.1·I.
- The score is the least ½·δᵀHδ for which Jδ equals the residual r. That is ½·rᵀK⁻¹r, with K =
  JH⁻¹Jᵀ. The forward speed is capped at its 95th percentile in training, since far from the data
  any change is cheap.
- Novelty is trace(K)/20, without the cap: how unfamiliar the past second is. It shows a steady
  impossible speed, but a sound emergency stop is as novel, so alone it only makes a track rare. A
  track's first second is only ever history, where only novelty and the physical limits see a fault.

No name in this package is public. pytest loads this module in every run, so it imports the rest on
first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from argparse import ArgumentParser, _SubParsersAction
    from pathlib import Path

    from scenario_protocol_realism.rating import Rater

_hook = pluggy.HookimplMarker("pytest")


@_hook(tryfirst=True)
def pytest_scenario_commands(commands: _SubParsersAction[ArgumentParser]) -> None:
    from scenario_protocol_realism import command

    command.register(commands)


@_hook
def pytest_scenario_private_realism_rater(models: Path | None) -> Rater:
    from scenario_protocol_realism.rating import Rater

    return Rater(models)
