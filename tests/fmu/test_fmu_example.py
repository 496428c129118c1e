import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from fmu.fmu_probe import PROTOCOL, table
from scenario_protocol import load_results, run
from scenario_protocol_fmu import fmu_sut

EXAMPLE = Path(__file__).parents[2] / "example_suts" / "c_fmu_aeb"


@pytest.fixture(scope="module")
def built(c_compiler, tmp_path_factory):
    if shutil.which("make") is None:
        pytest.skip("needs make")
    folder = tmp_path_factory.mktemp("example") / "with a space"
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("*.fmu", "build"))
    subprocess.run(["make", f"PYTHON={sys.executable}"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["aeb-fmi2.fmu", "aeb-fmi3.fmu"])
def test_the_fmus_are_valid(built, name):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(built / name)) == []


@pytest.mark.thorough
def test_both_fmus_give_the_table_of_their_python_twin(built, pytester, monkeypatch):
    monkeypatch.chdir(built)
    options = "--scenario-results=out", "-k", "night and (CCRm or CPNCO)"
    assert pytester.runpytest_subprocess("--scenario-protocol", *options).ret == 0

    cases = load_results("out").cases
    twin, fmi2, fmi3 = (
        cases[cases.sut == name].drop(columns=["sut", "item"]).reset_index(drop=True)
        for name in ("twin", "aeb-fmi2", "aeb-fmi3")
    )
    assert {"avoided", "mitigated"} <= set(twin.outcome)
    assert (twin.warning_time < twin.brake_time).any()
    assert_frame_equal(fmi2, twin, check_exact=True)
    assert_frame_equal(fmi3, twin, check_exact=True)


def test_a_parameter_changes_the_result(built, tmp_path):
    (protocol := tmp_path / "small.toml").write_text(PROTOCOL)
    gentle = fmu_sut(built / "aeb-fmi3.fmu", values={"full_braking_ttc": 0})
    assert table(run(protocol, gentle)).peak_brake_demand.max() == 4
    assert table(run(protocol, fmu_sut(built / "aeb-fmi3.fmu"))).peak_brake_demand.max() == 9
