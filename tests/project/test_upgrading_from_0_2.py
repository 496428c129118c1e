"""Files that release 0.2.0 wrote, for steps and protocols that have since been corrected."""

import re
import shutil
from pathlib import Path

import pytest

from support import text_of

IMPATIENT = """
def step(now):
    return -5 if now.time < 1.15 and now.objects else 2 if now.time > 15 and now.objects else None
"""


@pytest.fixture
def against_its_baseline(pytester, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    shutil.copytree(Path(__file__).parent / "released/0.2.0", pytester.path, dirs_exist_ok=True)
    pytester.makepyfile(impatient=IMPATIENT)

    def run_pytest(name, sut, *arguments):
        options = f"--scenario-protocol={name}.toml", f"--scenario-sut={sut}"
        return pytester.runpytest(*options, "--scenario-baseline=baseline.toml", *arguments)

    return run_pytest


@pytest.mark.parametrize(
    ("name", "sut", "correction"),
    [
        ("lead", "ref-aeb", "the brake delay is no longer rounded down"),
        ("cruise", "ref-aeb", "the brake delay is no longer rounded down"),
        ("follow", "impatient:step", "a moving follower is run to the time limit"),
    ],
)
def test_each_step_that_a_correction_changed_is_marked(against_its_baseline, name, sut, correction):
    result = against_its_baseline(name, sut)
    changes = [line for line in result.outlines if re.match("worse: |improved: ", line)]
    assert (result.ret, bool(changes)) == (1, True)
    assert all(f"(corrected in 0.3.0: {correction}" in line for line in changes)
    assert ("holds no colours or points" in text_of(result)) == (name == "cruise")


def test_scenarios_that_were_added_need_no_lines_until_the_baseline_is_renewed(
    against_its_baseline,
):
    result = against_its_baseline("lane", "ref-r157")
    assert (result.ret, "of scenarios that were added since" in text_of(result)) == (0, True)
    lines = Path("baseline.toml").read_text().splitlines()
    assert against_its_baseline("lane", "ref-r157", "--scenario-update-baseline").ret == 0
    renewed = Path("baseline.toml").read_text()
    assert "blocking-pedestrian" in renewed
    assert all(line in renewed for line in lines if line.startswith(("lead", '"lead')))


def test_another_change_to_a_corrected_protocol_is_still_refused(against_its_baseline):
    Path("lead.toml").write_text("friction = 0.9\n" + Path("lead.toml").read_text())
    assert against_its_baseline("lead", "ref-aeb").ret == pytest.ExitCode.USAGE_ERROR


def test_its_shards_are_merged(command):
    shards = (Path(__file__).parent / "released/0.2.0").glob("shard-*")
    status, text = command("merge", *shards, "--gate=crash_ratio <= 0")
    assert (status, "These results predate the corrections of release 0.3.0" in text) == (0, True)
