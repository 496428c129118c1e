import ctypes
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from fmu.fmu_probe import BRAKE, FREE, THREAT, fmpy, table, variable
from scenario_protocol import ScenarioError, Sut
from scenario_protocol_dask import dask_executor
from scenario_protocol_fmu import fmu_sut
from support import TtcAeb

ONCE = 'canBeInstantiatedOnlyOncePerProcess="true"'


def journalling(probe, path, **options):
    values = {"journal": str(probe.journal), **options.pop("values", {})}
    return fmu_sut(path, values=values, max_batch=1, **options)


@pytest.mark.parametrize("flags", ["", ONCE], ids=["interleaved", "alone"])
def test_state_in_static_variables_does_not_pass_between_cases(probe, flags):
    sut = fmu_sut(probe.fmu(flags=flags))
    assert (sut.max_batch == 1) == bool(flags)
    expected = table(probe.run(Sut("twin", TtcAeb)))
    assert list(expected.outcome) == ["avoided", "avoided", "mitigated"]
    assert_frame_equal(table(probe.run(sut)), expected, check_exact=True)


def test_an_fmu_with_further_libraries_runs_one_case_at_a_time(probe):
    beside = str(Path(probe.binary_name).with_name("libsolver.so.1"))
    assert fmu_sut(probe.fmu(files={beside: b""})).max_batch == 1
    assert fmu_sut(probe.fmu(files={"binaries/other/probe.dll": b""})).max_batch > 1
    assert fmu_sut(probe.fmu(flags=ONCE), max_batch=8).max_batch == 8


@pytest.mark.parametrize(
    ("declared", "given", "size"),
    [(None, None, 0.02), (0.005, None, 0.005), (0.1, None, 0.1), (0.1, 0.05, 0.05)],
)
def test_the_fmu_catches_up_in_equal_steps_and_never_runs_ahead(probe, declared, given, size):
    xml = f'<DefaultExperiment stepSize="{declared}"/>' if declared else ""
    path = probe.fmu(THREAT, BRAKE, variable("time", FREE), xml=xml)
    end_time = table(probe.run_one(journalling(probe, path, step_size=given))).end_time[0]

    steps = probe.calls("step")
    # A car that stands before the target is watched for 5 s more.
    last_call = end_time + 5 - 0.02
    assert [(each.time, each.step) for each in steps] == [
        (number * size, size) for number in range(math.floor(last_call / size + 1e-9))
    ]
    for each in steps:
        first_tick_at_its_end = math.ceil((each.time + size) / 0.02 - 1e-9) * 0.02
        assert each.slots[FREE] == pytest.approx(first_tick_at_its_end, abs=1e-12)
    assert [each.name for each in probe.calls() if each.name != "step"] == [
        "initialize",
        "terminate",
        "free",
    ]


@pytest.mark.parametrize(("declared", "size"), [(0.2, 0.02), (2, 0.02), (0.005, 0.005)])
def test_an_output_interval_does_not_become_the_cycle(probe, declared, size):
    flags = 'canHandleVariableCommunicationStepSize="true"'
    path = probe.fmu(flags=flags, xml=f'<DefaultExperiment stepSize="{declared}"/>')
    case = table(probe.run_one(journalling(probe, path))).iloc[0]
    assert {each.step for each in probe.calls("step")} == {size}
    # The time to collision passes 1.2 s at 0.3 s.
    assert 0.299 < case.brake_time < 0.321


@pytest.mark.parametrize("probe", [3], indirect=True)
def test_a_binary_input_is_set_or_ignored(probe):
    path = probe.fmu(THREAT, BRAKE, variable("map", FREE + 1, kind="Binary"))
    with pytest.raises(ScenarioError, match="map No signal is of type Binary"):
        fmu_sut(path)
    assert list(table(probe.run_one(fmu_sut(path, ignore=["map"]))).outcome) == ["avoided"]
    probe.run_one(journalling(probe, path, values={"map": b"\0\0\7"}))
    assert probe.calls("step")[0].slots[FREE + 1] == 3007


def test_an_fmu_that_needs_its_tool_runs_alone_and_says_so_when_it_fails(probe):
    sut = fmu_sut(probe.fmu(flags='needsExecutionTool="true"', edit=('="probe">', '="stale">')))
    assert sut.max_batch == 1
    (error,) = probe.run_one(sut).errors.values()
    assert "the tool that made it must be installed" in error


def test_a_slow_fmu_brakes_at_its_own_next_step_and_holds_its_command(probe):
    # The time to collision passes 1.2 s at 0.3 s.
    case = table(probe.run_one(fmu_sut(probe.fmu(), step_size=0.2))).iloc[0]
    assert case.brake_time == pytest.approx(0.4)
    assert case.min_distance == pytest.approx(15 - 0.4 * 10 - 10**2 / 18)


@pytest.mark.parametrize("probe", [3], indirect=True)
def test_a_fixed_internal_step_comes_first(probe):
    path = probe.fmu(
        flags='fixedInternalStepSize="0.04"', xml='<DefaultExperiment stepSize="0.1"/>'
    )
    probe.run_one(journalling(probe, path))
    assert {each.step for each in probe.calls("step")} == {0.04}
    with pytest.raises(ScenarioError, match=r"fixed step of 0\.04 s, and step_size is no multiple"):
        fmu_sut(path, step_size=0.01)


@pytest.mark.parametrize(
    ("status", "word", "ending"),
    [(2, "discard", ["free"]), (3, "error", ["free"]), (4, "fatal", [])],
)
def test_an_error_status_fails_the_case_with_the_fmus_words(probe, status, word, ending):
    sut = journalling(probe, probe.fmu(), values={"fail_at": 0.5, "status": status})
    results = probe.run_one(sut)
    assert list(results.cases.outcome) == ["error"]
    (error,) = results.errors.values()
    assert f"fmi{probe.version}DoStep failed with status {status} ({word})" in error
    assert "The FMU said: valve 7 is stuck" in error
    assert [each.name for each in probe.calls("terminate", "free")] == ending


@pytest.mark.parametrize("probe", [2], indirect=True)
def test_the_log_survives_another_use_of_fmpy_in_the_process(probe):
    sut = fmu_sut(probe.fmu(), values={"status": 3})
    probe.run_one(sut)
    other = fmpy.fmi2.fmi2CallbackFunctions(logger=fmpy.fmi2.fmi2CallbackLoggerTYPE(print))
    fmpy.logging.addLoggerProxy(ctypes.byref(other))
    (error,) = probe.run_one(sut).errors.values()
    assert "valve 7 is stuck" in error


def test_a_warning_is_printed_and_the_case_goes_on(probe, capsys):
    results = probe.run_one(fmu_sut(probe.fmu(), values={"status": 1}))
    assert list(table(results).outcome) == ["avoided"]
    assert "[WARNING] valve 7 is stuck" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"status": 3}, "ExitInitializationMode failed with status 3"),
        ({"status": -3}, "Terminate failed with status 3"),
        ({"level": -math.inf}, "its output for acceleration is -inf"),
    ],
)
def test_other_faults_fail_the_case(probe, values, cause):
    (error,) = probe.run_one(fmu_sut(probe.fmu(), values=values)).errors.values()
    assert cause in error


@pytest.mark.parametrize("probe", [3], indirect=True)
@pytest.mark.parametrize(("status", "cause"), [(-1, "asked to end"), (-2, "returned early")])
def test_an_unfinished_step_fails_the_case(probe, status, cause):
    (error,) = probe.run_one(fmu_sut(probe.fmu(), values={"status": status})).errors.values()
    assert f"fmi3DoStep {cause}" in error


def test_a_refused_instantiation_names_its_cause(probe):
    path = probe.fmu(edit=('="probe">', '="stale">'))
    (error,) = probe.run_one(fmu_sut(path)).errors.values()
    assert "could not be instantiated. The FMU said: wrong token" in error


def test_a_damaged_binary_fails_and_leaves_nothing_behind(probe, monkeypatch):
    (scratch := probe.folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    folder = Path.cwd()
    assert probe.run(fmu_sut(probe.fmu())).errors == {}
    errors = probe.run(fmu_sut(probe.fmu(files={probe.binary_name: b"no library"}))).errors
    assert len(errors) == 3
    assert all(f"{probe.binary_name} cannot be loaded" in each for each in errors.values())
    assert Path.cwd() == folder
    assert list(scratch.iterdir()) == []


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request, tmp_path_factory):
    if request.param == "dask":
        from dask_cluster.dask_processes import running_cluster

        with (
            running_cluster(tmp_path_factory.mktemp("cluster"), workers=1) as cluster,
            dask_executor(cluster.address) as made,
        ):
            yield made
    else:
        spawning = partial(ProcessPoolExecutor, mp_context=get_context("spawn"))
        with (ThreadPoolExecutor if request.param == "threads" else spawning)(2) as made:
            yield made


@pytest.mark.parametrize("probe", [2], indirect=True)
@pytest.mark.thorough("processes", "dask")
def test_an_executor_needs_no_file_and_gives_the_same_table(probe, executor):
    path = probe.fmu()
    suts = [fmu_sut(path, name=f"level{level}", values={"level": -level}) for level in (5, 7, 9)]
    path.unlink()
    results = probe.run(suts, executor=executor)
    assert list(results.cases.peak_brake_demand) == [5] * 3 + [7] * 3 + [9] * 3
    assert_frame_equal(table(results), table(probe.run(suts)), check_exact=True)
