"""The options of a run. Each is declared here once, and becomes a flag and an ini key.

pytest loads this module in every run, so it imports only the standard library.
"""

# ruff: noqa: RUF009 (`option` makes a `field`)

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from scenario_protocol.errors import ScenarioError

if TYPE_CHECKING:
    from scenario_protocol.results.weights import Weights
    from scenario_protocol.simulation.backend import Backend

FLAG, LIST = "", "..."
"""`FLAG` is what a flag without a value takes. `LIST` ends what a repeatable flag takes."""
MAX_ITEMS = 50_000
MAX_CASES = 10_000_000


class Comparability(Enum):
    """What another value of an option means for baselines, resuming, merging and `compare`."""

    KEEPS = "it changes no result"
    BREAKS = "runs with different values do not compare, and the value is recorded"
    DESCRIBED = "they do not compare, and the provenance describes what the value has changed"


class Flag(NamedTuple):
    """A command-line flag, by its name after `--scenario-`."""

    name: str
    takes: str
    help: str
    has_ini_key: bool = True


def option(
    default: Any, flag: Flag, comparability: Comparability, *, least: int | None = None
) -> Any:
    """Declare a field of `Options`. `least` is the lowest value that a user may give it."""
    metadata = {"flag": flag, "comparability": comparability, "least": least}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """All that a user can choose about how a run is simulated, however the run is started."""

    backend: str | Backend = option(
        "kinematic",
        Flag("backend", "NAME", "kinematic (default), carla, or a plugin's"),
        Comparability.DESCRIBED,
    )
    exhaustive: bool = option(
        False,
        Flag("exhaustive", FLAG, "run every step, whatever the procedure would have judged"),
        Comparability.BREAKS,
    )
    parametrizations: Sequence[str] = option(
        (),
        Flag(
            "parametrization",
            "NAME...",
            "use this one instead of the protocol's, in the scenarios that can take it",
        ),
        Comparability.DESCRIBED,
    )
    weights: Weights | None = option(
        None,
        Flag("weights", "NAME|FILE", "uniform (default), eu, us, us-crashes, or a weights file"),
        Comparability.DESCRIBED,
    )
    time_step: float | None = option(
        None, Flag("time-step", "SECONDS", "instead of the protocol's"), Comparability.DESCRIBED
    )
    perception: str | None = option(
        None,
        Flag(
            "perception", "NAME", "clean or realistic, instead of the protocol's (default: clean)"
        ),
        Comparability.DESCRIBED,
    )
    seed: int = option(
        0,
        Flag("seed", "N", "for sensor noise, falsification and a controller's draws (default: 0)"),
        Comparability.BREAKS,
    )
    repeat: int = option(
        1,
        Flag("repeat", "N", "run each case this often, and give confidence intervals"),
        Comparability.BREAKS,
        least=1,
    )
    falsify: bool = option(
        False,
        Flag(
            "falsify",
            FLAG,
            "search between the steps for avoidable crashes, instead of running them",
            has_ini_key=False,
        ),
        Comparability.DESCRIBED,
    )
    falsify_budget: int = option(
        500,
        Flag("falsify-budget", "N", "cases to search for each item (default: 500)"),
        Comparability.DESCRIBED,
        least=1,
    )
    falsify_clause: str | None = option(
        None,
        Flag(
            "falsify-clause",
            "TEXT",
            "falsify the requirements whose clause has this text, or 'all'",
        ),
        Comparability.DESCRIBED,
    )
    realism: bool = option(
        False,
        Flag("realism", FLAG, "rate how realistic the targets and the ego behave"),
        Comparability.DESCRIBED,
    )
    realism_models: Path | None = option(
        None,
        Flag("realism-models", "DIR", "use the realism models in this folder"),
        Comparability.DESCRIBED,
    )
    call_timeout: float | None = option(
        10.0,
        Flag("call-timeout", "SECONDS", "for each call of a controller; 0 for none (default: 10)"),
        Comparability.KEEPS,
    )
    max_items: int = option(
        MAX_ITEMS,
        Flag("max-items", "N", f"refuse a run with more items (default: {MAX_ITEMS})"),
        Comparability.KEEPS,
        least=1,
    )
    max_cases: int = option(
        MAX_CASES,
        Flag("max-cases", "N", f"refuse a run with more cases (default: {MAX_CASES})"),
        Comparability.KEEPS,
        least=1,
    )
    # The rest follow from how the run was started, and have no flags of their own.
    traces: bool = False
    stored: bool = False
    """Whether the results go to a directory, and so may be resumed or merged."""
    sort_output: bool = False
    """Whether what a controller prints is kept with the case that printed it."""
    pass_through: tuple[type[BaseException], ...] = ()
    """The exceptions of a controller that end the run instead of a case."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            least, value = declared.metadata.get("least"), getattr(self, declared.name)
            if least is not None and value < least:
                name = FLAGS[declared.name].name
                raise ScenarioError(f"{name} must be at least {least}, not {value}")

    def recorded(self) -> dict[str, Any]:
        """Return the values that have to be equal for two runs to compare, by their names."""
        return {name: getattr(self, name) for name in RECORDED}


FLAGS: dict[str, Flag] = {
    declared.name: declared.metadata["flag"] for declared in fields(Options) if declared.metadata
}
"""The flag of each option, by the name of its field in `Options`."""
RECORDED = tuple(
    declared.name
    for declared in fields(Options)
    if declared.metadata.get("comparability") is Comparability.BREAKS
)
"""The names of the options whose values are stored with results and baselines."""
