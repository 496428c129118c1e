"""The same cases in CARLA and in the kinematic backend, given the same sizes.

With imposed velocity the backend reports the plan once the server has borne it out, so equal
results show that it did. The stand-in's own account of each hit, found in its own frame with its
own geometry, is the independent check.
"""

from functools import partial

import numpy as np
import pytest

from carla_backend.support import KPH, backend_at, sizes_in
from scenario_protocol import Protocol, ReferenceController, Sut, run

LATE_AEB = Sut("late-aeb", partial(ReferenceController, aeb=True, ttc_threshold=0.8))
STUDY_SAMPLE = {
    "name": "crossing",
    "steps": {"priority_level": [-0.5, 0.5, 1.5]},
    "sweep": {
        "pre_crash_time": 2.0,
        "ego_speed": [7.25, 17.875],
        "target_speed": [5.125, 15.75],
        "sync_time": 1.0,
        "max_acceleration": 4.0,
    },
}


def in_both(address, base, sut, drive_names=None, **options):
    """`drive_names` gets the name of each case that the server is asked to drive, in order."""
    backend = backend_at(address)
    if drive_names is not None:
        spawn = backend.spawn
        backend.spawn = lambda setup: drive_names.extend(setup.names) or spawn(setup)
    same_sizes = Protocol.from_mapping(base | {"road_users": sizes_in(backend)})
    results = run(Protocol.from_mapping(base), sut, backend=backend, **options)
    assert results.errors == {}
    return results.cases, run(same_sizes, sut, **options).cases


def assert_agreement(carla, kinematic):
    assert list(carla["item"]) == list(kinematic["item"])
    for prefix in ("", "passive_"):
        assert list(carla[f"{prefix}collided"]) == list(kinematic[f"{prefix}collided"])
        speeds = (each[f"{prefix}impact_speed"] * KPH for each in (carla, kinematic))
        np.testing.assert_allclose(*speeds, rtol=0, atol=1)


def assert_witnessed(report, drive_names, cases):
    drives = dict(zip(drive_names, report["drives"], strict=True))
    for prefix, driver in (("passive_", "passive"), ("", cases["sut"][0])):
        names = (f"{row.protocol} {driver} {row.step} {row.case}" for row in cases.itertuples())
        hits = [drives[name]["hit"] for name in names]
        assert [hit is not None for hit in hits] == list(cases[f"{prefix}collided"])
        seen = [hit["speed"] * KPH if hit else np.nan for hit in hits]
        np.testing.assert_allclose(seen, cases[f"{prefix}impact_speed"] * KPH, rtol=0, atol=1)


@pytest.mark.thorough
def test_a_step_of_every_critical_traffic_scenario(address, request):
    first_steps = run("critical-traffic", "ref-none", time_step=0.1).cases.groupby("scenario")
    steps = list(first_steps["step"].first())
    base = {"name": "all", "extend": "critical-traffic"}
    carla, kinematic = in_both(address, base, LATE_AEB, names := [], select=steps, time_step=0.04)

    assert carla["scenario"].nunique() == 26
    assert {"avoided", "mitigated"} <= set(carla["outcome"])
    assert_agreement(carla, kinematic)
    if "standin" in request.fixturenames:
        report = request.getfixturevalue("standin").report()
        assert_witnessed(report, names, kinematic)
        assert len(report["maps"]) == 1
        assert report["actors"] == []
        assert report["restored"]


@pytest.mark.parametrize("parametrization", ["constant", "synchronized", "adaptive"])
@pytest.mark.thorough
def test_a_sample_of_the_study(address, request, parametrization):
    base = {"name": "sample", "extend": "parametrization-study", "scenario": [STUDY_SAMPLE]}
    carla, kinematic = in_both(address, base, "ref-aeb", names := [], select=f"[{parametrization}")

    assert len(carla) == 12
    assert set(carla["collided"]) == {True, False}
    assert_agreement(carla, kinematic)
    if "standin" in request.fixturenames:
        assert_witnessed(request.getfixturevalue("standin").report(), names, kinematic)


def test_a_cut_in_and_a_road_without_a_target(address):
    cut_in = {
        "ego_speed": 15,
        "target_speed": 5,
        "gap": 8,
        "lateral_speed": 1.5,
        "lane_change_time": 0,
    }
    scenarios = [
        {
            "name": "in",
            "layout": "cut-in",
            "fixed": cut_in,
            "require": [{"as_safe_as": "ref-r157"}],
        },
        {"name": "free", "layout": "longitudinal", "target": "none", "fixed": {"ego_speed": 10}},
    ]
    base = {"name": "p", "time_step": 0.04, "time_limit": 4, "scenario": scenarios}
    carla, kinematic = in_both(address, base, "ref-none")
    assert list(carla["collided"]) == [True, False]
    assert carla["reference_collided"][0] == kinematic["reference_collided"][0]
    assert_agreement(carla, kinematic)
