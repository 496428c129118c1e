"""`scenario-protocol carla-check`."""

import re
import socket
from pathlib import Path

import pytest

from scenario_protocol.cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report():
    return Path("carla-check.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("drive", "tyres"),
    [("velocity", "stiff"), ("pedals", "soft"), ("pedals", "stiff"), ("velocity", "soft")],
)
@pytest.mark.thorough("soft", "pedals")
def test_a_sound_server(address, request, capsys, drive, tyres):
    if "standin" in request.fixturenames:
        request.getfixturevalue("standin").configure(tyres=tyres)
    assert main(["carla-check", "--server", address, "--drive", drive]) == 0
    output = capsys.readouterr().out
    assert re.search(rf"Server \S+ at {address}", output)
    assert re.search(r"^bicycle +vehicle\.\S+ +[\d.]+ x [\d.]+ x [\d.]+$", output, re.MULTILINE)
    assert re.search(r"^car-stop +avoided +avoided", output, re.MULTILINE)
    agrees = re.search(r"^car-hit +hit, ([\d.]+) km/h +hit, \1 km/h", output, re.MULTILINE)
    assert bool(agrees) == (drive == "velocity")
    assert len(re.findall(r" ok$", output, re.MULTILINE)) == 16
    assert output.endswith("No problems found.\n")
    assert report().startswith(output)
    assert "max_rpm" in report()


@pytest.mark.thorough
def test_it_goes_on_after_each_problem(standin, capsys):
    # Without pedals the ego coasts, and without a walker one case cannot start.
    standin.configure(missing=["walker.pedestrian.0001"], ignored=[2])
    options = "--drive", "pedals", "--record", "/nowhere"
    assert main(["carla-check", "--server", standin.address, *options]) == 1
    output = capsys.readouterr().out
    assert output.count("cannot write /nowhere/") == 1
    assert "Problem: the CARLA server has no blueprint for 'pedestrian'" in output
    assert re.search(r"^adult +error\nbicycle +avoided +hit", output, re.MULTILINE)
    assert "Problem: left alone at 130 km/h, the ego gets" in output
    assert "Problem: the ego does not follow its steering" in output
    assert standin.report()["restored"]


def test_one_cause_is_named_once(standin, capsys):
    standin.configure(ground=False)
    assert main(["carla-check", "--server", standin.address]) == 1
    assert capsys.readouterr().out.count("has fallen through") == 1
    assert report().count("has fallen through") > 5


def test_no_server(capsys):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["carla-check", "--server", address, "--timeout", "0.2"]) == 2
    assert f"no CARLA server answers at {address}" in capsys.readouterr().err
    assert "no CARLA server answers" in report()
