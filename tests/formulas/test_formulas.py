"""A formula gives the same bits on floats, on numpy arrays and compiled."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from scenario_protocol.formulas import compiler, for_some, formula
from scenario_protocol.formulas.listing import Listing
from support import assert_same_table, seeded

needs_numba = pytest.mark.skipif(compiler.numba() is None, reason="numba is not installed")


def every_operation(a, b, scale):
    apart = (a < b) | (a >= b + 1) & ~(a == scale)
    value = np.sqrt(abs(a * b - scale)) / (1 + b * b) + np.minimum(-a, np.maximum(b, 0.5))
    return np.where(apart, value, a), apart


def example(rows=2, cases=3):
    return np.linspace(-2, 2, rows * cases).reshape(rows, cases), np.linspace(0, 1, cases), 0.25


@needs_numba
def test_every_operation_agrees_to_the_bit():
    compiled = compiler.compile_listing(Listing.of(every_operation, example()))
    uncompiled, numbers = formula(every_operation), st.floats(-1e6, 1e6)

    @settings(seeded, max_examples=100)
    @given(arrays(float, (2, 3), elements=numbers), arrays(float, 3, elements=numbers), numbers)
    def check(a, b, scale):
        arguments = a, b, scale
        np.testing.assert_equal(compiled(2, 3, *arguments), every_operation(*arguments))
        np.testing.assert_equal(uncompiled(*arguments), every_operation(*arguments))
        many = np.tile(a, 5), np.tile(b, 5), scale
        np.testing.assert_equal(uncompiled(*many), every_operation(*many))

    check()


@needs_numba
def test_whole_runs_agree_compiled_and_without_numba(tmp_path):
    tables = []
    for mode in ("compiled", "numpy", "floats"):
        script = Path(__file__).with_name("random_cases.py")
        subprocess.run([sys.executable, script, mode, tmp_path / mode], check=True)
        tables.append(pd.read_pickle(tmp_path / mode))
    assert {"avoided", "mitigated"} <= set(tables[0].outcome)
    assert_same_table(tables[0], tables[1])
    assert_same_table(tables[0], tables[2])


@needs_numba
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setattr(compiler, "cache_file", lambda _: tmp_path / "a file" / "formula_x.py")
    compiled = compiler.compile_listing(Listing.of(every_operation, example()))
    np.testing.assert_equal(compiled(2, 3, *example()), every_operation(*example()))


@needs_numba
def test_a_numba_that_fails_leaves_the_formula_uncompiled(monkeypatch):
    monkeypatch.delattr(compiler.numba(), "njit")
    assert compiler.compile_listing(Listing.of(every_operation, example())) is None


def test_a_small_run_on_a_fresh_machine_does_not_wait_for_numba(tmp_path):
    program = (
        "import pathlib, platformdirs, sys, scenario_protocol as sp\n"
        "platformdirs.user_cache_path = lambda *_, **__: pathlib.Path(sys.argv[1])\n"
        "sp.run('un-r152', 'ref-aeb', time_step=0.05)\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.call([sys.executable, "-c", program, tmp_path]) == 0


def test_a_formula_that_branches_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        formula(lambda x: x if x > 0 else -x)(np.ones(1))


def test_chosen_elements_get_the_values_that_they_have_among_all():
    a, b, _ = example(3, 4)
    flat = np.array([1, 6, 11])
    found = for_some(flat, formula(lambda a, b: a + 10 * b), a, b)
    assert found.take(flat).tolist() == (a + 10 * b).take(flat).tolist()
    assert np.count_nonzero(found) == 3
