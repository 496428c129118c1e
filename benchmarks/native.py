"""Measures what it costs to run a controller in a process of its own, on `critical-traffic`.

Each native example is compared with its twin in Python. The script needs Linux, two cores, make and
a C++ compiler.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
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
NATIVE = {
    "the twin, isolated": "Sut('twin', TwinAeb, isolate=True)",
    "the C library": "__import__('conftest').pytest_scenario_suts()",
    "the C++ program": "scenario_protocol.process_sut('cpp_program/build/aeb')",
    **{f"FMI {version}": f"fmu_sut('c_fmu_aeb/aeb-fmi{version}.fmu')" for version in (2, 3)},
}
"""Each SuT is a Python expression that makes it."""


def side_by_side(suts: tuple[str, str], folder: Path, turn: int) -> list[float]:
    """Run two SuTs at once, on one core each, and return their wall times in seconds.

    A drift in the machine's speed then affects both alike. The SuTs swap cores with each `turn`.
    """
    cores = sorted(os.sched_getaffinity(0))
    processes = [
        subprocess.Popen(
            ["taskset", "-c", str(cores[(turn + at) % 2]), sys.executable, "-c", ONE_RUN, sut],
            cwd=folder,
            stdout=subprocess.PIPE,
        )
        for at, sut in enumerate(suts)
    ]
    return [float(process.communicate()[0]) for process in processes]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        examples = shutil.copytree(ROOT / "example_suts", Path(name, "examples"))
        (examples / "c_fmu_aeb/conftest.py").unlink()
        for example in ("c_fmu_aeb", "c_library", "cpp_program"):
            subprocess.run(
                ["make", "-sC", examples / example, f"PYTHON={sys.executable}"], check=True
            )
        for title, sut in NATIVE.items():
            rounds = [side_by_side((sut, TWIN), examples, turn) for turn in range(ROUNDS)]
            ratios = [first / second for first, second in rounds]
            print(
                f"{title}: {median(first for first, _ in rounds):.1f} s, {median(ratios):.2f} of "
                f"the twin's time ({min(ratios):.2f} to {max(ratios):.2f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
