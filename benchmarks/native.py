"""What a process of its own costs: the examples on `critical-traffic`. Needs make and C++."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from release import ROOT, install_release

ROUNDS = 5
# Prints the wall time of one run, without Python's start-up.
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
SUTS = {
    "the Python twin": "Sut('twin', TwinAeb)",
    "the twin, isolated": "Sut('twin', TwinAeb, isolate=True)",
    "the C library": "__import__('conftest').pytest_scenario_suts()",
    "the C++ program": "scenario_protocol.process_sut('cpp_program/build/aeb')",
    "FMI 2": "fmu_sut('c_fmu_aeb/aeb-fmi2.fmu')",
    "FMI 3": "fmu_sut('c_fmu_aeb/aeb-fmi3.fmu')",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        release = install_release(Path(name))
        examples = shutil.copytree(ROOT / "example_suts", Path(name, "examples"))
        (examples / "c_fmu_aeb/conftest.py").unlink()
        for each in ("c_fmu_aeb", "c_library", "cpp_program"):
            subprocess.run(["make", "-sC", examples / each, f"PYTHON={sys.executable}"], check=True)
        jobs = {title: (sut, dict(os.environ)) for title, sut in SUTS.items()}
        jobs |= {
            f"{title} in release 0.1.0": (SUTS[title], release) for title in ("FMI 2", "FMI 3")
        }
        seconds: dict[str, list[float]] = {title: [] for title in jobs}
        for _ in range(ROUNDS):
            for title, (sut, environment) in jobs.items():
                command = [sys.executable, "-c", ONE_RUN, sut]
                printed = subprocess.check_output(command, cwd=examples, env=environment)
                seconds[title].append(float(printed))
    for title, times in seconds.items():
        ratio = min(times) / min(seconds["the Python twin"])
        print(f"{title}: {min(times):.1f} to {max(times):.1f} s; at best {ratio:.1f} of the twin's")


if __name__ == "__main__":
    main()
