"""The package and the examples, installed and run outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from scenario_protocol.registry import FIRST_SUT
from support import ROOT, text_of

MAKEFILE = (ROOT / "Makefile").read_text("utf-8")


def install(source, target):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--no-build-isolation", f"--target={target}", source], check=True)


def run_with_only(pytester, monkeypatch, *folders):
    """-S keeps the editable install out, and the folders come before the other packages."""
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join([*map(str, folders), sysconfig.get_path("purelib")])
    )
    options = "--scenario-protocol", "--scenario-time-step=0.05"
    more = (
        "--scenario-weights=eu",
        "--scenario-html=page.html",
        "--scenario-realism",
        "-k",
        "not night",
    )
    return pytester.run(
        sys.executable,
        "-S",
        "-m",
        "pytest",
        *options,
        "--scenario-gate=day.crash_ratio <= 0.6",
        *more,
    )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """From a wheel that is built from the source distribution, as a release's is."""
    folder = tmp_path_factory.mktemp("release")
    build = [sys.executable, "-m", "build", "--no-isolation", f"--outdir={folder}", ROOT]
    subprocess.run(build, check=True, capture_output=True)
    install(next(folder.glob("*.whl")), folder / "site")
    return folder / "site"


def test_the_first_example_runs_from_a_wheel(installed, pytester, monkeypatch):
    pytester.makeconftest(FIRST_SUT)
    result = run_with_only(pytester, monkeypatch, installed)
    assert result.ret == 0
    assert "Scenario verdict PASSED: 1 gate held" in text_of(result)


@pytest.mark.thorough
def test_the_batch_example_installs_as_a_plugin(installed, pytester, monkeypatch, tmp_path):
    install(
        shutil.copytree(ROOT / "example_suts/batch_plugin", tmp_path / "source"), tmp_path / "site"
    )
    result = run_with_only(pytester, monkeypatch, installed, tmp_path / "site")
    assert result.ret == 0
    assert "- batch-aeb -" in text_of(result)


def test_the_demo_finds_that_the_camera_alone_sees_the_child_too_late(pytester):
    shutil.copytree(ROOT / "example_suts/python_aeb", pytester.path, dirs_exist_ok=True)
    recipe = re.search(r"pytest (--scenario-protocol=demo.*?) --scenario-html", MAKEFILE, re.DOTALL)
    result = pytester.runpytest(*recipe[1].replace("\\", "").split(), "--scenario-html=demo.html")
    assert result.ret == 0
    assert "camera-only crash in CPNCO night at 75 km/h: seen too late" in text_of(result)
    assert "&beside=radar-camera" in text_of(result)


@pytest.mark.thorough
def test_the_example_ranks_three_sensor_suites(pytester):
    shutil.copytree(ROOT / "example_suts/python_aeb", pytester.path, dirs_exist_ok=True)
    result = pytester.runpytest("--scenario-protocol", "--scenario-time-step=0.05", "-v")
    assert result.ret == 0
    result.stdout.fnmatch_lines(
        ["#1 lidar *", "#2 radar-camera *", "#3 camera-only *", "*2 gates held"]
    )
