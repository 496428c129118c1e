"""Runs an FMI 2 or FMI 3 co-simulation FMU as a system under test. See docs/fmu.md.

pytest loads this module in every run, so all else is imported on first use.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from os import PathLike
    from pathlib import Path

    from scenario_protocol import Sensor, Sut, Vehicle

__all__ = ["fmu_sut"]


def fmu_sut(
    path: str | PathLike[str],
    *,
    name: str | None = None,
    variables: Mapping[str, str] | None = None,
    values: Mapping[str, float | str | bytes | Sequence[float]] | None = None,
    ignore: Sequence[str] = (),
    step_size: float | None = None,
    sensors: Sequence[Sensor] | None = None,
    vehicle: Vehicle | None = None,
    max_batch: int | None = None,
) -> Sut:
    """The FMU in this file as a SuT, named after the file unless `name` says otherwise.

    `variables` gives the signal for each input or output that is not named after one, as in
    `{"VehSpd": "ego_speed in km/h"}`. `values` sets parameters and constant inputs, in the FMU's
    own units. `ignore` names the outputs to leave unread, and the binary or text inputs to leave
    unset; `*` stands for anything. `step_size` is in seconds, and replaces the FMU's own. The rest
    is as for `Sut`. It runs isolated, except on Windows.

    Raises `ScenarioError` if the FMU cannot run here, or an input or output is left over.
    """
    from scenario_protocol import ScenarioError

    if find_spec("fmpy") is None:
        raise ScenarioError(f"{path}: FMUs need FMPy: pip install 'pytest-scenario-protocol[fmu]'")

    from dataclasses import replace

    from scenario_protocol_fmu.loading import load_sut

    try:
        sut = load_sut(path, variables or {}, values or {}, ignore, step_size, max_batch)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return replace(sut, name=sut.name if name is None else name, sensors=sensors, vehicle=vehicle)


def pytest_scenario_load_sut(reference: str, folder: Path) -> list[Sut] | None:
    if not reference.lower().endswith(".fmu"):
        return None
    return [fmu_sut(folder / type(folder)(reference).expanduser())]
