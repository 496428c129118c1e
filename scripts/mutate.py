"""Puts small faults into the code that decides a verdict, and lists those that no test notices.

Cosmic Ray makes the mutants. They are tested in copies of the checkout, one for each core. The
script exits with 1 if a survivor is not explained in tests/harmless-mutants.toml.
"""

from __future__ import annotations

import argparse
import ast
import hashlib
import os
import re
import shlex
import shutil
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Any, NamedTuple

from cosmic_ray.commands import init
from cosmic_ray.mutating import mutate_and_test
from cosmic_ray.testing import run_tests
from cosmic_ray.work_db import WorkDB, use_db
from cosmic_ray.work_item import MutationSpec, TestOutcome

ROOT = Path(__file__).parents[1]
PACKAGE = Path("src/scenario_protocol")
ENDINGS = "tests/simulation/test_end_conditions.py tests/simulation/test_end_rule.py"
SCORES = "tests/scoring/test_score_rules.py tests/scoring/test_gate_rules.py"
GATES = "tests/scoring/test_gate_rules.py tests/scoring/test_verdict_rules.py"
BASELINES = "tests/results/test_baseline_rules.py"
REUSE = "tests/results/test_reuse_rules.py tests/results/test_selection_rules.py"
TESTS_BY_MODULE = {
    "simulation/end_conditions.py": ENDINGS,
    "simulation/ending.py": ENDINGS,
    "results/tally.py": SCORES,
    "scoring/metrics.py": SCORES,
    "scoring/scores.py": SCORES,
    "results/span.py": GATES,
    "scoring/gates.py": GATES,
    "scoring/verdict.py": GATES,
    "results/baseline.py": BASELINES,
    "results/rules.py": BASELINES,
    "execution/sampling.py": REUSE,
    "results/mixing.py": REUSE,
    "results/samples.py": REUSE,
    "running.py": REUSE,
}
# Most other replacements, such as `<<` for `+`, raise at once, and would flatter the tests.
_PLAUSIBLE = re.compile(
    r"core/(?!Replace(Binary|Comparison|Unary)Operator|RemoveDecorator)\w+"
    r"|core/ReplaceBinaryOperator_"
    r"(Add_Sub|Sub_Add|Mul_Div|Div_Mul|FloorDiv_Mul|BitAnd_BitOr|BitOr_BitAnd)"
    r"|core/ReplaceComparisonOperator_"
    r"(Eq_NotEq|NotEq_Eq|Is_IsNot|IsNot_Is|[LG]tE?_[LG]tE?)"
    r"|core/ReplaceUnaryOperator_Delete_\w+"
)
SECONDS_FOR_THE_TESTS = 120


class Outcome(NamedTuple):
    place: str
    original: str
    mutated: str
    survived: bool

    def brings_in(self, code: str) -> bool:
        """Tell whether the mutated line has this code and the original has not, spaces aside."""
        code, original, mutated = (
            text.replace(" ", "") for text in (code, self.original, self.mutated)
        )
        return code in mutated and code not in original


def is_in_an_annotation(mutant: MutationSpec) -> bool:
    """Annotations are never evaluated, so a change to one is no fault."""
    return any(
        (found.lineno, found.col_offset)
        <= mutant.start_pos
        < (found.end_lineno, found.end_col_offset)
        for found in annotations_in(mutant.module_path)
    )


@cache
def annotations_in(module: Path) -> list[Any]:
    nodes = ast.walk(ast.parse(module.read_text("utf-8")))
    found = (getattr(node, name, None) for node in nodes for name in ("annotation", "returns"))
    return list(filter(None, found))


def sample_of_mutants(modules: list[str], size: int, seed: int) -> list[MutationSpec]:
    """Draw by a hash of each mutant's line, so that a change elsewhere keeps most of the sample."""
    with use_db(":memory:", WorkDB.Mode.create) as work:
        init([PACKAGE / module for module in modules], work, {})
        mutants = [mutant for job in work.work_items for mutant in job.mutations]
    lines = {
        path: path.read_text("utf-8").splitlines() for path in {m.module_path for m in mutants}
    }

    def lot(mutant: MutationSpec) -> tuple[bytes, int]:
        row, column = mutant.start_pos
        line, name = lines[mutant.module_path][row - 1], mutant.operator_name
        drawn = f"{seed} {mutant.module_path} {line} {column} {name} {mutant.occurrence % 2}"
        return hashlib.sha256(drawn.encode()).digest(), mutant.occurrence

    plausible = (mutant for mutant in mutants if _PLAUSIBLE.fullmatch(mutant.operator_name))
    return sorted(filterfalse(is_in_an_annotation, plausible), key=lot)[:size]


def command_for(tests: str) -> str:
    return f"{shlex.quote(sys.executable)} -m pytest -x -q -p no:cacheprovider {tests}"


def enter_a_copy(folder: Path) -> None:
    """Make this process work on a copy of the checkout, whose tests have been seen to pass."""
    copy = Path(tempfile.mkdtemp(dir=folder))
    for name in ("src", "tests"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "pyproject.toml", copy)
    os.chdir(copy)
    os.environ |= {"PYTHONPATH": str(copy / "src"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    # A mutant can have its module's size and second, and Python would then take stale bytecode.
    for module in TESTS_BY_MODULE:
        for cached in (PACKAGE / module).parent.glob(f"__pycache__/{Path(module).stem}.*"):
            cached.unlink()
    every_test = " ".join(sorted(set(" ".join(TESTS_BY_MODULE.values()).split())))
    outcome, output = run_tests(command_for(every_test), SECONDS_FOR_THE_TESTS)
    if outcome != TestOutcome.SURVIVED:
        raise RuntimeError(f"the tests fail without any mutant:\n{output}")


def try_mutant(mutant: MutationSpec) -> Outcome:
    module = mutant.module_path.relative_to(PACKAGE).as_posix()
    found = mutate_and_test([mutant], command_for(TESTS_BY_MODULE[module]), SECONDS_FOR_THE_TESTS)
    if found.test_outcome not in (TestOutcome.KILLED, TestOutcome.SURVIVED):
        raise RuntimeError(f"a mutant of {module} could not be tested:\n{found.output}")
    original, mutated = (
        " ".join(re.findall(rf"(?m)^[{sign}](?![{sign}]{{2}}) *(.*)", found.diff)) for sign in "-+"
    )
    return Outcome(f"{module}:{mutant.start_pos[0]}", original, mutated, not found.is_killed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", default=list(TESTS_BY_MODULE))
    parser.add_argument("--size", type=int, default=400, help="how many mutants to draw")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.chdir(ROOT)
    mutants = sample_of_mutants(arguments.modules, arguments.size, arguments.seed)
    reasons = tomllib.loads(Path("tests/harmless-mutants.toml").read_text("utf-8"))["harmless"]
    harmless = [code for reason in reasons for code in reason["code"]]
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(initializer=enter_a_copy, initargs=[Path(folder)]) as pool,
    ):
        survivors = [outcome for outcome in pool.map(try_mutant, mutants) if outcome.survived]
    unexplained = [outcome for outcome in survivors if not any(map(outcome.brings_in, harmless))]
    for outcome in sorted(unexplained):
        print(f"{outcome.place}: {outcome.mutated}")
    print(
        f"{len(mutants) - len(survivors)} of {len(mutants)} mutants were killed. Of the survivors, "
        f"{len(survivors) - len(unexplained)} are harmless and {len(unexplained)} unexplained."
    )
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
