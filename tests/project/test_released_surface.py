"""A program written against a release keeps working: nothing of its surface goes or changes."""

import importlib.util
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("released/*-surface.txt"))


@pytest.fixture(scope="module")
def surface():
    script = [sys.executable, HERE / "public_surface.py"]
    return set(subprocess.check_output(script, text=True).splitlines())


@pytest.mark.parametrize("listing", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(listing, surface):
    released = listing.read_text("utf-8").splitlines()
    if not importlib.util.find_spec("carla"):
        released = [line for line in released if "CarlaBackend" not in line]
    assert len(released) > 1000
    assert [line for line in released if line not in surface] == []


def test_the_version_is_past_every_release():
    def numbers(text):
        return tuple(map(int, text.split(".")))

    released = (numbers(path.name.partition("-")[0]) for path in RELEASES)
    assert numbers(version("pytest-scenario-protocol")) > max(released)
