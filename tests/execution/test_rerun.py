"""Cases that influence each other fail the run. Controllers that draw random numbers do not."""

import ctypes
import itertools
import os
import random
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hosting.hosting_support import ladder, program
from scenario_protocol import BatchCommand, KinematicBackend, Sut, run
from support import TtcAeb, assert_same_table, not_on_windows, only_on_linux, protocol, text_of

INFLUENCE = "cases influence each other"
STEPS = {"steps": {"ego_speed": [10, 14, 18, 22, 26, 30]}, "fixed": {"pre_crash_time": 2.5}}
SMALL = protocol(STEPS, time_step=0.05)
ISOLATED = pytest.param(True, marks=not_on_windows)


def counts_threats(cleared):
    """It brakes after 10 ticks of threat, and counts them on its class by mistake."""

    class Aeb:
        threats, braking = [], False

        def __init__(self):
            if cleared:
                self.threats.clear()

        def step(self, now):
            if any(seen.ttc < 1.5 for seen in now.objects):
                self.threats.append(now.time)
                self.braking |= len(self.threats) >= 10
            return -9 if self.braking else None

    return Aeb


def only_error(results):
    assert set(results.errors) == set(results.cases.item)
    return next(iter(results.errors.values()))


@pytest.mark.parametrize("isolate", [False, ISOLATED])
@pytest.mark.parametrize("cleared", [True, False])
def test_a_list_on_the_class_fails_every_item_and_names_the_remedy(cleared, isolate):
    error = only_error(run(SMALL, Sut("s", counts_threats(cleared), isolate=isolate)))
    assert INFLUENCE in error
    assert "max_batch=1" in error


@not_on_windows
def test_the_remedy_gives_the_results_of_a_controller_that_shares_nothing():
    class Twin(counts_threats(False)):
        def __init__(self):
            self.threats = []

    alone = run(SMALL, Sut("s", counts_threats(False), max_batch=1, isolate=True))
    assert not alone.errors
    assert_same_table(alone.cases, run(SMALL, Sut("s", Twin)).cases)


def test_state_that_outlives_a_case_is_found_although_cases_run_one_by_one():
    error = only_error(run(SMALL, Sut("s", counts_threats(False), max_batch=1)))
    assert "max_batch=1 and isolate=True" in error


@only_on_linux
def test_state_that_keeps_growing_is_not_taken_for_chance():
    class Learns(TtcAeb):
        made = itertools.count()

        def __init__(self):
            self.threshold = 0.5 + next(self.made) % 37 / 20

    assert INFLUENCE in only_error(run(SMALL, Sut("s", Learns)))


def test_a_batch_controller_that_mixes_its_rows_fails():
    class BrakesForAll:
        def step_batch(self, now):
            danger = (now.objects.ttc < 1.2).any() and len(now) > 1
            return BatchCommand(-9.0, where=np.full(len(now), danger))

    assert INFLUENCE in only_error(run(SMALL, Sut("s", BrakesForAll)))


@not_on_windows
def test_a_program_with_one_latch_for_all_its_cases_fails(tmp_path):
    latch = "command = 'acceleration=-9' if braking else ''"
    error = only_error(run(ladder(), program(tmp_path, latch)))
    assert INFLUENCE in error
    assert "max_batch=1," in error


@not_on_windows
@pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler")
def test_a_latch_in_a_c_global_fails_although_it_is_isolated(tmp_path):
    (tmp_path / "latch.c").write_text("static int on; int step(int now) { return on |= now; }")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "latch.c", "-o", "latch.so"], cwd=tmp_path, check=True
    )
    library = ctypes.CDLL(str(tmp_path / "latch.so"))

    def brake(now):
        return -9 if library.step(any(seen.ttc < 1.2 for seen in now.objects)) else None

    assert INFLUENCE in only_error(run(SMALL, Sut("s", brake, isolate=True)))


def test_an_executor_reruns_too():
    with ThreadPoolExecutor(1) as executor:
        results = run(SMALL, Sut("s", counts_threats(True)), executor=executor)
    assert INFLUENCE in only_error(results)


SHARING = """
from scenario_protocol import Sut

class Aeb:
    threats, braking = [], False

    def __init__(self):
        self.threats.clear()

    def step(self, now):
        if any(seen.ttc < 1.5 for seen in now.objects):
            self.threats.append(now.time)
            self.braking |= len(self.threats) >= 10
        return -9 if self.braking else None

def pytest_scenario_suts():
    return [Sut("aeb", Aeb)]
"""


@pytest.mark.parametrize("mode", ["-n2", "--scenario-falsify", "--scenario-update-baseline"])
def test_under_pytest_the_summary_says_what_to_do(project, pytester, mode):
    pytester.makeconftest(SHARING)
    result = project(mode)
    assert result.ret == 1
    assert "the cases of aeb influence each other" in text_of(result)
    assert "Next: look for state that its cases share" in text_of(result)
    assert not (pytester.path / "scenario-baseline.toml").exists()


def test_a_fault_that_only_a_rerun_meets_is_an_error():
    class NeedsCompany:
        def step_batch(self, now):
            assert now.time > 0 or len(now) > 1

    assert "was run a second time" in only_error(run(SMALL, Sut("s", NeedsCompany)))


class OneAtATime(KinematicBackend):
    batch_size = 1


def test_a_backend_that_runs_one_case_at_a_time_reruns_only_a_few():
    made = []
    many = {"steps": {"ego_speed": 10, "gap": {"from": 15, "to": 25, "count": 70}}}
    sut = Sut("s", lambda: made.append(1) or TtcAeb())
    results = run(protocol(many, time_step=0.25), sut, backend=OneAtATime())
    assert len(results.cases) + len(results.controls) < len(made) <= 70 + 2 + 4 * 2


def test_a_step_that_is_judged_unseen_has_only_its_control_runs_rerun():
    results = run(protocol(STEPS | {"ladder": "ego_speed"}), "ref-none", backend=OneAtATime())
    assert results.cases.outcome.tolist() == ["no_response"] + ["judged"] * 5


def draws_its_threshold(draw):
    return lambda: TtcAeb(0.5 + draw())


def misses_objects(draw):
    class Aeb(TtcAeb):
        def step(self, now):
            return super().step(now) if self.braking or draw() < 0.3 else None

    return Aeb


def c_rand():
    return ctypes.CDLL(None).rand() % 1000 / 1000


@pytest.mark.parametrize(
    ("controller", "isolate"),
    [
        (draws_its_threshold(np.random.random), False),
        (misses_objects(random.random), False),
        pytest.param(misses_objects(np.random.random), True, marks=not_on_windows),
        pytest.param(misses_objects(c_rand), True, marks=not_on_windows),
    ],
    ids=["numpy", "random", "isolated", "C"],
)
def test_draws_depend_on_the_seed_and_the_case_and_on_nothing_else(controller, isolate):
    sut = Sut("s", controller, isolate=isolate)
    first, again, other = (run(SMALL, sut, seed=seed, repeat=3) for seed in (1, 1, 2))
    assert not first.errors
    assert_same_table(first.cases, again.cases)
    assert first.cases.brake_time.nunique() > 3
    assert first.cases.brake_time.tolist() != other.cases.brake_time.tolist()
    alone = run(SMALL, sut, seed=1, repeat=3, select="v22")
    assert_same_table(alone.cases, first.cases[first.cases.ego_speed == 22])


@pytest.mark.parametrize("cleared", [True, False])
@pytest.mark.parametrize("max_batch", [None, 1])
def test_a_controller_that_draws_and_shares_state_still_fails(cleared, max_batch):
    class Both(counts_threats(cleared and not max_batch)):
        def step(self, now):
            return super().step(now) if random.random() < 0.9 else None

    assert INFLUENCE in only_error(run(SMALL, Sut("s", Both, max_batch=max_batch)))


def test_a_first_draw_late_in_a_case_is_seeded_too():
    class Hesitates(TtcAeb):
        def step(self, now):
            return super().step(now) if now.time < 3.5 or random.random() < 0.3 else None

    late = protocol(STEPS | {"fixed": {"pre_crash_time": 5}}, time_step=0.05)
    together, alone = (run(late, Sut("s", Hesitates, max_batch=most)) for most in (None, 1))
    assert not together.errors
    assert together.cases.brake_time.nunique() > 1
    assert_same_table(together.cases, alone.cases)


def test_a_fault_beside_the_first_draw_is_not_lost_in_a_second_attempt():
    faults = [ValueError("once")]

    def draws_and_fails(now):
        random.random()
        if faults:
            raise faults.pop()

    errors = run(SMALL, Sut("s", lambda: draws_and_fails)).errors
    assert ["ValueError: once" in error for error in errors.values()] == [True]


def test_a_run_leaves_the_global_generators_as_they_were():
    random.seed(5), np.random.seed(5)
    expected = random.random(), np.random.random()
    random.seed(5), np.random.seed(5)
    run(SMALL, Sut("s", misses_objects(lambda: random.random() * np.random.random())))
    assert (random.random(), np.random.random()) == expected


OWN_GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize("isolate", [False, ISOLATED])
@pytest.mark.parametrize(
    "draw",
    [lambda: OWN_GENERATOR.random(), lambda: os.urandom(1)[0] / 256],  # noqa: PLW0108
    ids=["a module's generator", "the system's"],
)
def test_chance_that_no_seed_reaches_fails_nothing(draw, isolate):
    results = run(SMALL, Sut("s", draws_its_threshold(draw), isolate=isolate))
    assert not results.errors
    assert all(each.summary.unrepeatable for each in results._record.results)


RANDOM = """
import numpy as np
from scenario_protocol import BatchCommand, Sut

class Aeb:
    def step_batch(self, now):
        if now.time == 0:
            now.state("ttc", 0.0)[:] = {draw}.uniform(0.3, 1.3, len(now))
        braking = now.state("braking", False)
        braking |= now.objects.ttc.min(axis=1) < now.state("ttc", 0.0)
        return BatchCommand(-9.0, where=braking)

def pytest_scenario_suts():
    return [Sut("aeb", Aeb)]
"""


def test_a_batch_controller_that_draws_repeats_an_unchanged_run_and_is_warned_of(project, pytester):
    pytester.makeconftest(RANDOM.format(draw="np.random"))
    project("--scenario-update-baseline")
    result = project("--scenario-baseline-tolerance=0")
    assert (result.ret, "0 worse, 0 improved" in text_of(result)) == (0, True)
    assert "draws random numbers for a whole batch" in text_of(result)


def test_a_failing_baseline_says_that_results_do_not_repeat(project, pytester):
    project("--scenario-update-baseline")
    pytester.makeconftest(RANDOM.replace("1.3", "0.9").format(draw="np.random.default_rng()"))
    result = project()
    assert "Warning: the results of aeb do not repeat" in text_of(result)
    assert "That may be chance, since results do not repeat" in text_of(result)
