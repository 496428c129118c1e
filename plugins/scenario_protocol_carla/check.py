"""`scenario-protocol carla-check` tests whether a server behaves as the backend assumes.

Each call to CARLA was checked against its source or documentation, at revisions near 0.9.16. The
following assumptions could not be settled that way, so the command measures them:

- The blueprints exist, and their boxes fit their hulls. Their sizes and two hits show this.
- A generated map is ready when its call returns. If so, the cases start.
- Short substeps stop the tyres from chattering. That was seen with PhysX 4.1, while CARLA has
  3.4. The starts at several speeds show this.
- An imposed velocity keeps the ego on its plan. The position error shows this.
- Wheels and gears have the documented units, and the pedal gains suit the car. The wheelbase,
  lock, shift speeds, drift and a swerve show this.
- A road user that is moved in each tick keeps its velocity, and a bicycle stays upright. The
  share of ticks with a velocity shows this.
- The collision sensor reports an actor without physics. The sensor's delay shows this.
- A town's ground is where its OpenDRIVE file says, and its road is tagged as road. This is
  checked with `--map`.
- The recorder answers with no path if it cannot write. This is checked with `--record`.

CARLA 0.10 is untested. It lists no bicycles, may not generate maps, and has other physics classes.
"""

from __future__ import annotations

import math
import platform
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from scenario_protocol import BackendError, BackendLostError, ScenarioError
from scenario_protocol_carla.backend import CarlaBackend
from scenario_protocol_carla.blueprints import CANDIDATES
from scenario_protocol_carla.car import KPH, Car
from scenario_protocol_carla.check_cases import TIME_STEP, check_cases
from scenario_protocol_carla.findings import Findings
from scenario_protocol_carla.recorder import recording
from scenario_protocol_carla.server import MOST_SUBSTEPS


def check(backend: CarlaBackend, report: Path) -> int:
    """Run all checks, write the report, and return the exit status.

    The status is 1 if any finding is a problem. Raises `BackendLostError` if the server is lost.
    """
    findings = Findings()
    findings.keep("This machine", f"{platform.platform()}, Python {platform.python_version()}")
    findings.keep("pytest-scenario-protocol", version("pytest-scenario-protocol"))
    findings.keep("Backend", dict(backend.describe()))
    _write(report, findings)
    try:
        with closing(backend):
            _check_all(backend, findings)
        findings.say(f"\nWrote {report}")
        findings.say("\n".join(findings.problems or ["No problems found."]))
    except BackendLostError as error:
        findings.keep("It ended early", "\n".join([str(error), *findings.problems]))
        raise
    finally:
        _write(report, findings)
    return 1 if findings.problems else 0


def _write(report: Path, findings: Findings) -> None:
    try:
        report.write_text(findings.report(), "utf-8")
    except OSError as error:
        raise ScenarioError(f"cannot write {report}: {error.strerror}") from None


def _check_all(backend: CarlaBackend, findings: Findings) -> None:
    server = backend._server
    with server.talking():
        findings.say(f"Client {server.versions['client']}")
        findings.say(f"Server {server.versions['server']} at {server.address}")
        found = server.world.get_settings()
    findings.keep("Settings", found)
    _check_blueprints(backend, findings)
    findings.say()
    for part in (_check_towns, _check_clock, _check_car, _check_recorder):
        with findings.going_on(part.__name__), server.talking():
            part(backend, findings)
    drive = backend.describe()["drive"]
    findings.say(f"\nref-aeb, driven by {drive}, beside the kinematic backend with the same sizes")
    with findings.going_on("the cases"):
        check_cases(backend, findings)
    backend.close()
    with findings.going_on("the settings"), server.talking():
        restored = server.world.get_settings() == found
        findings.measured(
            "The settings are put back", "", restored, "the server keeps the settings of a run"
        )


def _check_blueprints(backend: CarlaBackend, findings: Findings) -> None:
    findings.say(f"\n{'Road user':13}{'Blueprint':32}Length x width x height, m")
    for name in CANDIDATES:
        line = f"{name:13}none"
        with findings.going_on(name):
            shape = backend._catalogue.shape(name, name)
            size = f"{shape.length:.2f} x {shape.width:.2f} x {shape.height:.2f}"
            line = f"{name:13}{shape.blueprint:32}{size}"
        findings.say(line)


def _check_towns(backend: CarlaBackend, findings: Findings) -> None:
    findings.say(f"Towns: {', '.join(sorted(backend._server.towns().values())) or 'none'}")


def _check_recorder(backend: CarlaBackend, findings: Findings) -> None:
    """Try the recorder. If it fails, it stays off so that the cases can run without it."""
    folder, backend._record = backend._record, None
    with recording(backend._server, folder, "carla-check") as path:
        if path is not None:
            findings.say(f"The recorder writes {path} on the server")
    backend._record = folder


def _check_clock(backend: CarlaBackend, findings: Findings) -> None:
    server = backend._server
    server.set_time_step(TIME_STEP)
    settings, first, second = server.world.get_settings(), server.tick(), server.tick()
    elapsed = second.timestamp.elapsed_seconds - first.timestamp.elapsed_seconds
    in_step = settings.synchronous_mode and math.isclose(elapsed, TIME_STEP, rel_tol=1e-3)
    findings.measured(
        f"A tick takes {TIME_STEP:g} s",
        f"{elapsed:.4f} s",
        in_step,
        "the server does not keep to the time step",
    )
    findings.measured(
        "It takes the substeps",
        f"up to {settings.max_substeps} of {settings.max_substep_delta_time:.4f} s",
        settings.substepping and settings.max_substeps == MOST_SUBSTEPS,
        "the server does not take the substeps that keep tyres from chattering",
    )


def _check_car(backend: CarlaBackend, findings: Findings) -> None:
    catalogue, server = backend._catalogue, backend._server
    with catalogue.sample(catalogue.shape("ego", "car").blueprint) as ego:
        server.tick()
        findings.keep("The ego's physics", physics := ego.get_physics_control())
    needed = backend.describe()["drive"] == "pedals"
    try:
        car = Car.of(physics)
    except BackendError as error:
        findings.measured(
            "The ego's gears and wheels can be read", "", False, str(error) if needed else None
        )
        return
    problem = (
        "the ego's wheels or gears are not given in the units that pedals assume"
        if needed
        else None
    )
    steering = f"{car.wheelbase:.2f} m, {math.degrees(car.full_lock):.0f} deg"
    findings.measured(
        "Its wheelbase and lock are a car's",
        steering,
        1.5 < car.wheelbase < 8 and car.full_lock > 0.3,
        problem,
    )
    shifts = [speed / KPH for speed in car.top_speeds]
    plausible = bool(shifts) and 5 < shifts[0] < 400 and shifts == sorted(shifts)
    findings.measured(
        "Its gears shift up at, in km/h",
        " ".join(f"{shift:.0f}" for shift in shifts),
        plausible,
        problem,
    )
