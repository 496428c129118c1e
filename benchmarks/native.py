"""Measures what it costs to run a controller in a process of its own, on `critical-traffic`.

The native examples are compared with their twin in Python, and the FMUs with release 0.1.0. The
script needs Linux, two cores, make and a C++ compiler.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from release import ROOT, install_release

ROUNDS = 5
# This program prints the wall time of one run in seconds, without Python's start-up.
ONE_RUN = """
import sys, time
sys.path[:0] = ["c_fmu_aeb", "c_library"]
import scenario_protocol
from scenario_protocol import Sut, run
from scenario_protocol_fmu import fmu_sut
from twin import TwinAeb

sut = eval(sys.argv[1])
started = time.perf_counter()
assert run("critical-traffic", sut).complete
print(time.perf_counter() - started)
"""
TWIN = "Sut('twin', TwinAeb)"
AGAINST_THE_TWIN = {
    "the twin, isolated": "Sut('twin', TwinAeb, isolate=True)",
    "the C library": "__import__('conftest').pytest_scenario_suts()",
    "the C++ program": "scenario_protocol.process_sut('cpp_program/build/aeb')",
}
AGAINST_THE_RELEASE = {
    f"FMI {version}": f"fmu_sut('c_fmu_aeb/aeb-fmi{version}.fmu')" for version in (2, 3)
}

Job = tuple[str, dict[str, str]]
"""A job is a Python expression that makes the SuT, and the environment to run it in."""


def side_by_side(jobs: tuple[Job, Job], folder: Path, turn: int) -> list[float]:
    """Run two jobs at once, on one core each, and return their wall times in seconds.

    A drift in the machine's speed then affects both alike. The jobs swap cores with each `turn`.
    """
    cores = sorted(os.sched_getaffinity(0))
    processes = [
        subprocess.Popen(
            ["taskset", "-c", str(cores[(turn + at) % 2]), sys.executable, "-c", ONE_RUN, sut],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
        )
        for at, (sut, environment) in enumerate(jobs)
    ]
    return [float(process.communicate()[0]) for process in processes]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        ours, release = dict(os.environ), install_release(Path(name))
        examples = shutil.copytree(ROOT / "example_suts", Path(name, "examples"))
        (examples / "c_fmu_aeb/conftest.py").unlink()
        for example in ("c_fmu_aeb", "c_library", "cpp_program"):
            subprocess.run(
                ["make", "-sC", examples / example, f"PYTHON={sys.executable}"], check=True
            )
        pairs = {
            f"{title} against the twin": ((sut, ours), (TWIN, ours))
            for title, sut in AGAINST_THE_TWIN.items()
        } | {
            f"{title} against release 0.1.0": ((sut, ours), (sut, release))
            for title, sut in AGAINST_THE_RELEASE.items()
        }
        for title, jobs in pairs.items():
            rounds = [side_by_side(jobs, examples, turn) for turn in range(ROUNDS)]
            ratios = [first / second for first, second in rounds]
            print(
                f"{title}: {median(first for first, _ in rounds):.1f} s, {median(ratios):.2f} of "
                f"the time ({min(ratios):.2f} to {max(ratios):.2f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
