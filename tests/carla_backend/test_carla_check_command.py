"""`scenario-protocol carla-check`."""

import re
import socket

from scenario_protocol.cli import main


def test_a_sound_server(address, capsys):
    assert main(["carla-check", "--server", address]) == 0
    output = capsys.readouterr().out
    assert re.search(rf"Server \S+ at {address}", output)
    assert re.search(r"^bicycle +vehicle\.\S+ +[\d.]+ x [\d.]+ x [\d.]+$", output, re.MULTILINE)
    assert re.search(r"^car-stop +avoided +avoided", output, re.MULTILINE)
    assert re.search(r"^car-hit +hit, ([\d.]+) km/h +hit, \1 km/h", output, re.MULTILINE)
    assert output.endswith("No problems found.\n")


def test_problems_are_listed(standin, capsys):
    standin.configure(missing=["walker.pedestrian.0009"], ground=False)
    assert main(["carla-check", "--server", standin.address]) == 1
    output = capsys.readouterr().out
    assert "Problem: the CARLA server has no blueprint for 'child'" in output
    assert output.count("has fallen through") == 1
    assert standin.report()["restored"]


def test_no_server(capsys):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["carla-check", "--server", address, "--timeout", "0.2"]) == 2
    assert f"no CARLA server answers at {address}" in capsys.readouterr().err
