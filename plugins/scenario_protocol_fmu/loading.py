"""Turns an FMU file into a SuT: its wiring, its step size, and how many instances may live."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from scenario_protocol import ScenarioError, Sut
from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.controller import FmuController, StepSize
from scenario_protocol_fmu.wiring import connect

# Each instance loads its own copy of the binary, and each load may leak one of 1,024 thread keys.
_MOST_INSTANCES = 400
_MOST_BINARY_BYTES = 512 * 2**20
# In seconds. A slower FMU would not answer in time within any case.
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
    step = _step_size(description, step_size)
    if max_batch is None:
        once = description.coSimulation.canBeInstantiatedOnlyOncePerProcess
        max_batch = 1 if once or archive.needs_tool or archive.shares_libraries() else affordable
    version = [description.version, f"content {archive.digest}"]
    if step.own is not None:
        version.append(f"{'step' if step.is_fixed else 'steps of up to'} {step.own:g} s")
    return Sut(
        Path(path).stem,
        partial(FmuController, archive, wiring, step),
        version=", ".join(filter(None, version)),
        max_batch=max_batch,
        isolate=hasattr(os, "fork"),
    )


def _step_size(description: Any, given: float | None) -> StepSize:
    fixed = _seconds(description.coSimulation.fixedInternalStepSize or None)
    preferred = _seconds(getattr(description.defaultExperiment, "stepSize", None))
    takes_any = description.coSimulation.canHandleVariableCommunicationStepSize and not fixed
    if given is None and takes_any:
        # The default stepSize is then a recording interval, not the controller's cycle.
        return StepSize(preferred if preferred and preferred > 0 else None, is_fixed=False)
    size = (fixed or preferred or None) if given is None else _seconds(given)
    if size is not None and not 0 < size <= _LONGEST_STEP:
        raise ScenarioError(
            f"has a step size of {size:g} s: set step_size above 0 and up to {_LONGEST_STEP:g} s"
        )
    if size and fixed and not math.isclose(size / fixed, round(size / fixed)):
        raise ScenarioError(f"has a fixed step of {fixed:g} s, and step_size is no multiple of it")
    return StepSize(size, is_fixed=True)


def _seconds(value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise ScenarioError(f"has the step size {value!r}, which is not a number") from None
