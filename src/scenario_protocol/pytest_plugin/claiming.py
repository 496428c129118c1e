"""Takes over a run's output files as early as pytest allows, so that no old verdict remains."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from scenario_protocol.errors import ScenarioError
from scenario_protocol.pytest_plugin.options import ini_folder
from scenario_protocol.reading.text import printable
from scenario_protocol.report.outputs import Outputs

_CLAIMED = pytest.StashKey[Outputs]()
_DRY_RUNS = (
    "collectonly",
    "setuponly",
    "setupplan",
    "showfixtures",
    "show_fixtures_per_test",
    "cacheshow",
    "markers",
    "help",
    "version",
)


def is_dry_run(parsed: Namespace) -> bool:
    return any(getattr(parsed, flag, False) for flag in _DRY_RUNS)


def claim_outputs(config: pytest.Config, parsed: Namespace) -> Outputs:
    """Take the run's output files until pytest ends. A dry run writes none, and so takes none."""
    if _CLAIMED not in config.stash:
        outputs = Outputs(
            *(_path(config, parsed, name) for name in ("results", "html", "markdown"))
        )
        if not is_dry_run(parsed):
            if junit := getattr(parsed, "xmlpath", None):
                with suppress(OSError):
                    (config.invocation_params.dir / junit).unlink()
            config.add_cleanup((held := ExitStack()).close)
            try:
                held.enter_context(outputs)
            except ScenarioError as error:
                raise pytest.UsageError(printable(str(error))) from None
        config.stash[_CLAIMED] = outputs
    return config.stash[_CLAIMED]


def _path(config: pytest.Config, parsed: Namespace, name: str) -> Path | None:
    value, folder = getattr(parsed, f"scenario_{name}"), config.invocation_params.dir
    if value is None:
        value = config.getini(f"scenario_{name}")
        folder = ini_folder(config)
    return folder / Path(value).expanduser() if value else None
