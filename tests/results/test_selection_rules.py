"""How a resumed run confirms what it reuses. A stand-in gives the answers of the simulation."""

from types import SimpleNamespace

import numpy as np
import pytest

from hand_built import item, record, result
from scenario_protocol import ScenarioError
from scenario_protocol.execution import sampling
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.results.mixing import EarlierRun
from scenario_protocol.results.record import Record
from scenario_protocol.running import Ledger, Selection

AEB = SimpleNamespace(name="aeb")


class Simulator:
    """Every case brakes at the time that `brake_times` has for its step, or else at 1 s."""

    def __init__(self, batch_size=100, **brake_times):
        self.backend = SimpleNamespace(name="kinematic", batch_size=batch_size)
        self.brake_times, self.asked = brake_times, []

    def simulate(self, runs):
        self.asked += [(run.step.name, *run.cases) for run in runs]
        times = (self.brake_times.get(run.step.name, 1.0) for run in runs)
        return [SimpleNamespace(columns={"brake_time": np.array([time])}) for time in times]


def steps(scenario, number, cases=1):
    shared = SimpleNamespace(name=scenario, setting=SimpleNamespace(name="p"))
    return [
        SimpleNamespace(name=f"{scenario}{n}", scenario=shared, cases=cases) for n in range(number)
    ]


def test_all_shards_run_the_middle_of_each_scenario_and_an_even_choice_of_the_rest():
    found = sampling.common_samples(Simulator(1), AEB, [*steps("a", 5, cases=7), *steps("b", 6)])
    assert list(found) == [f"p::aeb::{each}" for each in ("a2 3", "b3 0", "a0 3", "b5 0")]
    assert [len(sampling.common_samples(Simulator(2), AEB, steps("a", n))) for n in (3, 99)] == [
        3,
        24,
    ]


def test_a_resumed_run_mostly_reruns_cases_in_which_the_sut_responded():
    def stored(step, deviation):
        sample = {"brake_time": 1.0} | ({"speed_deviation": deviation} if deviation else {})
        return result(step.name, samples={f"p::aeb::{step.name} 2": sample})

    idle, busy = steps("a", 5), steps("b", 5)
    earlier = [*(stored(step, 0) for step in idle), *(stored(step, 3.0) for step in busy)]
    change = sampling.change_since(earlier, simulator := Simulator(1), AEB, idle + busy)
    assert simulator.asked == [("b0", 2), ("b2", 2), ("b4", 2), ("a0", 2)]
    assert change == "in b0, speed_deviation was 3 and then empty"
    assert not sampling.change_since(earlier[:5], Simulator(), AEB, idle)
    assert "in a4, brake_time" in sampling.change_since(earlier[:5], Simulator(a4=2), AEB, idle)


class Campaign:
    """Its SuTs named in `changed` now drive differently."""

    def __init__(self, *changed):
        self.suts = [SimpleNamespace(name=name) for name in ("a", "b", "c")]
        self.changed, self.rechecked, self.added = changed, [], []

    def start(self, selected, reused, executor, by_scenario):
        assert not by_scenario

    def change_since(self, sut, earlier):
        self.rechecked.append([each.info.id for each in earlier])
        return "later" if sut.name in self.changed else ""

    def simulate_after_all(self, items, void):
        self.added.append(([each.id for each in items], list(void)))

    def result(self, planned):
        return result(item(planned.id[-2:], sut=planned.sut.name), [9])


def resume(campaign, *selected):
    """Each SuT has the step s1 stored, and lacks s2. Gives the ledger and the new crashes."""
    stored = [result(item("s1", sut=name), samples={"x 0": {}}) for name in "abc"]
    for each in stored:
        each.cases = None
    manifest = record(*stored, lost=[item("s2", sut=name) for name in "abc"]).manifest
    earlier = EarlierRun(manifest.provenance, ["old"], stored)
    planned = [
        SimpleNamespace(id=f"p::{key}", sut=SimpleNamespace(name=key[0])) for key in selected
    ]
    selection = Selection(campaign, manifest, planned, earlier, lambda: "executor")
    ledger = Ledger(manifest, Outputs(None), earlier)
    for each in planned:
        found = selection.result(each)
        ledger.note_rechecks(selection.new_rechecks())
        ledger.add(found)
    return selection, ledger


def crashes(ledger):
    return {each.info.id[3:]: each.summary.collided for each in ledger.record.results}


def test_each_sut_is_rerun_once_and_then_reused():
    selection, ledger = resume(campaign := Campaign(), "b::s1", "b::s2")
    assert campaign.rechecked == [["p::a::s1"], ["p::c::s1"], ["p::b::s1"]]
    assert crashes(ledger) == {"a::s1": 0, "b::s1": 0, "c::s1": 0, "b::s2": 1}
    assert (ledger.finish().headline, selection.executor) == (
        "PASSED: only 4 of 6 items ran",
        "executor",
    )
    assert resume(Campaign(), "b::s1")[0].executor is None


def test_nothing_is_reused_of_a_sut_that_now_drives_differently():
    _, ledger = resume(campaign := Campaign("a", "b"), "b::s1", "c::s1", "b::s2")
    assert crashes(ledger) == {"b::s1": 1, "c::s1": 0, "b::s2": 1}
    assert campaign.added == [([], ["p::a::s1"]), (["p::b::s1"], ["p::b::s1"])]
    assert ledger.record.manifest.notes[0].endswith("it now drives differently: later.")


def test_an_earlier_run_is_what_its_directory_holds(tmp_path):
    assert EarlierRun.stored_in(tmp_path) == EarlierRun()
    with Outputs(tmp_path) as outputs:
        finished(record(result("a1", columns={"case": 0})), outputs)
    assert [each.info.id for each in EarlierRun.stored_in(tmp_path).results] == ["p::aeb::a1"]


def test_a_reused_result_that_no_rerun_has_confirmed_fails_the_run():
    results = [result(item("s1", sut=name)) for name in "abc"]
    manifest = record(*results).manifest
    manifest.reused = ["p::a::s1", "p::b::s1"]
    ledger = Ledger(manifest, Outputs(None), EarlierRun(results=results))
    ledger.note_rechecks({"a": "", "c": ""})
    assert ledger.finish().record.problems == ["no rerun has confirmed the reused results of b"]


def finished(run, outputs, problems=None, **options):
    ledger = Ledger(run.manifest, outputs, problems=problems)
    for each in run.results:
        ledger.add(each)
    return ledger.finish(**options)


@pytest.mark.parametrize(("lost", "problems"), [([item("a2")], []), ([], ["the disk is full"])])
def test_a_run_that_did_not_finish_writes_no_baseline(tmp_path, lost, problems):
    path = tmp_path / "baseline.toml"
    verdict = finished(record(result("a1"), lost=lost), Outputs(None), problems, new_baseline=path)
    assert verdict.faults[-1] == "the baseline was not updated, since the run did not finish"
    assert not path.exists()
    assert finished(record(result("a1")), Outputs(None), new_baseline=path).passed
    assert path.exists()


def test_a_fault_while_finishing_is_raised_or_fails_the_verdict_that_is_written(tmp_path):
    def refuse(record):
        raise ScenarioError("no room")

    with pytest.raises(ScenarioError, match="no room"):
        finished(record(result("a1")), Outputs(None), hand_on=refuse)
    finished(record(result("a1")), Outputs(None, None, tmp_path / "pr.md"), [], hand_on=refuse)
    assert "FAILED: no room" in (tmp_path / "pr.md").read_text("utf-8")


def test_only_the_first_ten_problems_are_kept():
    ledger = Ledger(record(result("a1")).manifest, Outputs(None), problems=[])
    for number in range(12):
        with ledger.noting_problems():
            raise ScenarioError(str(number))
    assert ledger.record.problems == list("0123456789")


@pytest.mark.parametrize("required", [False, True])
def test_a_run_of_no_step_leaves_stored_results_and_restores_their_verdict_unless_it_fails(
    tmp_path, required
):
    with Outputs(tmp_path) as outputs:
        finished(record(result("a1", columns={"case": 0})), outputs)
    with Outputs(tmp_path) as outputs:
        finished(record(deselected=[item("a1")], require_gates=required), outputs)
    stored = Record.open(tmp_path)
    assert (len(stored.results), bool(stored.problems)) == (1, required)
