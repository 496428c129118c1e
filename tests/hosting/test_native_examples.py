"""The examples in C++ and C, built and run as their users would."""

import shutil
import subprocess

import pytest

from hosting.hosting_support import TwinAeb, assert_same_cases, ladder
from scenario_protocol import Sut, load_results, process_sut, run
from support import ROOT, only_on_linux

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("make", "cc", "c++"))), reason="needs make, and C and C++ compilers"
)


def built(example, folder):
    shutil.copytree(ROOT / "example_suts" / example, folder, ignore=shutil.ignore_patterns("build"))
    subprocess.run(["make"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("example", ["cpp_program", "c_library"])
@pytest.mark.thorough("c_library")
def test_it_gives_the_table_of_its_python_twin(example, pytester, monkeypatch):
    monkeypatch.chdir(built(example, pytester.path / "with a space"))
    options = "--scenario-results=out", "--scenario-time-step=0.05", "-k", "night"
    assert pytester.runpytest("--scenario-protocol", *options).ret == 0
    twin = run(
        "critical-traffic", Sut("twin", TwinAeb), time_step=0.05, results="twin", select="night"
    )
    assert {"avoided", "mitigated"} <= set(twin.cases.outcome)
    assert_same_cases(load_results("out"), load_results("twin"))


@only_on_linux
def test_a_rebuild_is_not_resumed_even_behind_a_script(tmp_path):
    folder = built("cpp_program", tmp_path / "example")
    sut = process_sut(["sh", "-c", "build/aeb; exit $?"], cwd=folder, version="1")

    def resumed():
        return run(ladder(), sut, results=tmp_path / "out", resume=True)

    assert [len(resumed().reused) for _ in range(2)] == [0, 6]
    source = folder / "aeb.hpp"
    source.write_text(source.read_text().replace("-9.0", "-5.0"))
    subprocess.run(["make", "--always-make", "CXXFLAGS="], cwd=folder, check=True)
    after = resumed()
    assert (after.reused, after.cases.peak_brake_demand.max()) == ([], 5)
