"""Times whole pytest commands: start-up, a full protocol, and the study at two sizes.

The script needs Unix.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

TENFOLD = """
name = "tenfold"
extend = "parametrization-study"

[[scenario]]
name = "crossing"
sweep = { pre_crash_time = { from = 0.3, to = 5.0, count = 120 } }
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(folder: Path, *arguments: str, environment: dict[str, str] | None = None) -> Cost:
    """Run pytest in `folder`, and return its wall time and its peak resident memory."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return Cost(
        time.perf_counter() - started,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024),
    )


def starter_project(folder: Path) -> Path:
    """Make a project in `folder` that has the README's controller and no gates."""
    program = Path(sys.executable).with_name("scenario-protocol")
    subprocess.run([program, "init", folder], check=True, capture_output=True)
    (folder / "pytest.ini").write_text("[pytest]\n")
    return folder


def medians(folder: Path, rounds: int, *commands: list[str]) -> list[float]:
    """Return each pytest command's median wall time in seconds, after one round of warming up.

    The commands take turns, so that a change in the machine's load affects all alike.
    """
    times = [[measure(folder, *command).seconds for command in commands] for _ in range(rounds + 1)]
    return [statistics.median(seconds) for seconds in zip(*times[1:], strict=True)]


def main() -> None:
    entries = distribution("pytest-scenario-protocol").entry_points.select(group="pytest11")
    blocked = [f"-pno:{entry.name}" for entry in entries]
    with tempfile.TemporaryDirectory() as name:
        empty, project = Path(name, "empty"), starter_project(Path(name, "project"))
        empty.mkdir()
        (empty / "test_empty.py").write_text("def test_nothing():\n    pass\n")
        without, installed = medians(empty, 41, blocked, [])
        print(
            f"one empty test: {without:.3f} s without the plugin, {installed:.3f} s with it: "
            f"{installed / without - 1:+.1%}"
        )

        (protocol,) = medians(project, 7, ["--scenario-protocol"])
        print(
            f"critical-traffic, plain controller: {protocol:.2f} s, {protocol / without:.1f} x "
            "the empty test"
        )

        (project / "tenfold.toml").write_text(TENFOLD)
        study = ["--scenario-protocol=parametrization-study", "--scenario-sut=reference"]
        plain = measure(project, *study)
        print(f"the study: {plain.seconds:.1f} s, {plain.megabytes:.0f} MB")
        once = measure(project, *study, "--scenario-results=once")
        print(f"with a results directory: {once.seconds:.1f} s, {once.megabytes:.0f} MB")
        ten = measure(
            project, "--scenario-protocol=tenfold.toml", study[1], "--scenario-results=ten"
        )
        print(
            f"ten times the study: {ten.seconds:.1f} s ({ten.seconds / once.seconds:.1f} x), "
            f"{ten.megabytes:.0f} MB ({ten.megabytes / once.megabytes:.2f} x)"
        )


if __name__ == "__main__":
    main()
