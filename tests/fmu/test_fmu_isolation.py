"""FMUs that would harm the run, each other or their own later cases."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from fmu.fmu_probe import BRAKE, FREE, THREAT, Probe, compile_probe, table, variable
from scenario_protocol import run
from scenario_protocol_fmu import fmu_sut
from support import only_on_linux, protocol

# As OpenModelica's runtime does, on each load.
LEAKS_A_KEY = """
#include <pthread.h>
#include <stdlib.h>
__attribute__((constructor)) static void leak(void) {
    pthread_key_t key;
    if (pthread_key_create(&key, NULL)) abort();
}
"""
# As protobuf does, when a second copy of a library registers the same messages.
REGISTRY = "void abort(void); void enrol(void) { static int count; if (count++) abort(); }"
ENROLS = "void enrol(void); __attribute__((constructor)) static void start(void) { enrol(); }"

PYTHON_AEB = """
import calibration
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Aeb(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.object_ttc, self.deceleration = 100.0, 0.0
        self.register_variable(Real("object_ttc", causality=Fmi2Causality.input))
        self.register_variable(Real("deceleration", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        if self.object_ttc < calibration.THRESHOLD:
            self.deceleration = 9.0
        return True
"""


def probe_with(source, folder, *arguments):
    (folder / "more.c").write_text(source)
    return Probe(2, compile_probe(folder, folder / "more.c", *arguments), folder)


def test_an_fmu_that_leaks_a_thread_key_on_each_load_gets_through_2100_cases(c_compiler, tmp_path):
    speeds = np.linspace(30, 40, 2100)
    sweep = {"fixed": {"pre_crash_time": 1.0}, "sweep": {"ego_speed": speeds.tolist()}}
    sut = fmu_sut(probe_with(LEAKS_A_KEY, tmp_path, "-pthread").fmu())
    cases = table(run(protocol(sweep, time_step=0.25), sut))
    # It brakes at 9 m/s² from the start, one second's travel from the target.
    assert cases.impact_speed.to_numpy() == pytest.approx(np.sqrt(speeds**2 - 18 * speeds), 0.01)


def test_an_fmu_whose_system_library_takes_it_only_once(c_compiler, tmp_path):
    (tmp_path / "registry.c").write_text(REGISTRY)
    build = ["cc", "-shared", "-fPIC", "registry.c", "-o", "libregistry.so"]
    subprocess.run(build, cwd=tmp_path, check=True)
    probe = probe_with(ENROLS, tmp_path, f"-L{tmp_path}", f"-Wl,-rpath,{tmp_path}", "-lregistry")
    assert list(table(probe.run(fmu_sut(probe.fmu()))).outcome) == ["avoided"] * 2 + ["mitigated"]
    errors = probe.run(fmu_sut(probe.fmu(), max_batch=8)).errors
    assert errors
    assert all("SIGABRT" in each and "lower max_batch" in each for each in errors.values())


@pytest.mark.parametrize("probe", [3], indirect=True)
@pytest.mark.parametrize(("status", "cause"), [(-4, "SIGSEGV"), (-5, "time limit of 1 s")])
def test_a_crash_or_a_hang_fails_its_own_item(probe, status, cause):
    path = probe.fmu(THREAT, BRAKE, variable("ego_speed", FREE))
    results = probe.run(fmu_sut(path, values={"status": status, "fail_at": 0.2}), call_timeout=1)
    assert list(results.cases.outcome) == ["avoided", "avoided", "error"]
    (error,) = results.errors.values()
    assert cause in error
    assert error.endswith("Its last output:\nvalve 7 is stuck")


@only_on_linux
def test_a_python_fmu_runs_its_own_code_whatever_was_loaded_before(tmp_path, monkeypatch):
    pytest.importorskip("pythonfmu")
    suts = []
    for name, threshold in (("good", 1.6), ("broken", 0.0)):
        (folder := tmp_path / name).mkdir()
        (folder / "aeb.py").write_text(PYTHON_AEB)
        (folder / "calibration.py").write_text(f"THRESHOLD = {threshold}")
        build = [sys.executable, "-m", "pythonfmu", "build", "-f", "aeb.py", "calibration.py"]
        subprocess.run(build, cwd=folder, check=True)
        suts.append(fmu_sut(folder / "Aeb.fmu", name=name))
    # As if the tests had imported the source that the good one was built from.
    monkeypatch.setitem(sys.modules, "calibration", SimpleNamespace(THRESHOLD=1.6))
    results = run(protocol({"sweep": {"ego_speed": [6, 8, 11]}}, time_step=0.05), suts)
    assert list(table(results).collided) == [False] * 3 + [True] * 3
