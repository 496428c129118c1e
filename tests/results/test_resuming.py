"""A result is reused only where its SuT is known to be unchanged."""

import os
import sys

import pytest

from scenario_protocol import load_results
from scenario_protocol.results import source
from support import SMALL, not_on_windows, text_of

RESUME = "--scenario-results=out", "--scenario-resume", "--scenario-gate=town.crash_ratio <= 0"
TEMPLATE = """
import ctypes, dataclasses, enum, functools, json, logging, os, pathlib, subprocess, sys
import numpy as np
from scenario_protocol import Sut

def stored():
    return float(pathlib.Path("ttc.txt").read_text())

class Calibration:
    def __init__(self, ttc):
        self.ttc = ttc

{setup}

class Aeb:
    braking = False

    def __init__(self, given=None):
        self.ttc = {ttc}

    def step(self, observation):
        self.braking |= any(seen.ttc < self.ttc for seen in observation.objects)
        return -9.0 if self.braking else None

def pytest_scenario_suts():
    return [Sut("aeb", {factory})]
"""


@pytest.fixture
def tune(project, pytester, monkeypatch):
    def set_threshold(ttc):
        pytester.makefile(".txt", ttc=str(ttc))
        monkeypatch.setenv("TTC", str(ttc))

    set_threshold(1.5)
    return set_threshold


def register(pytester, ttc, setup="", factory="Aeb"):
    pytester.makeconftest(TEMPLATE.format(ttc=ttc, setup=setup, factory=factory))


@pytest.mark.parametrize(
    ("ttc", "setup", "factory", "reason"),
    [
        ("given.ttc", "", "functools.partial(Aeb, Calibration(stored()))", "made from have"),
        ("given.ttc", "C = Calibration(stored())", "lambda: Aeb(C)", "made from have"),
        ("TTC['day'][0]", "TTC = {'day': np.array([stored()])}", "Aeb", "made from have"),
        ("Calibration.DAY", "Calibration.DAY = stored()", "Aeb", "made from have"),
        ("float(os.environ['TTC'])", "", "Aeb", "now drives differently"),
        ("float(os.getenv('T' + 'TC'))", "", "Aeb", "now drives differently"),
        ("stored()", "", "Aeb", "now drives differently"),
        ("cached()", "cached = functools.cache(stored)", "Aeb", "now drives differently"),
    ],
    ids=["argument", "global", "array", "class", "environ", "getenv", "file", "cached file"],
)
def test_a_changed_setting_is_noticed_wherever_it_comes_from(
    project, pytester, tune, ttc, setup, factory, reason
):
    register(pytester, ttc, setup, factory)
    assert project(*RESUME).ret == 0
    assert "Resumed: 4 of 4 items reused" in text_of(project(*RESUME))
    tune(0.25)
    result = project(*RESUME)
    assert (result.ret, load_results("out").reused) == (1, [])
    assert "No result of aeb was reused" in text_of(result)
    assert reason in text_of(result)


def test_ordinary_values_hash_alike_in_another_process(project, pytester, tune):
    setup = """
LOG, KINDS = logging.getLogger("aeb"), {"car", "pedestrian", "bicycle", "object"}
Mode = enum.Enum("Mode", "EARLY LATE")
Limits = dataclasses.make_dataclass("Limits", [("ttc", float, 1.5)])
"""
    register(pytester, "LOG and KINDS and Mode.EARLY and Limits().ttc", setup)
    runs = [pytester.runpytest_subprocess("--scenario-protocol", *RESUME) for _ in range(2)]
    assert "Resumed: 4 of 4 items reused" in text_of(runs[1])


@pytest.mark.skipif(os.name != "posix", reason="needs the C library")
def test_what_cannot_be_seen_is_not_reused_without_a_version(project, pytester):
    ttc, setup, reason = "LIBC.abs(2)", "LIBC = ctypes.CDLL(None)", "it holds a C library"
    register(pytester, ttc, setup)
    project(*RESUME)
    assert f"No result of aeb was reused: {reason}" in text_of(project(*RESUME))
    register(pytester, ttc, setup, "Aeb, version='1'")
    project(*RESUME[:1])
    assert "Resumed: 4 of 4 items reused" in text_of(project(*RESUME))


@not_on_windows
@pytest.mark.parametrize("processes", [(), ("-n2",)], ids=["alone", "xdist"])
def test_a_change_that_only_shows_in_its_driving_outweighs_a_version(
    project, pytester, tune, processes
):
    register(pytester, "float(subprocess.check_output(['cat', 'ttc.txt']))", "", "Aeb, version='1'")
    assert project(*RESUME).ret == 0
    tune(0.25)
    result = project(*RESUME, *processes)
    assert (result.ret, load_results("out").reused) == (1, [])
    assert load_results("out").cases.collided.tolist() == [True] * 4
    assert "No result of aeb was reused: it now drives differently" in text_of(result)


def test_results_that_were_not_selected_are_confirmed_too(project, pytester, tune):
    register(pytester, "stored()", "", "Aeb), Sut('other', lambda now: None")
    project(*RESUME[:2])
    tune(0.25)
    assert "No result of aeb was reused" in text_of(project(*RESUME[:2], "-k", "other"))
    assert set(load_results("out").cases.sut) == {"other"}


def test_a_rerun_has_the_fixtures_of_its_items(project, pytester, tune):
    fixture = (
        "import pytest\n@pytest.fixture(autouse=True)\n"
        "def calibrate(monkeypatch): monkeypatch.setenv('FROM_FIXTURE', str(stored()))"
    )
    register(pytester, "float(os.environ['FROM_FIXTURE'])", fixture)
    project(*RESUME)
    assert "Resumed: 4 of 4 items reused" in text_of(project(*RESUME))
    tune(0.25)
    assert project(*RESUME).ret == 1


def test_results_that_no_rerun_has_confirmed_do_not_pass(project, pytester, tune):
    skipping = (
        "import pytest\ndef pytest_runtest_setup():\n"
        "    if 'SKIP' in os.environ: pytest.skip('not today')"
    )
    register(pytester, "stored()", skipping)
    project(*RESUME)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SKIP", "1")
        result = project(*RESUME)
    assert result.ret == 1
    assert "no rerun has confirmed the reused results of aeb" in text_of(result)


@pytest.mark.parametrize(("version", "reused"), [(None, 0), ("1", 4)])
def test_where_gates_are_required_only_a_sut_with_a_version_is_reused(
    project, pytester, version, reused
):
    register(pytester, "1.5", "", f"Aeb, version={version!r}")
    for _ in range(2):
        project(*RESUME, "--scenario-require-gates")
    assert len(load_results("out").reused) == reused


def test_shards_from_two_folders_are_refused_if_their_controllers_drive_differently(
    pytester, monkeypatch, command
):
    def shard(name, steps, ttc):
        monkeypatch.chdir(folder := pytester.mkdir(name))
        source = TEMPLATE.format(ttc="TTC", setup="TTC = stored()", factory="Aeb")
        for file, text in {"conftest.py": source, "small.toml": SMALL, "ttc.txt": ttc}.items():
            (folder / file).write_text(text)
        pytester.runpytest("--scenario-protocol=small.toml", "--scenario-results=out", "-k", steps)
        return folder / "out"

    first = shard("first", "slow", "1.5")
    assert command("merge", first, shard("same", "fast", "1.5"))[0] == 0
    status, text = command("merge", first, shard("other", "fast", "2.5"))
    assert (status, "aeb is not the same controller in" in text) == (2, True)


def test_the_conftest_that_registers_a_sut_is_part_of_its_source(project, pytester):
    pytester.makepyfile(aeb="def brake(observation): return -9")
    hook = "def pytest_scenario_suts(): return Sut('aeb', aeb.brake)"
    pytester.makeconftest(f"import aeb\nfrom scenario_protocol import Sut\n{hook}")
    project(*RESUME)
    pytester.makeconftest(f"import aeb\nfrom scenario_protocol import Sut\n{hook}\naeb.X = 1")
    assert "source hash: was" in text_of(project(*RESUME))


def test_installed_libraries_are_not_parsed_wherever_they_lie(pytester, monkeypatch):
    pytester.makepyfile(
        **{"elsewhere/big/__init__": "BIG = 1", "elsewhere/helper": "HELPER = 1"},
        mine="import big, helper\ndef brake(observation): return -9",
    )
    pytester.makefile("", **{"elsewhere/big-1.dist-info/RECORD": "big/__init__.py,,"})
    pytester.syspathinsert(pytester.path / "elsewhere")
    pytester.syspathinsert()
    parsed, imported = [], source._imported
    monkeypatch.setattr(
        source, "_imported", lambda *given: parsed.append(given[0]) or imported(*given)
    )
    __import__("mine")
    source.source_hash(sys.modules["mine"].brake, follow_imports=False)
    assert parsed == []
    source.source_hash(sys.modules["mine"].brake)
    assert sorted(each[:6] for each in parsed) == [b"HELPER", b"import"]
