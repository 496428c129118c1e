"""A small protocol, and programs that speak to it."""

import sys
import textwrap
import time
from pathlib import Path

from pandas.testing import assert_frame_equal

from scenario_protocol import process_sut
from support import module_at, protocol

TwinAeb = module_at("example_suts/c_fmu_aeb/twin.py").TwinAeb
SPEEDS = [10, 14, 18, 22, 26, 30]

# `fault` runs for each case and tick. It may set `command`, or do harm.
PROGRAM = """
import ctypes, math, os, sys, time

answers = open(os.environ["SCENARIO_ANSWERS"], "w")
{start}
print("{hello}", file=answers, flush=True)
braking = set()
while header := sys.stdin.readline():
    _, tick, now, cases = header.split()
    print("tick", tick, file=answers)
    for line in [sys.stdin.readline() for _ in range(int(cases))]:
        case, speed, _, *ttcs = line.split()
        if min(map(float, ttcs), default=math.inf) < 1.2:
            braking.add(case)
        command = "acceleration=-9" if case in braking else ""
        is_due = float(speed) == 18 and float(now) > 0.45
        {fault}
        print(case, command, file=answers)
    answers.flush()
{end}
"""


def program(folder, fault="", start="", end="", most=100, hello=None, **options):
    """The twin of `support.TtcAeb`."""
    hello = hello or f"hello version=1 max_cases={most} case=ego.speed object=ttc"
    fault = textwrap.indent(fault, " " * 8).strip()
    script = Path(folder) / "aeb.py"
    script.write_text(PROGRAM.format(start=start, hello=hello, fault=fault, end=end))
    return process_sut([sys.executable, "-S", script], name="program", **options)


def ladder(axis="steps", **settings):
    """One step for each speed, or one that sweeps them."""
    scenario = {"fixed": {"pre_crash_time": 2.0}, axis: {"ego_speed": SPEEDS}}
    return protocol(scenario, **{"time_step": 0.1, "settle_time": 0.2} | settings)


def assert_same_cases(results, expected):
    assert results.errors == expected.errors == {}
    for table in ("cases", "controls"):
        ours, theirs = (
            getattr(each, table).drop(columns=["sut", "item"], errors="ignore")
            for each in (results, expected)
        )
        assert_frame_equal(ours, theirs, check_exact=True)


def error_at_18(results, expected):
    """The one error, after a check that every other step has its right result."""
    (error,) = results.errors.values()
    assert list(results.cases.outcome == "error") == [speed == 18 for speed in SPEEDS]
    others, columns = results.cases.outcome != "error", ["outcome", "impact_speed", "min_distance"]
    assert_frame_equal(results.cases[others][columns], expected.cases[others][columns])
    return error


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found
