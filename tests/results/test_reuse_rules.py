"""When stored results may be reused or merged, on results that are written by hand."""

import math

import numpy as np
import pytest

from hand_built import item, record, result
from scenario_protocol import ScenarioError
from scenario_protocol.results import samples
from scenario_protocol.results.mixing import EarlierRun, merge_shards, withdraw_reused
from scenario_protocol.results.provenance import SutDescription

SAMPLE = {"p::aeb::a1 0": {"brake_time": 1.0}}
A1, A2 = result("a1", samples=SAMPLE), result("a2")
IDS = ["p::aeb::a1", "p::aeb::a2"]


def resumed(*results, before=None, now=None, **rules):
    earlier = record(*results, made_with=before).manifest
    manifest = record(*results, made_with=now or before, **rules).manifest
    reused = EarlierRun(earlier.provenance, ["old"], list(results)).hand_over(manifest)
    assert list(reused) == manifest.reused
    assert manifest.runs[:-1] == (["old"] if reused else [])
    return manifest


def test_an_unchanged_sut_is_reused_on_another_day_and_machine():
    manifest = resumed(A1, A2, now={"started": "night", "machine": "there"})
    assert (manifest.reused, manifest.notes) == (IDS, [])
    assert EarlierRun().hand_over(record(A1).manifest) == {}


@pytest.mark.parametrize(
    "now",
    [
        {"seed": 1},
        {"protocol": {"hash": "x"}},
        {"sut": {"source_hash": "x"}},
        {"sut": {"version": "2"}},
    ],
)
def test_other_settings_or_code_refuse_the_resume(now):
    with pytest.raises(ScenarioError, match=r"(?s)cannot resume.*: was"):
        resumed(A1, now=now)


def referring_to(**changes):
    return {"references": {"ref": {"kind": "simulated"} | changes}}


@pytest.mark.parametrize(
    ("results", "options", "doubt"),
    [
        *(
            ([A1], {"before": {"sut": {key: "b"}}, "now": {"sut": {key: now}}}, doubt)
            for key, doubt in (("state_hash", "the values"), ("environment_hash", "its files"))
            for now in "ac"
        ),
        ([A1], {"before": {"sut": {"unreadable": "C library"}}}, "it holds a C library"),
        ([A1], {"require_gates": True}, "gates are required"),
        ([A1], {"now": {"sut": {"state_hash": "x"}}, "require_gates": True}, "the values"),
        (
            [A1],
            {"before": referring_to(), "now": referring_to(state_hash="x")},
            "as to its reference",
        ),
        ([A1, result("a2", unrepeatable="dice")], {}, "its results do not repeat"),
        ([A1, result("a2", shared_state="x")], {}, "its cases influenced each other"),
        ([A2, result("a1", samples=SAMPLE, error="x")], {}, "no case of it is stored"),
    ],
)
def test_nothing_is_reused_of_a_sut_that_may_have_changed(results, options, doubt):
    manifest = resumed(*results, **options)
    assert not manifest.reused
    assert manifest.notes[0].startswith(f"No result of aeb was reused: {doubt}")


def test_a_version_vouches_for_a_sut():
    vouched = {"sut": {"unreadable": "C library", "version": "1"}} | referring_to()
    assert resumed(A1, before=vouched, require_gates=True).reused == IDS[:1]


@pytest.mark.parametrize("name", ["a", "z"])
def test_doubt_about_one_sut_leaves_the_other_and_a_sut_without_results_has_no_note(name):
    manifest = resumed(A1, result(item("a1", sut=name), unrepeatable="dice"))
    assert (manifest.reused, len(manifest.notes)) == (IDS[:1], 1)
    fresh = record(lost=[item("a1")], require_gates=True).manifest
    EarlierRun(fresh.provenance).hand_over(fresh)
    assert not fresh.notes
    assert not resumed(result("a1", error="x")).notes


def test_an_error_is_run_again_with_the_ladders_of_its_scenario():
    results = [result(item(step, ladder="x"), samples=SAMPLE) for step in ("a1", "b1")]
    manifest = resumed(*results, A2, result("a3", error="x"))
    assert manifest.reused == ["p::aeb::b1", "p::aeb::a2"]


def test_withdrawing_takes_only_the_reused_results_of_that_sut():
    run = record(A1, A2, *(result(item("a1", sut=name)) for name in "az"))
    run.manifest.reused = [IDS[0], "p::a::a1", "p::z::a1"]
    for _ in range(2):
        withdraw_reused(run, "aeb", "it changed")
    assert [each.info.id for each in run.results] == [IDS[1], "p::a::a1", "p::z::a1"]
    assert run.manifest.reused == ["p::a::a1", "p::z::a1"]
    assert run.manifest.notes == ["No result of aeb was reused: it changed."]


def shards(first=A1, second=A2, **options):
    return [
        record(first, deselected=[item("a2")]),
        record(second, deselected=[item("a1")], **options),
    ]


def test_shards_of_one_run_are_joined():
    first, second = shards(require_gates=True, by_id=True, made_with={"machine": "there"})
    first.manifest.notes, second.manifest.notes = ["x"], ["x", "y"]
    second.manifest.excused = second.manifest.reused = IDS[1:]
    manifest, holders = merge_shards([first, second, first])
    assert holders == {IDS[0]: first, IDS[1]: second}
    assert (manifest.deselected, manifest.notes) == ([], ["x", "y"])
    assert manifest.excused == manifest.reused == IDS[1:]


def braking_at(time, step="a2", **summary):
    return result(step, samples={"p::aeb::a1 0": {"brake_time": time}}, **summary)


@pytest.mark.parametrize(
    ("both", "message"),
    [
        (shards(made_with={"seed": 1}), "seed: was 0, now 1"),
        (shards(weights={"name": "other"}), "weights name"),
        (shards(strict=True), "rules strict"),
        (shards(made_with={"sut": {"state_hash": "x"}}), "aeb was made from other values"),
        (shards(second=result("a1", [9])), "disagree about p::aeb::a1"),
        (shards(second=braking_at(1.002)), "in p::aeb::a1, brake_time was 1 and then 1.002"),
        (
            shards(*(result(step, inputs={"g": step, "f": step}) for step in ("a1", "a2"))),
            "f, which aeb reads",
        ),
    ],
)
def test_shards_that_differ_are_refused(both, message):
    with pytest.raises(ScenarioError, match=message):
        merge_shards(both)


@pytest.mark.parametrize(
    "both",
    [
        shards(second=braking_at(1.0005)),
        shards(second=braking_at(2, unrepeatable="dice")),
        shards(result("a1", inputs={"f": "1"}), result("a2", inputs={"f": "1", "g": "2"})),
        shards(made_with={"sut": {"state_hash": "x", "environment_hash": "x"}}),
    ],
)
def test_shards_may_differ_by_rounding_chance_or_their_paths(both):
    assert len(merge_shards(both)[1]) == 2


@pytest.mark.parametrize("name", ["a", "z"])
def test_chance_in_one_sut_excuses_no_other(name):
    both = shards(second=braking_at(2))
    for shard in both:
        shard.manifest.items.append(other := item("a1", sut=name))
        shard.manifest.provenance.suts[name] = SutDescription(kind="simulated")
        shard.add(result(other, unrepeatable="dice"))
    with pytest.raises(ScenarioError, match="aeb is not the same controller"):
        merge_shards(both)


@pytest.mark.parametrize(
    ("first", "second", "backend", "words"),
    [
        ({"brake_time": 3.0}, {"brake_time": 3.0009}, "kinematic", ""),
        ({"brake_time": 0.0}, {"brake_time": 0.001}, "kinematic", ""),
        (
            {"brake_time": 3.0},
            {"brake_time": 2.998},
            "kinematic",
            "brake_time was 3 and then 2.998",
        ),
        *(({"end_time": 3.0}, {"end_time": 3.29}, name, "") for name in ("carla", "own")),
        ({"end_time": 3.0}, {"end_time": 3.31}, "carla", "end_time was 3 and then 3.31"),
        ({"brake_time": None}, {"brake_time": 0.0}, "carla", "brake_time was empty and then 0"),
        ({"brake_time": 0.0}, {}, "carla", "brake_time was 0 and then empty"),
        ({"collided": 0.0}, {"collided": 1.0}, "carla", "collided was false and then true"),
    ],
)
def test_two_samples_differ_beyond_their_backends_tolerance(first, second, backend, words):
    assert samples.difference(first, second, samples.tolerance_in(backend)) == words


def test_a_sample_holds_the_compared_columns_of_one_case():
    columns = {"collided": np.array([False, True]), "brake_time": np.array([1, math.nan])}
    assert samples.sample_of(columns | {"pet": np.ones(2)}, 1) == {
        "collided": 1,
        "brake_time": None,
    }
    assert samples.item_and_case(samples.sample_key("p::my aeb::a", 12)) == ("p::my aeb::a", 12)
