"""BMW's UN R157 scenarios, against esmini 3.6.0 with its controllers switched off."""

import numpy as np
import pandas as pd
import pytest

from scenario_protocol import load_protocol, load_results, run
from support import DATA, needs_data

pytest.importorskip("lxml")
SUITE = DATA / "alks"
pytestmark = needs_data("alks")
CUT_IN = SUITE / "logical_scenarios" / "alks_scenario_4_4_1_cut_in_no_collision_variation.xosc"


@pytest.mark.parametrize("time_step", [0.05, 0.01])
@pytest.mark.thorough
def test_all_concrete_scenarios_play_as_in_esmini(pytester, time_step):
    folder = SUITE / "logical_scenarios" / "concrete_scenarios"
    options = (
        "--scenario-sut=ref-none",
        "--scenario-results=out",
        f"--scenario-time-step={time_step}",
    )
    pytester.runpytest(f"--scenario-protocol={folder}", *options).assert_outcomes(
        passed=6, xfailed=9
    )
    results, esmini = load_results("out"), pd.read_csv(SUITE / "esmini.csv")
    assert set(results.cases["scenario"]) == set(esmini["scenario"])
    compared = 0
    for case in results.cases.itertuples():
        rows, trace = esmini[esmini["scenario"] == case.scenario], results.trace(case.item)
        first = rows.iloc[0]
        assert case.collided == bool(first["collided"])
        if case.collided:
            assert case.collided_with == first["other"]
            assert case.collision_time == pytest.approx(first["t_contact_s"], abs=0.05)
        prefixes = {each["name"]: each["prefix"] for each in trace.attrs["road_users"]}
        for row in rows[rows["t_s"] <= case.end_time].itertuples():
            x, y = (
                np.interp(row.t_s, trace["time"], trace[f"{prefixes[row.entity]}_{n}"])
                for n in "xy"
            )
            assert np.hypot(x - row.centre_x_m, y - row.centre_y_m) < 0.2, row
            compared += 1
    assert compared > 200


@pytest.mark.thorough
def test_a_variation_of_52500_loads_and_its_last_permutation_runs():
    with pytest.warns(UserWarning, match="of 52500 permutations break"):
        protocol = load_protocol(CUT_IN)
    results = run(protocol, "ref-none", select="-p52499-", time_step=0.1)
    assert list(results.cases["permutation"]) == [52499]
    assert not results.errors


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_the_crossing_pedestrian_is_hit_on_every_road_and_on_both_sides_of_it():
    path = SUITE / "logical_scenarios" / "alks_scenario_4_2_3_crossing_pedestrian_variation.xosc"
    # Those at 60 km/h, in the lanes 4 and -4.
    ids = [f"-p{24 * road + side}-" for road in range(5) for side in (22, 23)]
    cases = run(path, "ref-none", select=ids, time_step=0.1).cases
    assert list(cases["collided"]) == [True] * 10
