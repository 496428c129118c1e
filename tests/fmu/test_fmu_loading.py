import re
import sys

import pytest

from fmu.fmu_probe import ARRAYS, BRAKE, FLAG, FREE, OUTPUT, THREAT, TTC, variable
from scenario_protocol import ScenarioError
from scenario_protocol_fmu import fmu_sut

SPEED = variable("Spd", FREE)


def assert_refused(path, cause, **options):
    with pytest.raises(ScenarioError, match=f"(?s)^{re.escape(str(path))}: .*{re.escape(cause)}"):
        fmu_sut(path, **options)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ([BRAKE, variable("EgoSpeed", FREE)], "EgoSpeed Did you mean 'ego_speed'?"),
        ([BRAKE, variable("BrakeOn", FLAG, "output")], "These outputs are not connected"),
        ([BRAKE, variable("View.base.lo", FREE, kind="Integer")], "OSI message 'View', as an OSMP"),
        ([THREAT], "needs an output for acceleration or deceleration"),
        ([BRAKE, variable("deceleration", FLAG, "output")], "compete: acceleration, deceleration"),
        ([BRAKE, variable("ego_speed", FREE, kind="Integer")], "which cannot carry ego_speed"),
        ([BRAKE, variable("object_kind", FREE, kind="Enumeration")], "is of type Enumeration"),
        ([BRAKE, variable("ego_speed", FREE, unit="m")], "'ego_speed' is in 'm', but the units"),
        ([variable("acceleration", OUTPUT, "output", unit="bar")], "'acceleration' is in 'bar'"),
        ([BRAKE, variable("ego_speed[2]", FREE)], "ego_speed is a single value"),
        ([BRAKE, variable("object_ttc", TTC, max="1,5")], "the min or max of 'object_ttc'"),
    ],
)
def test_variables_that_do_not_fit_are_named(probe, variables, cause):
    assert_refused(probe.fmu(*variables), cause)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variables": {"spd": "ego_speed"}}, "has no variable 'spd'. Did you mean 'Spd'?"),
        ({"variables": {"Spd": "ego_sped"}}, "cannot carry 'ego_sped'. Did you mean 'ego_speed'?"),
        ({"variables": {"Spd": "acceleration"}}, "The input signals are: time, ego_speed"),
        ({"variables": {"Spd": "object_x[0]"}}, "cannot carry 'object_x[0]'"),
        ({"variables": {"Spd": "ego_speed in knots"}}, "cannot be in 'knots'"),
        ({"variables": {"level": "ego_speed"}}, "`variables` is for inputs and outputs"),
        ({"variables": {"Spd": "ego_speed"}, "values": {"Spd": 1}}, "'Spd' is given twice"),
        ({"values": {"acceleration": 1}}, "`values` is for parameters and inputs"),
        ({"values": {"status": 1.5}}, "unlike 1.5"),
        ({"values": {"status": 2**31}}, "unlike 2147483648"),
        ({"values": {"fail_at": -1}}, "from 0 to inf, unlike -1"),
        ({"values": {"always": "false"}}, "is of type Boolean, unlike 'false'"),
        ({"ignore": ["*"]}, "These inputs are not connected"),
        ({"values": {"Spd": 1}, "step_size": 0}, "has a step size of 0 s"),
        ({"values": {"Spd": 1}, "step_size": 10}, "has a step size of 10 s"),
    ],
)
def test_a_mistake_in_the_call_is_named(probe, options, cause):
    assert_refused(probe.fmu(BRAKE, SPEED), cause, **options)


def test_a_stated_unit_cannot_contradict_the_declared_one(probe):
    path = probe.fmu(BRAKE, variable("Spd", FREE, unit="m/s"))
    assert_refused(path, "declared in 'm/s', not in 'km/h'", variables={"Spd": "ego_speed in km/h"})


@pytest.mark.parametrize("probe", [3], indirect=True)
def test_an_array_needs_as_many_values_as_it_has(probe):
    path = probe.fmu(BRAKE, variable("Table", ARRAYS, size=3))
    assert_refused(path, "takes 3 values, not 2", values={"Table": [1, 2]})
    assert_refused(path, "ego_speed is a single value", variables={"Table": "ego_speed"})


def test_an_alias_is_not_left_over(probe):
    path = probe.fmu(THREAT, BRAKE, variable("controller.out", OUTPUT, "output"))
    assert list(probe.run_one(fmu_sut(path)).cases.outcome) == ["avoided"]


def test_a_missing_binary_names_those_that_there_are(probe):
    path = probe.fmu(files={probe.binary_name: None, "binaries/other/probe.dll": b""})
    assert_refused(path, f"this platform ({probe.binary_name}). It has: binaries/other/probe.dll")


def test_an_fmu_with_only_sources_is_told_how_to_compile(probe):
    path = probe.fmu(files={probe.binary_name: None, "sources/probe.c": ""})
    assert_refused(path, "It has: none. Build one from its sources with: fmpy compile")


@pytest.mark.parametrize("probe", [3], indirect=True)
def test_an_osi_input_cannot_be_ignored(probe):
    path = probe.fmu(BRAKE, variable("OSMPSensorViewIn", FREE, kind="Binary"))
    assert_refused(path, "OSI message 'OSMPSensorViewIn'", ignore=["*"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"edit": ("CoSimulation", "ModelExchange")}, "export it for co-simulation"),
        ({"edit": ("</ModelVariables>", "")}, "is not a readable FMU: Opening and ending tag"),
        ({"files": {"modelDescription.xml": None}}, "has no modelDescription.xml"),
        ({"files": {"resources\\table.csv": ""}}, "has backslashes in its paths"),
        ({"files": {"../beside.so": ""}}, "has paths that lead out of the archive"),
        ({"xml": '<DefaultExperiment stepSize="0,01"/>'}, "'0,01'"),
    ],
)
def test_an_unusable_archive_is_refused(probe, change, cause):
    assert_refused(probe.fmu(**change), cause)


def test_a_file_that_is_no_fmu_is_refused(tmp_path):
    assert_refused(tmp_path / "aeb.fmu", "cannot be read: No such file")
    (tmp_path / "aeb.fmu").write_text("a pointer to large file storage")
    assert_refused(tmp_path / "aeb.fmu", "is not a readable FMU: File is not a zip file")


def test_without_fmpy_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    assert_refused(tmp_path / "aeb.fmu", "pip install 'pytest-scenario-protocol[fmu]'")


def test_resuming_notices_every_change_but_no_repacking(probe):
    def resume(path, **options):
        return probe.run_one(fmu_sut(path, **options), results=probe.folder / "out", resume=True)

    assert [len(resume(path).reused) for path in [probe.fmu()] * 2] == [0, 1]
    assert resume(probe.fmu(files={"binaries/": ""})).errors == {}
    for options in ({"values": {"level": -8}}, {"variables": {"object_ttc": "object_headway"}}):
        with pytest.raises(ScenarioError, match="source hash: was"):
            resume(probe.fmu(), **options)
    for files in ({probe.binary_name: probe.binary + b"\0"}, {"resources/table.csv": "1"}):
        with pytest.raises(ScenarioError, match="version: was"):
            resume(probe.fmu(files=files))
    with pytest.raises(ScenarioError, match="version: was"):
        resume(probe.fmu(), step_size=0.04)


@pytest.mark.parametrize("probe", [2], indirect=True)
def test_the_option_takes_an_fmu(probe, pytester):
    options = f"--scenario-protocol={probe.protocol}", "--scenario-sut=aeb.fmu"
    probe.fmu().replace(pytester.path / "aeb.fmu")
    result = pytester.runpytest_subprocess(*options, "-v")
    result.assert_outcomes(passed=2, xfailed=1)
    result.stdout.fnmatch_lines(["*small::aeb::rear*"])

    probe.fmu(BRAKE, SPEED).replace(pytester.path / "aeb.fmu")
    result = pytester.runpytest_subprocess(*options)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*aeb.fmu: not all variables*", "*inputs are not*", "  Spd*"])
