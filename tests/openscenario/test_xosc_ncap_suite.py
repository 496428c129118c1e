"""Vector's Euro NCAP scenarios, against the first contacts that esmini 3.6.0 finds in them."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

from openscenario.writing import Played
from scenario_protocol import build_scene, run
from scenario_protocol_openscenario.reading.files import Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import declare
from scenario_protocol_openscenario.reading.settings import Settings
from scenario_protocol_openscenario.reading.variations import read_variation
from support import DATA, needs_data

SUITE = DATA / "osc-ncap"
pytestmark = [
    needs_data("osc-ncap"),
    pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files"),
]
TURN = "NCAP_AEB_VRU_CPTAfo-50_10kph_2023"
# One case, in two files, in which esmini's pedestrian is late: see docs/openscenario.md.
LATE_IN_ESMINI = [(TURN, 0), ("NCAP_AEB_VRU_CPTAfo-50_Variation_2023", 0)]


@pytest.fixture(scope="module")
def esmini():
    return pd.read_csv(SUITE / "esmini-contacts.csv")


def test_permutations_are_numbered_as_in_esmini(esmini):
    def plain(text):
        return float(text) if text.lstrip("-").replace(".", "").isdigit() else text

    files = Files()
    for row in esmini.itertuples():
        variation = read_variation(
            files.read(SUITE / row.variation_file, "OpenSCENARIO"), files, Settings()
        )
        ours = variation.assignments(row.permutation)
        assert {name: plain(each.attributes["value"]) for name, each in ours.items()} == {
            name: plain(value) for name, value in json.loads(row.parameters).items()
        }


@pytest.mark.parametrize("which", ["the first of each variation", "all"])
@pytest.mark.thorough("all")
def test_every_permutation_hits_what_it_hits_in_esmini(esmini, which):
    assert len(esmini) == 748
    named = esmini.assign(scenario=[Path(each).stem for each in esmini["variation_file"]])
    if which != "all":
        named = named[named["scenario"].str.contains("_Variation_") & (named["permutation"] == 0)]
    ids = [f"::{row.scenario}[constant-p{row.permutation}-" for row in named.itertuples()]
    results = run(SUITE, "ref-none", select=ids)
    assert not results.errors
    both = named.merge(results.cases, on=["scenario", "permutation"], validate="1:1")
    assert len(both) == len(results.cases) == len(named)
    assert list(both["collided_with"]) == list(both["other"])
    assert (both["ego_impact_speed"] - both["ego_speed_mps"].abs()).abs().max() < 0.1
    assert (both["target_impact_speed"] - both["target_speed_mps"]).abs().max() < 0.1
    off = both[~((both["collision_time"] - both["t_contact_s"]).abs() <= 0.05)]
    late = [
        each
        for each in zip(both["scenario"], both["permutation"], strict=True)
        if each in LATE_IN_ESMINI
    ]
    assert list(zip(off["scenario"], off["permutation"], strict=True)) == late


def test_where_esmini_differs_the_pedestrian_is_where_the_file_wants_it():
    """The file's own formulas, for 10 km/h, say where each of the two is to be at one instant."""
    path = SUITE / "OpenSCENARIO/NCAP/AEB_VRU_2023/Variations" / f"{TURN}.xosc"
    files = Files()
    variation = read_variation(files.read(path, "OpenSCENARIO"), files, Settings())
    declare(scenario := Node(variation.scenario, {}), variation.assignments(0))
    wanted = scenario.parameters
    played = Played(path)
    end = played.case["collision_time"]
    walked = played.at(0, "target_x") - played.at(end, "target_x")
    arrival = wanted["_Ego_syncS"] / wanted["_Ego_speed"]
    assert walked + (arrival - end) * 5 / 3.6 == pytest.approx(wanted["_VRU_syncS"], abs=0.005)


def test_the_parked_cars_stand_between_the_ego_and_the_cyclist():
    """They are placed on a route that runs against its roads, and no contact depends on them."""
    name = "NCAP_AEB_VRU_CBNAO-50_50kph_2023"
    path = SUITE / "OpenSCENARIO/NCAP/AEB_VRU_2023/Variations" / f"{name}.xosc"
    scene = build_scene(path, f"{name}[constant-p0-day]")
    cyclist = scene.target.path.pose(0)[0] - scene.target.body.width / 2
    large = next(each for each in scene.others if each.name == "ObstructionLarge")
    x, y, heading = large.path.pose(0)
    # The file's VRU_lateralDist and Obstruction_distance, the second from the ego's centre line.
    assert cyclist - (x + large.body.width / 2) == pytest.approx(4.8)
    assert scene.ego.path.pose(0)[1] - (y + large.body.length / 2) == pytest.approx(3.55)
    assert math.sin(heading) == pytest.approx(-1)
