"""A formula gives the same bits on numpy arrays and compiled, and numpy is the judge."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from scenario_protocol.formulas import compile_what_pays, compiler, dispatch, formula, llvm_code
from scenario_protocol.formulas.compiler import UNLIKE, Compiler
from scenario_protocol.formulas.listing import listing_of
from support import seeded, text_of

needs_llvm = pytest.mark.skipif(isinstance(compiler.compiler(), str), reason="needs llvmlite")
# More than one vector of cases, and some left over.
ROWS, CASES = 3, 11


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def compiled(function, *arguments, by=None):
    return (by or compiler.compiler()).function(listing_of(function, arguments), len(arguments))


def example(rows=ROWS, cases=CASES):
    return np.linspace(-2, 2, rows * cases).reshape(rows, cases), np.linspace(0, 1, cases), 0.25


def arithmetic(a, b, scale):
    flag = (a < b) | (a >= b + 1) & ~(a == scale)
    return (
        *(a + b, a - scale, a * b + a, a / b, -a, abs(b), np.sqrt(a), np.fmin(a, b), flag * b),
        *(a <= b, a > scale, a != b, np.isnan(a), flag),
        *(np.where(flag, a, scale), np.where(flag, b > 0, False)),
        *(flag.any(axis=0), flag.all(axis=0) | (b < 0)),
    )


def extremes(a, b, scale):
    return np.minimum(a, b), np.maximum(scale, a), a.min(axis=0) - b, (a + 1).max(axis=0)


@needs_llvm
@pytest.mark.parametrize("function", [arithmetic, extremes])
def test_every_operation_agrees_to_the_bit(function):
    machine_code = compiled(function, *example())
    numbers = st.floats() | st.floats(-2, 2) | st.just(np.nan)
    by_row, by_case = (arrays(float, each, elements=numbers) for each in ((ROWS, CASES), CASES))

    @settings(seeded, max_examples=100)
    @given(by_row, by_case, numbers)
    def check(a, b, scale):
        with np.errstate(all="ignore"):
            expected = function(a, b, scale)
        for found, wanted in zip(machine_code(a, b, scale), expected, strict=True):
            np.testing.assert_array_equal(found, wanted, strict=True)

    check()


@needs_llvm
def test_minimum_and_maximum_pass_a_nan_on_from_either_side():
    def both(a, b):
        return np.minimum(a, b), np.maximum(a, b)

    a, b = np.tile([np.nan, 1.0], 9), np.tile([1.0, np.nan], 9)
    assert np.isnan(compiled(both, a, b)(a, b)).all()


@needs_llvm
@pytest.mark.parametrize(("rows", "cases"), [(1, 0), (1, 1), (5, 7), (2, 8), (4, 1001)])
def test_the_code_serves_any_size(rows, cases):
    found = compiled(extremes, *example())(*example(rows, cases))
    np.testing.assert_equal(found, extremes(*example(rows, cases)))


def count(totals, sample):
    totals["sum"] += sample.values[1:].max(axis=0) if sample.of_all else sample.values[0]
    np.minimum(totals["least"], totals["sum"], out=totals["least"])
    totals["positive"][:] = totals["sum"] > 0


def fresh_totals():
    return {"sum": np.zeros(CASES), "least": np.ones(CASES), "positive": np.zeros(CASES, bool)}


@needs_llvm
def test_it_reads_from_objects_and_writes_in_place():
    sample = SimpleNamespace(values=example()[0], of_all=True)
    found, expected = fresh_totals(), fresh_totals()
    machine_code = compiled(count, found, sample)
    np.testing.assert_equal(found, fresh_totals())
    for _ in range(2):
        assert machine_code(found, sample) is None
        count(expected, sample)
    np.testing.assert_equal(found, expected)
    assert found["sum"].tolist() == (2 * sample.values[-1]).tolist()


@needs_llvm
@pytest.mark.parametrize(
    "change",
    [
        {"of_all": False},
        {"values": example()[0].astype(np.float32)},
        {"values": example()[0].astype(">f8" if sys.byteorder == "little" else "<f8")},
        {"values": example()[0] > 0},
        {"values": example()[0][:, ::-1]},
        {"values": np.asfortranarray(example()[0])},
        {"values": np.ma.array(example()[0])},
        {"values": example(cases=CASES - 1)[0]},
        {"values": example(rows=1)[0]},
        {"values": example()[0][..., None]},
        {"values": example()[0].tolist()},
        {"sum": np.broadcast_to(np.zeros(CASES), CASES)},
        {"least": np.ones(1)},
    ],
)
def test_other_arguments_are_refused_before_anything_is_written(change):
    totals, sample = fresh_totals(), {"values": example()[0], "of_all": True}
    machine_code = compiled(count, totals, SimpleNamespace(**sample))
    assert machine_code(totals | change, SimpleNamespace(**sample | change)) is UNLIKE
    np.testing.assert_equal(totals, fresh_totals())


def writes_to_a_view(a, b, scale):
    a[0] += b
    return a + 1


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda a, b, scale: a if scale > 0 else -a, "cannot branch"),
        (lambda a, b, scale: a - a.min(axis=0), "cannot go back to rows"),
        (lambda a, b, scale: a.min(axis=1), "only rows"),
        (lambda a, b, scale: a + np.ones(CASES), "from its arguments"),
        (lambda a, b, scale: (a > 0) + (b > 0), "takes numbers"),
        (writes_to_a_view, "by another way"),
    ],
)
def test_what_would_differ_compiled_is_refused(function, reason):
    with pytest.raises(TypeError, match=reason):
        listing_of(function, example())


@needs_llvm
def test_a_formula_that_cannot_be_compiled_stays_on_numpy(monkeypatch):
    monkeypatch.setattr(dispatch, "PATIENCE", 0)
    monkeypatch.setattr(dispatch, "_faults", {})
    sine, angles = formula(lambda angles: 2 * np.sin(angles)), np.array([0, np.pi / 2])
    for _ in range(2):
        assert sine(angles).tolist() == [0, 2]
        compile_what_pays()
    (reason,) = dispatch.why_on_numpy()
    assert "cannot use sin" in reason


@pytest.mark.parametrize("options", [[], ["-n2"]])
def test_the_detailed_summary_says_why_formulas_stayed_on_numpy(
    project, pytester, monkeypatch, options
):
    monkeypatch.setenv("SCENARIO_COMPILE", "0")
    result = pytester.runpytest_subprocess("--scenario-protocol", "-v", *options)
    assert text_of(result).count("slower: every formula, since SCENARIO_COMPILE is 0") == 1


def test_the_compiler_gains_no_operation():
    assert set(llvm_code._INSTRUCTIONS) == {
        *("add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "as_float"),
        *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan"),
        *("bitwise_and", "bitwise_or", "invert", "where", "minimum", "maximum", "fmin"),
    }


@needs_llvm
@pytest.mark.parametrize("state", ["whole", "cut short", "changed", "cannot be written"])
def test_the_state_of_the_cache_only_costs_time(cache, state, monkeypatch):
    if state == "cannot be written":
        cache.touch()
    else:
        compiled(extremes, *example(), by=Compiler())
        [file] = cache.iterdir()
        code = file.read_bytes()
        changed = code[:200] + bytes(200) + code[400:]
        file.write_bytes({"whole": code, "cut short": code[:-9], "changed": changed}[state])
    if state == "whole":
        monkeypatch.delattr(Compiler, "_compile")
    fresh = Compiler()
    found = compiled(extremes, *example(), by=fresh)(*example())
    np.testing.assert_equal(found, extremes(*example()))


@needs_llvm
def test_whole_runs_agree_compiled_and_not(tmp_path):
    tables, script = [], Path(__file__).with_name("random_cases.py")
    for mode in ("compiled", "without llvmlite"):
        subprocess.run([sys.executable, script, mode, tmp_path / mode], check=True)
        tables.append(pd.read_pickle(tmp_path / mode))
    assert {"avoided", "mitigated"} <= set(tables[0].outcome)
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@needs_llvm
@pytest.mark.parametrize(("switch", "loads_llvm"), [("0", "False"), ("1", "True")])
def test_compiling_can_be_switched_off(switch, loads_llvm):
    program = (
        "import sys; from scenario_protocol.formulas.compiler import compiler\n"
        "compiler(); print('llvmlite' in sys.modules)"
    )
    environment = os.environ | {"SCENARIO_COMPILE": switch}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.strip() == loads_llvm
