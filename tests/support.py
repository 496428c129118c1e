"""Small protocols and controllers that many tests share."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path

import hypothesis
import pandas as pd
import pytest

import scenario_protocol
from scenario_protocol import Command, Protocol, Sut, run
from scenario_protocol.formulas.compiler import cache_folder, compiler

ROOT = Path(__file__).parents[1]
KPH = 1 / 3.6
DATA = ROOT / os.environ.get("SCENARIO_TEST_DATA", "")
"""The folder of the public data sets. docs/architecture.md says where each comes from."""

# pytester forgets the modules that an in-process run imports, and C extensions cannot be
# imported twice.
for module in pkgutil.walk_packages(scenario_protocol.__path__, "scenario_protocol."):
    importlib.import_module(module.name)
for name in ("openpyxl", "matplotlib.backends.backend_svg", "matplotlib.backends.backend_agg"):
    importlib.import_module(name)
compiler(), cache_folder()
pd.DataFrame({"text": ["a"]}).groupby("text").size()

not_on_windows = pytest.mark.skipif(os.name == "nt", reason="needs fork or POSIX signals")
only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
seeded = hypothesis.settings(derandomize=True, deadline=None, database=None, max_examples=10)


def needs_data(name):
    """Once the folder is named, a data set that it lacks is a failure, and no reason to skip."""
    reason = f"needs the data set '{name}': name its parent folder in SCENARIO_TEST_DATA"
    return pytest.mark.skipif(not os.environ.get("SCENARIO_TEST_DATA"), reason=reason)


def protocol(*scenarios, **settings):
    """With an ideal sensor and vehicle, unless the settings say otherwise."""
    tables = [{"name": "s", "layout": "longitudinal"} | each for each in scenarios]
    ideal = {"name": "p", "sensors": "ideal", "vehicle": "ideal", "scenario": tables}
    return Protocol.from_mapping(ideal | settings)


def one_case(controller, values, layout="longitudinal", scenario=None, **settings):
    table = {"layout": layout, "fixed": values} | (scenario or {})
    sut = controller if isinstance(controller, Sut | str) else Sut("sut", controller)
    results = run(protocol(table, **settings), sut)
    assert not results.errors, results.errors
    return results.cases.iloc[0]


def brakes_from(time, deceleration):
    return lambda observation: -deceleration if observation.time > time - 1e-9 else None


class TtcAeb:
    braking = False

    def __init__(self, threshold=1.2):
        self.threshold = threshold

    def step(self, observation):
        self.braking |= any(seen.ttc < self.threshold for seen in observation.objects)
        return Command(acceleration=-9.0) if self.braking else None


def observations(values, layout="longitudinal", scenario=None, sensors=None, **settings):
    """All that a passive controller is shown in one case."""
    logs = []

    class Watcher:
        def __init__(self):
            logs.append(log := [])
            self.step = log.append

    one_case(Sut("watcher", Watcher, sensors=sensors), values, layout, scenario, **settings)
    return logs[0]


def assert_same_table(first, second, key=("item", "case")):
    def ordered(table):
        return table.sort_values(list(key)).reset_index(drop=True)

    pd.testing.assert_frame_equal(
        ordered(first), ordered(second), check_exact=True, check_like=True
    )


def module_at(path):
    spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def staged_aeb():
    return module_at("example_suts/python_aeb/staged_aeb.py").StagedAeb


# A project for pytester. Braking at 9 m/s² from a TTC of 1.2 s stops short up to 21.6 m/s, so of
# the four steps those at 10 and 20 m/s are avoided. At 30 m/s the impact is at √(900 - 648) m/s.
CONFTEST = """
import os
from scenario_protocol import Command, Sut


class Aeb:
    braking = False

    def step(self, observation):
        threshold = float(os.environ.get("AEB_TTC", 1.2)) + 1e-6
        self.braking |= any(seen.ttc < threshold for seen in observation.objects)
        return Command(acceleration=-9.0) if self.braking else None

def pytest_scenario_suts():
    return [Sut("aeb", Aeb)]
"""
SMALL = """
name = "small"
time_step = 0.05
sensors = "ideal"
vehicle = "ideal"

[[scenario]]
name = "slow"
group = "town"
layout = "longitudinal"
steps = { ego_speed = [10, 20] }

[[scenario]]
name = "fast"
group = "motorway"
layout = "longitudinal"
steps = { ego_speed = [30, 40] }
"""


def text_of(result):
    """A run's output on one line, so that no check depends on where it was wrapped."""
    return " ".join(" ".join([*result.outlines, *result.errlines]).split())
