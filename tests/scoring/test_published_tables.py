"""The product's aggregation against Tables 3 to 14 of Di Lillo et al."""

import runpy

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from scenario_protocol.campaign import Campaign
from scenario_protocol.options import Options
from scenario_protocol.registry import Registry
from scenario_protocol.results.rules import Rules
from scenario_protocol.results.tally import case_tallies
from scenario_protocol.results.weights import load_weights
from scenario_protocol.scoring.scores import Scorer, relative_scores
from support import ROOT

FIT = runpy.run_path(str(ROOT / "scripts/fit_weights.py"))
RELATIVE = pd.read_csv(
    ROOT / "scripts/published/relative-scores.csv", dtype={"vehicle": str, "against": str}
)


@pytest.mark.parametrize("with_siblings", [False, True])
@pytest.mark.parametrize("group", ["C2C", "C2VRU"])
@pytest.mark.parametrize("region", ["eu", "us"])
def test_the_weights_give_each_vehicles_score_relative_to_the_best(region, group, with_siblings):
    scores, ratios = FIT["published"](region, group)
    rows = pd.DataFrame(
        {"sut": vehicle, "scenario": name, "light": light, "collided": 1 - score}
        for (scenario, light), column in scores.items()
        for name in [scenario, *FIT["SIBLINGS"].get((scenario, light), []) * with_siblings]
        for vehicle, score in column.items()
    ).assign(
        protocol="p",
        parametrization="constant",
        group=group,
        passive_collided=1,
        outcome="mitigated",
    )
    columns = {name: column.to_numpy() for name, column in rows.items()}
    scorer = Scorer(columns | case_tallies(columns), ["sut"], load_weights(region))
    found = {
        key[0]: score
        for key, score in zip(scorer.parts.keys, scorer.metrics()["frequency_score"], strict=True)
    }
    assert {vehicle: score / found["6"] for vehicle, score in found.items()} == approx(
        ratios.to_dict(), abs=0.02
    )


@pytest.mark.parametrize(
    "key", list(RELATIVE.groupby(["metric", "region", "group"]).groups), ids="-".join
)
def test_one_column_of_a_published_matrix_gives_the_rest(key):
    table = RELATIVE.groupby(["metric", "region", "group"]).get_group(key)
    published = table.pivot(index="vehicle", columns="against", values="relative_percent") / 100
    found, wanted = 1 + relative_scores(1 + published["6"]), 1 + published.to_numpy()
    assert (np.isinf(found) == np.isinf(wanted)).all()
    assert found[np.isfinite(wanted)] == approx(wanted[np.isfinite(wanted)], rel=0.005)


@pytest.mark.parametrize("region", ["eu", "us"])
def test_the_bundled_weights_are_what_the_script_fits_and_cover_both_protocols(region):
    bundled, fitted = load_weights(region), FIT["fit_region"](region)
    assert [each.weight for each in bundled.scenario] == approx(
        [each.weight for each in fitted.scenario], abs=2e-5
    )
    assert bundled.label == f"{region} (an estimate)"
    registry = Registry.standalone()
    protocols = [registry.protocol(name, ROOT) for name in ("critical-traffic", "euroncap-2023")]
    campaign = Campaign(
        protocols, registry.suts(["ref-none"], ROOT), registry, Options(weights=bundled)
    )
    assert len({item.scenario for item in campaign.manifest(Rules()).items}) == 30
