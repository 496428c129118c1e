"""The user's own modules behave on a worker as they do here."""

import importlib
import sys

import pytest

from scenario_protocol import ScenarioError
from scenario_protocol_dask import dask_executor

pytest.importorskip("distributed", reason="needs the extra [dask]")


@pytest.fixture(scope="module")
def executor(shared_cluster):
    with dask_executor(shared_cluster.address) as executor:
        yield executor


@pytest.fixture
def load(pytester):
    """Writes modules where no worker looks, and imports the one called `entry`."""
    pytester.syspathinsert()

    def load(**sources):
        pytester.makepyfile(**sources)
        importlib.invalidate_caches()
        return importlib.import_module("entry")

    return load


def test_a_module_and_its_functions_share_their_globals(load, executor):
    entry = load(
        latch="""
            engaged = False

            def engage():
                global engaged
                engaged = True
        """,
        entry="""
            import latch
            from latch import engage

            def main():
                before = latch.engaged
                engage()
                return before, latch.engaged
        """,
    )
    assert [executor.submit(entry.main).result() for _ in range(3)] == [(False, True)] * 3


def test_common_kinds_of_code_travel(load, executor):
    entry = load(
        entry="""
            import dataclasses, enum, functools, logging, threading

            import numpy

            LOCK, LOG, TABLE = threading.Lock(), logging.getLogger(__name__), numpy.arange(4)

            class Stage(enum.Enum):
                FULL = 9

            @functools.cache
            def factorial(number):
                return number * factorial(number - 1) if number else 1

            @dataclasses.dataclass(frozen=True)
            class Tuning:
                stage: Stage

                @functools.cached_property
                def force(self):
                    with LOCK:
                        LOG.debug("computing")
                        return self.stage.value * factorial(TABLE[3])

            def main(tuning):
                return int(dataclasses.replace(tuning).force), tuning.stage is Stage.FULL
        """
    )
    assert executor.submit(entry.main, entry.Tuning(entry.Stage.FULL)).result() == (54, True)


def test_imports_inside_functions_work_and_leave_no_trace(load, executor):
    entry = load(
        **{
            "stack/__init__": "",
            "stack/plan": "def force():\n    from .limits import most\n    return most.FORCE",
            "stack/limits/most": "FORCE = 9",
            "entry": """
                def main():
                    try:
                        import not_installed_anywhere
                    except ImportError:
                        import stack.plan
                    return stack.plan.force()
            """,
        }
    )
    assert executor.submit(entry.main).result() == 9
    sys.modules["stack.limits.most"].FORCE = 7
    assert executor.submit(entry.main).result() == 7
    checks = [executor.submit(lambda: "stack" in sys.modules) for _ in range(8)]
    assert not any(check.result() for check in checks)


def test_an_installed_package_has_to_be_the_same_on_the_workers(
    load, executor, shared_cluster, pytester
):
    source = "__version__ = '1.0'\ndef force():\n    return {}"
    names = "same_aeb", "older_aeb", "absent_aeb"
    pytester.makefile("", **{"aebs-1.0.dist-info/RECORD": [f"{name}.py,," for name in names]})
    load(entry="", **dict.fromkeys(names, source.format(9)))
    (shared_cluster.folder / "same_aeb.py").write_text(source.format(9))
    (shared_cluster.folder / "older_aeb.py").write_text(source.format(5))
    same, older, absent = (executor.submit(importlib.import_module(name).force) for name in names)

    assert same.result() == 9
    with pytest.raises(ScenarioError, match=r"a Dask worker has another older_aeb \(1.0 content"):
        older.result()
    with pytest.raises(ScenarioError, match="a Dask worker cannot import absent_aeb"):
        absent.result()


def test_a_traceback_has_its_lines_where_the_file_is_absent(load, executor, pytester):
    entry = load(
        entry="""
            import traceback

            def main():
                try:
                    raise ValueError("the line itself")
                except ValueError:
                    return traceback.format_exc()
        """
    )
    assert 'raise ValueError("the line itself")' in entry.main()
    (pytester.path / "entry.py").unlink()
    printed = executor.submit(entry.main).result()
    assert 'entry.py", line 5, in main\n    raise ValueError("the line itself")' in printed
