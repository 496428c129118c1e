"""Whole pytest runs, each in a process of its own."""

import json
import signal
import socket
import subprocess
import sys

import pytest

from scenario_protocol import load_results

PROTOCOL = """
name = "small"
time_step = 0.05

[[scenario]]
name = "near"
layout = "longitudinal"
ladder = "ego_speed"
fixed = { pre_crash_time = 2 }
steps = { ego_speed = [5, 6, 7] }

[[scenario]]
name = "far"
layout = "longitudinal"
fixed = { pre_crash_time = 2 }
steps = { ego_speed = [8, 9] }
"""
CARLA = ["--scenario-protocol=small.toml", "--scenario-backend=carla"]
LOOSE_GATE = "--scenario-gate=crash_ratio<=1"


@pytest.fixture
def project(pytester):
    pytester.makefile(".toml", small=PROTOCOL)
    return pytester


def arguments(*servers, sut="ref-aeb"):
    return [*CARLA, f"--scenario-sut={sut}", *(f"--scenario-carla-server={s}" for s in servers)]


def launch(project, *words):
    return project.runpytest_subprocess(*words, timeout=120)


def outcomes(project):
    return list(load_results(project.path / "out").cases["outcome"])


def test_ini_settings_the_hook_progress_and_judged_steps(project, standin):
    project.makeini(
        f"""
        [pytest]
        scenario_backend = carla
        scenario_carla_servers = {standin.address}
        scenario_carla_drive = pedals
        scenario_carla_timeout = 30
        scenario_carla_blueprints = ego=vehicle.tesla.model3
        """
    )
    project.makeconftest(
        """
        import carla
        from scenario_protocol.pytest_plugin import progress

        progress.FIRST_AFTER = 0

        def pytest_scenario_carla_spawned(world, ego, controller):
            with open("spawned.txt", "a") as log:
                print(ego.type_id, type(controller).__name__, file=log)
            recipe = world.get_blueprint_library().find("sensor.camera.rgb")
            camera = world.spawn_actor(recipe, carla.Transform(), attach_to=ego)
            camera.listen(print)
            return [camera]
        """
    )
    result = launch(project, CARLA[0], "--scenario-sut=ref-none", "--scenario-results=out")
    result.assert_outcomes(xfailed=3, skipped=2)
    result.stdout.fnmatch_lines(["*1 of 5 cases done, about * left"])
    # Three steps beside their passive references, two control runs a speed, and three reruns.
    report = standin.report()
    assert len(report["drives"]) == 3 * 2 + 5 * 2 + 3
    spawned = (project.path / "spawned.txt").read_text().splitlines()
    assert spawned == ["vehicle.tesla.model3 ReferenceController"] * (3 + 5 * 2 + 3)
    assert report["actors"] == []
    assert report["restored"]
    assert load_results(project.path / "out").provenance["backend"]["drive"] == "pedals"


@pytest.mark.parametrize("mishap", ["die", "freeze"])
@pytest.mark.thorough("freeze")
def test_a_lost_server_fails_the_rest_at_once_and_the_run_resumes(project, standin, mishap):
    from carla_backend.standin.handle import StandIn

    # Each step takes four drives, and the first two a rerun. The server goes in the last step.
    standin.configure(mishap=[mishap, 4 * 4 + 2 + 1, 30])
    common = ["--scenario-results=out", LOOSE_GATE]
    result = launch(project, *arguments(standin.address), "--scenario-carla-timeout=2", *common)
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines([f"*CARLA server at {standin.address} stopped answering*"])
    assert outcomes(project) == ["avoided"] * 4 + ["error"]
    summary = json.loads((project.path / "out" / "summary.json").read_text())
    assert "passed" not in [gate["status"] for gate in summary["gates"]]

    with StandIn() as restarted:
        result = launch(project, *arguments(restarted.address), "--scenario-resume", *common)
        # The last step and its rerun, after four that confirm what is reused.
        assert len(restarted.report()["drives"]) == 4 + 4 + 1
    assert result.ret == pytest.ExitCode.OK
    assert outcomes(project) == ["avoided"] * 5


def test_a_silent_server_is_asked_once(project):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        result = launch(project, *arguments(address), "--scenario-carla-timeout=0.3", LOOSE_GATE)
        silent.setblocking(False)
        with silent.accept()[0] as connection:
            assert connection.recv(1 << 16).count(b"version") == 1
        with pytest.raises(BlockingIOError):
            silent.accept()
    result.assert_outcomes(failed=5 + 1)
    failures = result.stdout.str().partition("short test summary")[0]
    assert failures.count(f"no CARLA server answers at {address} within 0.3 s") >= 1


@pytest.mark.parametrize(
    "slow",
    [
        ["spawn_actor", 1],
        ["load_new_episode", 1],
        ["spawn_actor", 4],
        ["tick_cue", 100],
        ["start_recorder", 1],
    ],
    ids=["measuring", "loading", "spawning", "driving", "recording"],
)
@pytest.mark.thorough("loading", "spawning", "recording")
def test_ctrl_c_leaves_the_server_as_it_was(project, standin, slow):
    standin.configure(slow=[*slow, 0.3])
    command = [sys.executable, "-m", "pytest", *arguments(standin.address), LOOSE_GATE]
    command.append("--scenario-carla-record=/recordings")
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        # A shell starts background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        standin.wait_for_slow_call()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == pytest.ExitCode.INTERRUPTED
    report = standin.report()
    assert report["actors"] == []
    assert report["restored"]
    assert not report["recording"]


@pytest.mark.thorough
def test_each_worker_gets_a_server_of_its_own(project, standin, monkeypatch):
    from carla_backend.standin.handle import StandIn

    monkeypatch.delenv("PYTEST_XDIST_AUTO_NUM_WORKERS", raising=False)
    with StandIn() as second:
        result = launch(project, *arguments(standin.address, second.address), "-n", "auto")
        reports = standin.report(), second.report()
    result.assert_outcomes(passed=5)
    # Each step takes four drives, and each worker reruns its first two.
    assert sorted(len(report["drives"]) for report in reports) == [2 * 4 + 2, 3 * 4 + 2]
    assert all(report["restored"] for report in reports)


def test_more_workers_than_servers_are_refused(project, standin):
    result = launch(project, *arguments(standin.address), "-n2")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stdout.fnmatch_lines(["*each of the 2 workers needs a CARLA server of its own*"])
    assert standin.report()["calls"] == {"standin_report": 1}


def test_two_names_for_one_server_are_refused(standin):
    from scenario_protocol import ScenarioError
    from scenario_protocol_carla.addresses import server_for

    with pytest.raises(ScenarioError, match="are the same CARLA server"):
        server_for([standin.address, f"localhost:{standin.port}"], seat=0, workers=2)


@pytest.mark.thorough
def test_a_worker_that_replaces_a_crashed_one_takes_over_its_server(project, standin):
    project.makeconftest(
        """
        import os, pathlib

        def pytest_scenario_carla_spawned():
            if not (marker := pathlib.Path("crashed")).exists():
                marker.touch()
                os._exit(1)
        """
    )
    result = launch(project, *arguments(standin.address), "-n1", "-k", "far")
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    assert result.parseoutcomes()["passed"] >= 1
    assert standin.report()["actors"] == []


def test_without_the_package_there_is_one_message(project, standin):
    project.makeconftest("import sys\nsys.modules['carla'] = None")
    result = launch(project, *arguments(standin.address))
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert result.stderr.str().count("pip install 'pytest-scenario-protocol[carla]'") == 1


def test_a_carla_option_without_the_backend_is_refused(project, standin):
    words = [word for word in arguments(standin.address) if word != CARLA[1]]
    result = launch(project, *words)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*--scenario-carla-server does nothing without*"])
