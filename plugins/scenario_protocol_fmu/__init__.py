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

    - `variables` gives the signal for each input or output that is not named after one, as in
      `{"VehSpd": "ego_speed in km/h"}`. An FMI 3 array takes one object for each element. Any
      output that is given `"signal"` goes into the trace and the replay under its own name.
    - `values` sets parameters and constant inputs, in the FMU's own units. An array takes a flat
      list, and a `Binary` takes bytes. Type and range are checked.
    - `ignore` names the outputs to leave unread, and the `Binary`, `String` or `Clock` inputs to
      leave unset. `*` stands for anything.
    - `step_size` is in seconds, up to 0.5. By default it is the FMU's `fixedInternalStepSize`, or
      else the `stepSize` of its `DefaultExperiment`, or else the protocol's time step. If the FMU
      can handle variable steps, its `stepSize` is used only where that is below the time step.
    - `max_batch` is the most instances alive in one process. By default it is 400, and less for a
      binary above 1.3 MiB. It is 1 if the FMU declares `canBeInstantiatedOnlyOncePerProcess` or
      `needsExecutionTool`, brings further libraries, or on Linux links to any beyond the usual
      runtimes. On other platforms, libraries that it links to but does not bring go unnoticed.
    - `sensors` and `vehicle` are as for `Sut`.

    Flags may be Booleans, integers or floats, and are set while they are not 0. Counts, ids and
    kinds may be integers or floats. All other signals need a float, and enumerations carry none.
    An FMU needs an output for acceleration or deceleration, unless it only warns or steers.

    The known units are m, cm, mm, km; s, ms; m/s, m.s-1, km/h, kph, mph; m/s2, m/s^2, m/s², m.s-2,
    g; rad, deg; rad/s, deg/s; and 1/m, m-1, 1/km. Another declared unit needs a `BaseUnit` of the
    right dimension, or `in UNIT` to say what it means.

    It runs isolated, except on Windows. A case is an error if the binary cannot be loaded or
    instantiated, reports discard, error or fatal, asks to end, returns early, or commands NaN or
    infinity. After a warning the case goes on, and the FMU's log is printed.

    The SuT's `version` holds the FMU's own version, a hash of its contents and any step size. A run
    does not resume with another FMU, or with other `variables` or `values`. An executor sends the
    whole FMU with each batch, so it must also hold a binary for the workers' platform.

    FMI 1, model exchange, scheduled execution, clocks, event mode, structural parameters, OSI
    messages and fixed-point signals are not supported. There is no signal for the path ahead.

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
