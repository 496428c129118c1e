"""A car that never reacts meets every target where the protocol says."""

import math

import pytest
from pytest import approx

from scenario_protocol import Sut, run
from support import assert_same_table

EGO_WIDTH = 1.815
REFERENCE_POINTS = {
    "adult": 0.36,
    "child": 0.396,
    "bicycle": 0.93,
    "car": 4.023 / 4,
    "scooter": 0.55,
    "bobby-car": 0.3,
}


@pytest.fixture(scope="module", params=["critical-traffic", "euroncap-2023"])
def passive(request):
    return run(request.param, "ref-none", exhaustive=True, traces=True)


def test_the_counts(passive):
    scored = passive.cases[~passive.cases.pretest]
    if "critical-traffic" in passive.provenance["protocols"]:
        assert scored.group.value_counts().to_dict() == {"C2C": 136, "C2VRU": 95, "C2O": 26}
        assert scored.scenario.nunique() == 26
    else:
        assert {"CPFA", "CPNA", "CBFA", "CBLA"} < set(scored.scenario)
        assert scored.group.value_counts().to_dict() == {"C2C": 45 + 33 + 9 + 15, "C2VRU": 150}


def test_it_hits_every_target_and_scores_nothing(passive):
    assert set(passive.cases.collided_with) == {"target"}
    assert set(passive.cases.outcome) == {"no_response"}
    for by in (["sut"], ["scenario", "light"]):
        assert (passive.scores(by)[["frequency_score", "mitigation_power_score"]] == 0).all(
            axis=None
        )


def test_it_hits_within_five_centimetres_of_the_stated_place(passive):
    (described,) = passive.provenance["protocols"].values()
    for _, row in passive.cases.iterrows():
        case, scenario, trace = (
            row.dropna(),
            described["scenarios"][row.scenario],
            passive.trace(row["item"]),
        )
        end, target = trace.iloc[-1], trace.attrs["road_users"][1]

        def in_ego_frame(ahead, left, end=end):
            cos, sin = math.cos(end.target_heading), math.sin(end.target_heading)
            x, y = (
                end.target_x + ahead * cos - left * sin - end.ego_x,
                end.target_y + ahead * sin + left * cos - end.ego_y,
            )
            cos, sin = math.cos(end.ego_heading), math.sin(end.ego_heading)
            return x * cos + y * sin, y * cos - x * sin

        aim = EGO_WIDTH * (case.get("impact_location_percent", 50) / 100 - 0.5)
        if case.get("overlap_percent", 100) < 100:
            # The target's edge that lies over the ego marks off the covered share of its width.
            aim = EGO_WIDTH * (0.5 - case.overlap_percent / 100)
            oncoming = scenario["layout"] == "turning"
            point = (
                (target["length"] / 2, target["width"] / 2)
                if oncoming
                else (0, -target["width"] / 2)
            )
        elif scenario["layout"] == "longitudinal":
            point = 0, 0
        else:
            behind_front = 0 if "CBTA" in case.scenario else REFERENCE_POINTS[scenario["target"]]
            point = target["length"] / 2 - behind_front, 0
        assert in_ego_frame(*point)[1] == approx(aim, abs=0.05), case.step
        corners = [
            in_ego_frame(a * target["length"] / 2, b * target["width"] / 2)
            for a in (1, -1)
            for b in (1, -1)
        ]
        assert min(x for x, _ in corners) == approx(4.358 / 2, abs=0.05), case.step


@pytest.mark.parametrize("parametrization", ["synchronized", "adaptive"])
def test_reactive_targets_work_in_the_crossing_and_turning_scenarios(parametrization):
    def gently(observation):
        return -1 if observation.time < 0.9 else None

    sut = Sut("slows", gently)
    options = {"exhaustive": True, "time_step": 0.05, "select": "-day]"}
    reactive = run("critical-traffic", sut, parametrizations=parametrization, **options).cases
    constant = run("critical-traffic", sut, **options).cases
    assert reactive.scenario.nunique() == 20
    assert reactive.passive_collided.all()
    turning = "scenario.str.contains('CPT|CCFtap')"
    assert reactive.query(turning).collided.mean() > constant.query(turning).collided.mean() + 0.3
    assert reactive[reactive.scenario.str.startswith("CP")].target_impact_speed.max() <= 4 + 1e-9


def test_a_step_is_the_same_alone_and_in_the_full_run():
    full = run("critical-traffic", "ref-aeb", time_step=0.05).cases
    for step in (
        "CCFtap[constant-v025-vt055-night]",
        "CPNCO[constant-v075-night]",
        "Tire[constant-v105-night]",
    ):
        alone = run("critical-traffic", "ref-aeb", time_step=0.05, select=step).cases.dropna(
            axis="columns"
        )
        assert_same_table(alone, full[full.step == step][alone.columns])


# Euro NCAP's other obstructions hide only a run-up, or stand far from the meeting.
OBSTRUCTED = {
    "critical-traffic": ["CPNAO", "CPNCO", "CPNCO-group", "CBNAO", "Bobbycar", "Scooter"],
    "euroncap-2023": ["CPNCO", "CBNAO"],
    "euroncap-2026": ["CPNCO", "CBNAO"],
    "fmvss-127": ["obstructed-child"],
}


@pytest.mark.parametrize("name", OBSTRUCTED)
def test_an_obstructed_target_is_hidden_until_it_comes_round_the_corner(name):
    select = [f"::{scenario}[" for scenario in OBSTRUCTED[name]]
    results = run(name, "ref-none", select=select, exhaustive=True, traces=True)
    assert set(results.cases.scenario) == set(OBSTRUCTED[name])
    for case in results.cases.itertuples():
        trace = results.trace(case.item)
        _, target, *others = trace.attrs["road_users"]
        now = trace[trace.time >= case.detection_time].iloc[0]
        radar_x = now.ego_x + 4.358 / 2

        def least_bearing(user, now=now, radar_x=radar_x):
            """To the right of straight ahead. All boxes here are parallel to an axis."""
            x, y, heading = (now[f"{user['prefix']}_{each}"] for each in ("x", "y", "heading"))
            along, across = user["length"], user["width"]
            if abs(math.sin(heading)) > 0.5:
                along, across = across, along
            return math.atan2(-y - across / 2, x + along / 2 - radar_x)

        assert case.detection_time > 0.3, case.step
        assert least_bearing(target) < min(map(least_bearing, others)), case.step
