"""Turns an FMU file into a SuT: its wiring, its step size, and how many instances may live."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from scenario_protocol import ScenarioError, Sut
from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.controller import FmuController
from scenario_protocol_fmu.wiring import connect

# Each instance loads its own copy of the binary. More than this gains little speed.
_MOST_INSTANCES = 256
_MOST_BINARY_BYTES = 512 * 2**20
# Seconds. No case lasts long enough to hear from a slower FMU in time.
_LONGEST_STEP = 0.5


def load_sut(
    path: str | PathLike[str],
    variables: Mapping[str, str],
    values: Mapping[str, Any],
    ignore: Sequence[str],
    step_size: float | None,
    max_batch: int | None,
) -> Sut:
    archive, description = Archive.read(Path(path))
    affordable = min(_MOST_INSTANCES, 1 + _MOST_BINARY_BYTES // (1 + archive.binary_size()))
    wiring = connect(
        description, variables, values, [ignore] if isinstance(ignore, str) else ignore
    )
    step_size = _step_size(description, step_size)
    if max_batch is None:
        once = description.coSimulation.canBeInstantiatedOnlyOncePerProcess
        max_batch = 1 if once or archive.has_further_libraries() else affordable
    version = [description.version, f"content {archive.digest}"]
    if step_size is not None:
        version.append(f"step {step_size:g} s")
    return Sut(
        Path(path).stem,
        partial(FmuController, archive, wiring, step_size),
        version=", ".join(filter(None, version)),
        max_batch=max_batch,
    )


def _step_size(description: Any, given: float | None) -> float | None:
    """In seconds; None leaves it to the simulation."""
    fixed = _seconds(description.coSimulation.fixedInternalStepSize or None)
    preferred = _seconds(getattr(description.defaultExperiment, "stepSize", None))
    size = (fixed or preferred or None) if given is None else _seconds(given)
    if size is not None and not 0 < size <= _LONGEST_STEP:
        raise ScenarioError(
            f"has a step size of {size:g} s: set step_size above 0 and up to {_LONGEST_STEP:g} s"
        )
    if size and fixed and not math.isclose(size / fixed, round(size / fixed)):
        raise ScenarioError(f"has a fixed step of {fixed:g} s, and step_size is no multiple of it")
    return size


def _seconds(value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise ScenarioError(f"has the step size {value!r}, which is not a number") from None
