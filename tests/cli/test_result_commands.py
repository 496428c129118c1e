"""report, trace, figures and compare."""

import os
import subprocess
import sys
from pathlib import Path

from scenario_protocol import Sut, run
from support import TtcAeb, protocol

STEPS = protocol({"steps": {"ego_speed": [10, 20, 30]}}, time_step=0.05)
SWEEP = protocol(
    {
        "layout": "crossing",
        "fixed": {"ego_speed": 10, "target_speed": 8},
        "steps": {"priority_level": [0, 1.5]},
        "sweep": {"pre_crash_time": [0.5, 3]},
    },
    time_step=0.05,
)


def aeb(threshold):
    return Sut("aeb", lambda: TtcAeb(threshold + 1e-6))


def test_report_and_trace(command):
    run(STEPS, aeb(1.2), results="out")
    status, output = command("report", "out")
    assert (status, "aeb constant 3 0.333" in output) == (0, True)
    assert "p::aeb::s[constant-v30ms]" in Path("out/report.html").read_text("utf-8")
    header, first, *_ = command("trace", "out", "v30ms")[1].split()
    assert dict(zip(header.split(","), first.split(","), strict=True))["ttc"] == "4"
    assert "fits 3 items" in command("trace", "out", "constant")[1]
    assert command("report", "nowhere") == (
        2,
        "error: nowhere: holds no results (there is no summary.json)",
    )


def test_figures(command):
    run(
        SWEEP,
        ["ref-none", Sut("$not math^$", TtcAeb)],
        results="out",
        parametrizations=["constant", "adaptive"],
    )
    assert command("figures", "out")[0] == 0
    names = {
        f"p-s-{name}.{kind}"
        for name in ("priority", "impact-speed", "time", "time-at-pl-0")
        for kind in ("png", "svg")
    }
    assert {path.name for path in Path("out/figures").iterdir()} == names


def test_compare_lists_changes_by_score_and_step(command):
    run(STEPS, aeb(1.2), results="a")
    run(STEPS, aeb(1.1), results="b")
    _, output = command("compare", "a", "b")
    assert "overall 0.333→0.667" in output
    assert "2 got worse and 0 improved" in output
    assert "worse: s[v20ms]: before: avoided; after: mitigated, hit at 7.2 km/h" in output
    assert "Warning" not in output


def test_compare_scores_only_the_steps_that_both_runs_have(command):
    run(STEPS, aeb(1.2), results="whole")
    run(STEPS, aeb(1.2), results="part", select="v10ms")
    _, output = command("compare", "whole", "part")
    assert ("overall 0.000" in output, "→" in output) == (True, False)
    assert command("compare", "whole", "part", "--tolerance=nan")[0] == 2


def test_compare_warns_when_parametrizations_differ(command):
    run(SWEEP, "ref-none", results="a")
    run(SWEEP, "ref-none", results="b", parametrizations="adaptive")
    _, output = command("compare", "a", "b")
    assert "Results of different parametrizations cannot be compared" in output
    assert "worse: s[pl1.5]" in output


def test_a_failed_verdict_keeps_its_status_when_nobody_reads_it(tmp_path):
    run(STEPS, aeb(1.2), results=tmp_path / "out")
    reading, writing = os.pipe()
    os.close(reading)
    program = "import sys; from scenario_protocol.cli import main; sys.exit(main())"
    arguments = "merge", "out", "--gate=crash_ratio <= 0", "--markdown=verdict.md"
    with os.fdopen(writing, "wb") as closed:
        status = subprocess.call(
            [sys.executable, "-u", "-c", program, *arguments], cwd=tmp_path, stdout=closed
        )
    assert (status, "FAILED" in (tmp_path / "verdict.md").read_text("utf-8")) == (1, True)
