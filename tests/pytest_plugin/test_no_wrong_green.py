"""However a failing run is selected, configured, interrupted, resumed and reported, it fails."""

import json
import random
from pathlib import Path

import pytest

from scenario_protocol.cli import main
from support import CONFTEST, SMALL, text_of

# Each makes the run fail on its fast steps, once AEB_TTC has dropped from 3 s to 1.2 s.
RULES = {
    "gate": {
        "option": "--scenario-gate=crash_ratio<=0",
        "ini": "scenario_gates = crash_ratio <= 0",
    },
    "strict": {"option": "--scenario-strict", "ini": "scenario_strict = true"},
    "baseline": {"option": "--scenario-baseline=kept.toml", "ini": "scenario_baseline = kept.toml"},
    "default baseline": {},
    "requirement": {"protocol": "require = [{ no_contact = true }]"},
    "protocol's gate": {"protocol": 'gates = ["motorway.frequency_score >= 1"]'},
}
PLACES = [
    "command line",
    "addopts",
    "environment",
    "ini",
    "misspelt",
    "other section",
    "ignored file",
]
SELECTIONS = [
    [],
    ["-k", "slow"],
    ["-k", "nothing"],
    ["-m", "not scenario"],
    ["--deselect=small::aeb::fast"],
    ["small::aeb::slow"],
    ["--lf"],
    ["--sw"],
    ["--splits=2", "--group=1"],
    ["--scenario-sut=aeb", "-k", "v10ms"],
]
INTERRUPTIONS = {
    "none": "pass",
    "exit with 0": "pytest.exit('enough', 0)",
    "skip": "pytest.skip('later')",
    "stop": "item.session.shouldstop = 'enough'; pytest.skip('later')",
    "keyboard": "raise KeyboardInterrupt",
}
INTERRUPTING = """
import pytest

def pytest_runtest_setup(item):
    if "fast" in item.name and "INTERRUPT" in os.environ:
        {}
"""
REPORTS = [
    "--scenario-results=out",
    "--scenario-html=page.html",
    "--scenario-markdown=pr.md",
    "--json-report",
]


def configure(pytester, monkeypatch, rule, place):
    """Gives the arguments for the command line."""
    option, line = rule.get("option"), rule.get("ini")
    ini = "[pytest]\nscenario_protocols = small.toml\n"
    if option and place == "environment":
        monkeypatch.setenv("PYTEST_ADDOPTS", option)
    if option and place == "ignored file":
        pytester.makefile(".cfg", setup=f"[tool:pytest]\n{line}")
    additions = {
        "addopts": f"addopts = {option}",
        "ini": line,
        "misspelt": str(line).replace("_", "-", 1),
        "other section": f"[tool:pytest]\n{line}",
    }
    pytester.makeini(ini + additions.get(place, "") if option else ini)
    return [option] if option and place == "command line" else []


@pytest.mark.parametrize("round_", ["first", "second", *(f"further {n}" for n in range(8))])
@pytest.mark.parametrize("name", RULES)
@pytest.mark.thorough("further")
def test_a_failing_run_never_passes_in_ci(project, pytester, monkeypatch, capsys, name, round_):
    draw = random.Random(f"{name} {round_}")
    interruption = draw.choice(list(INTERRUPTIONS))
    pytester.makefile(".toml", small=RULES[name].get("protocol", "") + SMALL.replace("0.05", "0.2"))
    pytester.makeconftest(CONFTEST + INTERRUPTING.format(INTERRUPTIONS[interruption]))
    pytester.makepyfile(test_ordinary="def test_it(): pass")
    monkeypatch.setenv("CI", draw.choice(["true", "1", "True", "woodpecker"]))

    # An earlier version passed, and has left its files behind.
    monkeypatch.setenv("AEB_TTC", "3")
    baseline = "scenario-baseline.toml" if name == "default baseline" else "kept.toml"
    earlier = project(*REPORTS, "--scenario-update-baseline", f"--scenario-baseline={baseline}")
    assert earlier.ret == 0, text_of(earlier)
    Path(".report.json").unlink()

    monkeypatch.setenv("AEB_TTC", "1.2")
    arguments = configure(pytester, monkeypatch, RULES[name], draw.choice(PLACES))
    for attempt in range(2):
        with monkeypatch.context() as this_attempt:
            if draw.random() < 0.5:
                this_attempt.setenv("INTERRUPT", "1")
            varied = [*draw.choice(SELECTIONS), *draw.choice([[], ["-x"], ["-q"], ["-qq"]])]
            varied += ["--scenario-resume"] if attempt or draw.random() < 0.5 else []
            try:
                result = project(*arguments, *REPORTS, *varied)
            except KeyboardInterrupt:
                pass
            else:
                assert result.ret != 0, (varied, text_of(result))
                assert "verdict PASSED" not in text_of(result)
        for file in ("page.html", "pr.md"):
            assert "verdict PASSED" not in Path(file).read_text("utf-8")
        assert json.loads(Path("out/summary.json").read_text())["verdict"] != "passed"
        if (report := Path(".report.json")).exists():
            assert json.loads(report.read_text())["exitcode"] != 0
        capsys.readouterr()
        assert main(["merge", "out"]) != 0
        main(["report", "out"])
        assert "verdict PASSED" not in capsys.readouterr().out


def test_no_item_is_no_pass(project, pytester, monkeypatch):
    pytester.makepyfile(test_ordinary="def test_it(): pass")
    result = project("-m", "not scenario")
    assert result.ret == 0
    assert "Scenario verdict NOT RUN: none of 4 items was selected" in text_of(result)
    monkeypatch.setenv("CI", "true")
    assert project("-m", "not scenario").ret == 1
    assert project("--scenario-falsify", "--scenario-falsify-budget=5", "-k", "slow").ret == 1
