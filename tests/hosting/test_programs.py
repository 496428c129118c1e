"""`process_sut`, with real programs."""

import math
import os
import re
import sys

import numpy as np
import pytest

from hosting.hosting_support import assert_same_cases, error_at_18, ladder, program
from scenario_protocol import ScenarioError, Sensor, Sut, process_sut, run
from scenario_protocol.sut.observation import CASE_COLUMNS, OBJECT_COLUMNS
from support import TtcAeb, observations, one_case, protocol


@pytest.mark.parametrize(("most", "starts"), [(100, 1), (3, 7), (1, 19)])
def test_a_program_gets_no_more_cases_than_it_holds(tmp_path, expected, most, starts):
    log = tmp_path / "starts"
    sut = program(
        tmp_path, f"assert int(case) < {most}", f"open({str(log)!r}, 'a').write('.')", most=most
    )
    assert_same_cases(run(ladder(), sut), expected)
    # Six steps and twelve control runs. A start that is offered too many is one more. The reruns
    # take two starts, or one for each of up to seven cases.
    assert 2 <= len(log.read_text()) - starts <= max(2, 7 // most)


def test_stray_prints_and_untidy_lines_change_nothing(tmp_path, expected, capsys):
    fault = (
        "os.write(1, b'tick 0\\n0 acceleration=-9 \\xff'); os.write(2, b'x' * 500)\n"
        "print(' \\r', file=answers); command = '\\t' + command + '  warning=False\\r'"
    )
    sut = program(tmp_path, fault, start="answers.write('\\ufeff')")
    assert_same_cases(run(ladder(), sut), expected)
    assert "0 acceleration=-9" in capsys.readouterr().out


def test_a_program_may_answer_a_large_tick_while_it_still_reads_it(tmp_path):
    (script := tmp_path / "aeb.sh").write_text(
        """exec > "$SCENARIO_ANSWERS"
        echo hello version=1 max_cases=999 case=path
        while read -r word number rest; do
            if [ $word = tick ]; then echo tick $number; else printf '%s error=%300s\\n' $word x; fi
        done"""
    )
    sweep = {"sweep": {"ego_speed": np.linspace(10, 20, 400).tolist()}}
    (error,) = run(protocol(sweep), process_sut(["sh", script])).errors.values()
    assert "reported an error: x" in error
    assert "400 of 400 cases" in error


def test_every_field_arrives_to_the_bit(tmp_path):
    fields = f"case={','.join(CASE_COLUMNS)} object={','.join(OBJECT_COLUMNS)}"
    (script := tmp_path / "log.sh").write_text(
        f"""exec > "$SCENARIO_ANSWERS"
        echo hello version=1 max_cases=1 {fields}
        while read -r _ number time _ && read -r case rest; do
            echo $time $rest >> log; echo tick $number; echo $case
        done"""
    )
    values = {"ego_speed": 20, "target_speed": 10, "gap": 15, "lateral_speed": 1}
    other = {"other": [{"road_user": "car", "ahead": 30, "left": -6}]}
    arguments, sensors = (values, "cut-in", other), [Sensor.ideal(position_noise=0.1, range=20)]
    seen = observations(*arguments, sensors=sensors, time_step=0.1)
    one_case(process_sut(["sh", script], cwd=tmp_path, sensors=sensors), *arguments, time_step=0.1)

    text = (tmp_path / "log").read_text()
    assert {"Infinity", "NaN"} <= set(text.split())
    assert {len(each.objects) for each in seen} >= {1, 2}
    for now, line in zip(seen, text.splitlines(), strict=False):
        wanted = [now.time]
        for name in CASE_COLUMNS:
            wanted += np.ravel(eval(f"now.{name}")).tolist()
        wanted += [len(now.objects)]
        wanted += [getattr(each, name) for each in now.objects for name in OBJECT_COLUMNS]
        for value, word in zip(wanted, line.split(), strict=True):
            if isinstance(value, str):
                assert word == (value or "none")
            else:
                assert float(word) == value or (math.isnan(value) and word == "NaN")


def test_every_part_of_a_command_counts(tmp_path):
    fault = "command = 'acceleration=-1 comfort=1 warning=1 steering=1e-3 signal.risk=0.25'"
    results = run(ladder(), program(tmp_path, fault), select="10", traces=True)
    case, trace = results.cases.iloc[0], results.trace("10")
    assert (case.comfort_intervened, case.steered, case.warning_time) == (True, True, 0)
    assert trace.steering[3] == pytest.approx(1e-3)
    assert trace.ego_speed[3] == pytest.approx(10 - 0.3)
    assert trace.filter(like="risk").iloc[3, 0] == 0.25


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("ctypes.CDLL(None).puts(b'valve 7'); ctypes.string_at(0)", "SIGSEGV.*output:\nvalve 7"),
        ("sys.exit(0)", "exited with status 0"),
        ("command = 'acceleration=nan'", "'acceleration=nan', which is not finite"),
        ("command = 'steering=-Infinity'", "not finite"),
        ("command = 'acceleration=-9,5'", "write a decimal point"),
        ("command = 'accel=-9'", "Write KEY=VALUE, with one of acceleration"),
        ("command = '-9'", "answered '-9'"),
        ("command = 'warning=yes'", "use 0 or 1"),
        ("command = 'acceleration=0 acceleration=-9'", "has acceleration twice"),
        ("command = 'signal.error=1 error=no map'", "reported an error: no map"),
        ("command = 'x' * 10**6", "more than 8,192 bytes"),
        ("case = 77", "where the line of case . was due"),
        ("print(case, file=answers)", "was due"),
    ],
)
def test_a_fault_fails_its_item_and_no_other(tmp_path, expected, fault, words):
    error = error_at_18(run(ladder(), program(tmp_path, f"if is_due: {fault}")), expected)
    assert re.search(words, error, re.DOTALL), error


def test_an_answer_that_never_ends_is_late(tmp_path, expected):
    fault = "while is_due: print(file=answers, flush=True); print('waiting'); time.sleep(0.01)"
    error = error_at_18(run(ladder(), program(tmp_path, fault), call_timeout=1), expected)
    assert re.search("within the time limit of 1 s.*flush.*waiting", error, re.DOTALL)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hello": "hi"}, "began with 'hi', and not with a line such as 'hello version=1"),
        ({"hello": "hello version=1"}, "not with a line such as"),
        ({"hello": "hello version=2 max_cases=1"}, "speaks version '2'"),
        ({"hello": "hello version=1 max_cases=0"}, "whole number above 0"),
        ({"hello": "hello version=1 max_cases=9 case=ego.sped"}, "'ego.speed'"),
        ({"hello": "hello version=1 max_cases=9 objects=ttc"}, "'object'"),
        ({"hello": "hello version=1 max_cases=9 object=x object=y"}, "a key twice"),
        ({"start": "raise OSError('no licence')"}, "OSError: no licence"),
        ({"end": "sys.exit(23)"}, "exited with status 23"),
        ({"end": "print('0', file=answers, flush=True)"}, "answered '0' after the last tick"),
    ],
)
def test_a_bad_start_or_end_fails_every_item(tmp_path, changes, words):
    errors = run(ladder(), program(tmp_path, **changes), select=["10", "14"]).errors
    assert len(errors) == 2
    assert all(words in each for each in errors.values()), errors


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo hello version=1 max_cases=9; sleep 600", "must first write its hello to the file"),
        ("exit 0", "exited with status 0"),
    ],
)
def test_a_program_that_never_says_hello(script, words):
    errors = run(ladder(), process_sut(["sh", "-c", script]), call_timeout=0.1).errors
    assert len(errors) == 6
    assert all(words in each for each in errors.values())


def test_a_missing_flush_is_found_out_in_one_try(tmp_path):
    log = tmp_path / "starts"
    sut = program(tmp_path, start=f"open({str(log)!r}, 'a').write('.')")
    script = tmp_path / "aeb.py"
    script.write_text(script.read_text().replace("    answers.flush()\n", ""))
    errors = run(ladder(), sut, call_timeout=1).errors
    assert ["only once its input had ended" in each for each in errors.values()] == [True] * 6
    assert log.read_text() == "."


def test_a_file_that_cannot_be_executed(tmp_path):
    (tmp_path / "aeb").write_bytes(b"MZ for another system")
    (tmp_path / "aeb").chmod(0o755)
    errors = run(ladder(), process_sut(tmp_path / "aeb")).errors
    assert ["could not be started" in each for each in errors.values()] == [True] * 6


def test_text_is_split_and_the_environment_and_cycle_time_apply(tmp_path):
    program(tmp_path, "assert os.environ['MODE'] == sys.argv[1] == 'a b'")
    command = f"'{sys.executable}' -S aeb.py 'a b'"
    sut = process_sut(command, cwd=tmp_path, env={"MODE": "a b"}, cycle_time=0.3)
    assert_same_cases(run(ladder(), sut), run(ladder(), Sut("twin", TtcAeb, cycle_time=0.3)))


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        ("", {}, "needs a command"),
        ("'open", {}, "cannot split"),
        (["sh", 3], {}, "text and paths, not 3"),
        ("./missing", {}, "Has it been built?"),
        ("MODE=1 sh", {}, "give variables as env="),
        ("notes", {}, "write ./notes"),
        ("./notes", {}, "is not executable"),
        ("sh", {"cwd": "nowhere"}, "is no folder"),
    ],
)
def test_a_bad_command_is_refused_at_once(tmp_path, monkeypatch, command, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").touch()
    with pytest.raises(ScenarioError, match=re.escape(words)):
        process_sut(command, **options)


def test_resuming_needs_a_version_and_notices_a_changed_script_despite_it(tmp_path):
    def reused(out, fault="", **options):
        sut = program(tmp_path, fault, **options)
        return len(run(ladder(), sut, results=os.fspath(tmp_path / out), resume=True).reused)

    assert [reused("a"), reused("a")] == [0, 0]
    assert [reused("b", fault, version="1") for fault in ("", "", "command = ''")] == [0, 6, 0]
