"""What a release wrote keeps opening. The files in tests/stored are never made anew."""

import math
import shutil

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import load_results
from scenario_protocol_accidents.catalogue.model import CatalogueModel
from scenario_protocol_realism.rating import Rater
from support import ROOT

STORED = sorted((ROOT / "tests/stored").iterdir())
pytestmark = pytest.mark.parametrize("folder", STORED, ids=lambda path: path.name)


def test_results_open_whole(folder, command):
    results = load_results(folder / "results")
    assert results.cases.outcome.tolist() == ["avoided", "mitigated"]
    # With ticks of 0.25 s, braking starts 0.75 s before the car ahead.
    assert results.cases.impact_speed[1] == approx(math.sqrt(30**2 - 2 * 9.81 * 22.5), abs=0.01)
    assert results.scores().frequency_score.item() == 3 / 4
    assert results.trace("v30ms").ego_speed.iloc[0] == 30
    assert "PASSED: 1 gate held" in command("report", folder / "results", "--html=page.html")[1]


def test_the_protocol_weights_and_baseline_still_fit_together(folder, pytester):
    shutil.copytree(folder, pytester.path, dirs_exist_ok=True)
    files = (f"--scenario-{kind}={kind}.toml" for kind in ("protocol", "weights", "baseline"))
    pytester.runpytest(*files, "--scenario-sut=ref-aeb").assert_outcomes(passed=2, xfailed=1)


def test_a_catalogue_model_still_knows_its_features(folder):
    if not (path := folder / "catalogue.npz").exists():
        pytest.skip("this folder brought no new format of catalogue models")
    # It learned from made-up German reports, in which each of these stands for one type.
    texts = {
        "Ein Bus stieß mit einem Reh zusammen.": "animal",
        "Das Taxi setzte rückwärts.": "backing",
    }
    model = CatalogueModel.load(path)
    assert {text: model.answer(text).crash_type for text in texts} == texts


def test_the_realism_model_rates(folder):
    if not (folder / "car.npz").exists():
        pytest.skip("this folder brought no new format of realism models")
    steady = np.outer(np.arange(50), [1.0, 0])
    assert Rater(folder).rate("car", steady).score < 0.1
