"""`ref-r157` against the JRC's program. scripts/r157_agreement.py compares all of its rows."""

import pytest
from pytest import approx

from scenario_protocol import run
from support import DATA, module_at, needs_data, protocol

REFERENCES = DATA / "references"
agreement = module_at("scripts/r157_agreement.py")


def rows_of(name):
    return agreement.settled_rows(REFERENCES, name)


@needs_data("references")
@pytest.mark.parametrize(
    ("name", "soon_over"),
    [
        ("cut_in", "gap_m / (ego_kph - other_kph) * 3.6 < 4 and lateral_speed_mps > 0.6"),
        ("cut_out", "front_distance_m / speed_kph * 3.6 < 3 and lateral_speed_mps > 0.6"),
    ],
)
def test_it_gives_the_jrcs_verdicts(name, soon_over):
    rows = rows_of(name).query(soon_over).sample(200, random_state=0)
    results = run(agreement.protocol_of(name, rows, time_limit=9), "ref-r157")
    assert results.complete
    agrees = results.cases.collided.to_numpy() == rows.fsm_crash
    assert rows.fsm_crash.sum() > 30
    assert agrees[rows.fsm_crash == 1].mean() >= 0.95
    assert agrees[rows.fsm_crash == 0].mean() >= 0.99


def test_its_risks_are_those_of_the_regulations_formulas():
    # At 20 m/s behind 10 m/s, PFS falls from 1 to 0 between gaps of 15 + 400/12 - 100/14 + 2 and
    # 15 + 400/8 - 100/14 + 4 metres, and CFS between 7.5 + 100/12 and 7.5 + 100/8.
    table = {"fixed": {"ego_speed": 20, "target_speed": 10}, "steps": {"gap": [18, 50, 62]}}
    results = run(protocol(table, time_step=0.05), "ref-r157", traces=True)
    first = [results.trace(f"gap{gap}").iloc[0] for gap in (18, 50, 62)]
    assert [each.signal_PFS for each in first] == approx([1, (69 - 50 / 7 - 50) / (56 / 3), 0])
    assert [each.signal_CFS for each in first] == approx([2 / (12.5 - 25 / 3), 0, 0])


def test_it_brakes_after_its_reaction_time_and_at_its_jerk():
    table = {"fixed": {"ego_speed": 20, "gap": 30}}
    trace = run(protocol(table), "ref-r157", traces=True).trace("s[").dropna(subset="command")
    assert trace.time.iloc[0] == approx(0.75)
    assert trace.command.iloc[[0, 9, 60]].tolist() == approx([-0.1265, -1.265, -6])
