"""init, list, show, validate, schema, draw and advise."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from scenario_protocol.cli import main
from support import ROOT, SMALL


def test_init_gives_a_project_that_passes(command, pytester):
    assert command("init")[0] == 0
    result = pytester.runpytest(Path.cwd(), "--scenario-protocol", "--scenario-time-step=0.05")
    assert result.ret == 0
    result.stdout.fnmatch_lines(["Scenario verdict PASSED: 2 gates held"])


def test_init_overwrites_and_shadows_nothing(command):
    Path("conftest.py").write_text("# mine")
    Path("pyproject.toml").write_text("[tool.pytest.ini_options]")
    _, output = command("init")
    assert sorted(path.read_text() for path in Path().iterdir()) == [
        "# mine",
        "[tool.pytest.ini_options]",
    ]
    assert "def pytest_scenario_suts" in output
    assert 'scenario_gates = ["' in output


def test_list_and_show(command):
    command("init")
    assert "Registered SuTs: my-aeb" in command("list")[1]
    assert "26 scenarios, 257 scored steps, 38 pre-tests" in command("show", "critical-traffic")[1]
    assert (
        "Tire[constant-v045-night] ego_speed_kph = 45, night"
        in command("show", "critical-traffic", "tire")[1]
    )
    assert "angle_deg Between the two headings" in command("show", "crossing")[1]


def test_validate(command):
    Path("good.toml").write_text(SMALL)
    Path("bad.toml").write_text('gates = "crash_rate < 1"' + SMALL)
    status, output = command("validate", "good.toml", ROOT / "protocols/weights/eu.toml")
    assert (status, "4 scored steps" in output, "valid weights" in output) == (0, True, True)
    assert "good.toml: a valid protocol" in command("validate", "bad.toml", "good.toml")[1]
    status, output = command("validate", "bad.toml")
    assert (status, output.startswith(f"error: {Path('bad.toml').absolute()}")) == (2, True)
    assert "Did you mean 'crash_ratio'?" in output


@pytest.mark.parametrize(("kind", "files"), [("protocol", "*.toml"), ("weights", "weights/*.toml")])
def test_the_schema_accepts_the_bundled_files_and_rejects_a_typo(capsys, kind, files):
    main(["schema", kind])
    validator = jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out))
    documents = [
        tomllib.loads(path.read_text("utf-8")) for path in (ROOT / "protocols").glob(files)
    ]
    assert documents
    for document in documents:
        validator.validate(document)
        assert not validator.is_valid(document | {"time_stepp": 1})


def test_draw(command):
    assert command("draw", "false-activation", "all.svg")[0] == 0
    assert Path("all.svg").read_text("utf-8").count('id="axes_') == 7


@pytest.mark.parametrize(
    ("answers", "advice"),
    [
        ("n", "constant"),
        ("yy", "adaptive"),
        ("ynyy", "your own"),
        ("ynyn", "synchronized"),
        ("ynnn", "constant"),
    ],
)
def test_advise_by_flags_and_by_prompts(command, monkeypatch, answers, advice):
    flags = [
        f"--{name}={'yes' if answer == 'y' else 'no'}"
        for name, answer in zip(
            ("reacts", "challenge", "realistic", "model"), answers, strict=False
        )
    ]
    assert command("advise", *flags)[1].startswith(f"Parametrization: {advice} ")
    typed = iter(["perhaps", *answers])
    monkeypatch.setattr("builtins.input", lambda prompt: next(typed))
    assert command("advise")[1].startswith(f"Parametrization: {advice} ")
