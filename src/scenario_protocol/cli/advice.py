"""`advise`: the four questions of Glasmacher et al. that lead to a parametrization."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

from scenario_protocol.cli.common import add_command, say
from scenario_protocol.errors import ScenarioError

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands

_QUESTIONS = {
    "reacts": "Can the SuT react to this road user at all?",
    "challenge": "Is the purpose to challenge the SuT as hard as possible?",
    "realistic": "Should the road user behave as people usually do?",
    "model": "Do you have an adequate model of how it reacts?",
}


def register(commands: Commands) -> None:
    parser = add_command(commands, "advise", advise)
    for name, question in _QUESTIONS.items():
        parser.add_argument(f"--{name}", type=str.lower, choices=("yes", "no"), help=question)


def _recommend(answer: Callable[[str], bool]) -> tuple[str, str]:
    if not answer("reacts"):
        return (
            "constant",
            "The SuT cannot react to it, so there is nothing for it to answer. Fix its motion "
            "in advance.",
        )
    if answer("challenge"):
        return (
            "adaptive",
            "To falsify a SuT, the target should seek the collision to the end. Its crash "
            "ratio says nothing about real traffic.",
        )
    realistic = answer("realistic")
    if answer("model"):
        return (
            "your own",
            "With an adequate model, more reactivity is worth having. Register it with the "
            "pytest_scenario_parametrizations hook.",
        )
    if realistic:
        return "synchronized", (
            "Neither a fixed trajectory nor a target that seeks the collision behaves as "
            "people do, and you have no model. "
            "Our compromise is a target that reacts only at a distance. State that limit with "
            "your results, and check it with --scenario-realism."
        )
    return (
        "constant",
        "Nothing calls for a reactive target, and a fixed one keeps results repeatable and "
        "comparable with track tests.",
    )


def advise(arguments: argparse.Namespace) -> None:
    """Choose a parametrization. Questions that no flag answers are asked."""

    def answer(name: str) -> bool:
        given = getattr(arguments, name)
        while given not in ("yes", "y", "no", "n"):
            try:
                given = input(f"{_QUESTIONS[name]} [yes/no] ").strip().lower()
            except EOFError:
                raise ScenarioError(f"no answer; give --{name}=yes or --{name}=no") from None
        return bool(given.startswith("y"))

    parametrization, reason = _recommend(answer)
    say(f"Parametrization: {parametrization}\n{textwrap.fill(reason, 80)}")
    say("Name it with your results: those of different parametrizations do not compare.")
