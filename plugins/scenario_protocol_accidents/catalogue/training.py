"""Fits a classifier to labelled reports, and calibrates it by cross-validation."""

from __future__ import annotations

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenario_protocol import ScenarioError
from scenario_protocol.arrays import Array
from scenario_protocol_accidents.catalogue.features import Report, features
from scenario_protocol_accidents.catalogue.mentions import vulnerable_road_user
from scenario_protocol_accidents.catalogue.model import FEWEST_WORDS, CatalogueModel
from scenario_protocol_accidents.crash_types import FINER_TYPES

FOLDS, FEWEST_REPORTS = 5, 50
FEWEST_OCCURRENCES = 3
"""A feature that occurs in fewer reports is left out. That removes most names and places."""
UNFAMILIAR_SHARE = 0.02
"""The least familiarity is set so that this share of the held-out reports falls below it."""
_NEVER = -2000.0
"""The score of a type that has no example."""
_SHARPNESSES = np.geomspace(0.02, 30, 200)
"""Calibration multiplies all scores by the one of these factors that has the least loss."""


def train(texts: Sequence[str], labels: Sequence[str], credit: str = "") -> CatalogueModel:
    """Fit and calibrate a model. `labels` holds the crash type of each text."""
    reports = list(map(Report.of, texts))
    # Copies of a text share a fold, or the held-out accuracy would be too high.
    wordings = [" ".join(report.words) for report in reports]
    folds = np.array([zlib.crc32(wording.encode()) % FOLDS for wording in wordings])
    if len(set(wordings)) < FEWEST_REPORTS:
        raise ScenarioError(
            f"training needs {FEWEST_REPORTS} different labelled texts, not {len(set(wordings))}"
        )
    if 2 * sum(sum(map(str.isalpha, report.words)) < FEWEST_WORDS for report in reports) > len(
        texts
    ):
        raise ScenarioError(f"most texts have fewer than {FEWEST_WORDS} words between spaces")
    # Pedestrians and cyclists are found by keywords, which cannot tell their finer types apart.
    coarse = {fine: name for name, shares in FINER_TYPES.items() for fine in shares}
    labels = [coarse.get(label, label) for label in labels]
    types = sorted({*labels, *FINER_TYPES})
    true = np.array([types.index(label) for label in labels])
    found = list(map(features, reports))
    scores, familiarity = np.empty((len(texts), len(types))), np.empty(len(texts))
    for fold in range(FOLDS):
        model = _fitted(
            [found[at] for at in np.flatnonzero(folds != fold)], true[folds != fold], types
        )
        for at in np.flatnonzero(folds == fold).tolist():
            scores[at], familiarity[at] = model.scores(found[at]), model.familiarity(reports[at])
    sharpness = min(_SHARPNESSES, key=lambda factor: _loss(factor * scores, true))
    answer, confidence = scores.argmax(axis=1), _chances(sharpness * scores).max(axis=1)

    kinds = {
        at: kind for at, report in enumerate(reports) if (kind := vulnerable_road_user(report))
    }
    right = sum(labels[at] == kind for at, kind in kinds.items())
    # Until the labels say otherwise, keywords are taken to be right three times in four.
    keyword_confidence = (right + 3) / (len(kinds) + 4)
    for at, kind in kinds.items():
        answer[at], confidence[at] = types.index(kind), keyword_confidence

    model = _fitted(found, true, types)
    facts = {
        "keyword_confidence": keyword_confidence,
        "least_familiarity": float(np.quantile(familiarity, UNFAMILIAR_SHARE)),
        "credit": credit,
    }
    weights = (model.weights * sharpness).astype(np.float16).astype(float)
    held_out = np.array([true, answer, confidence])
    return replace(model, weights=weights, held_out=held_out, facts=model.facts | facts)


def _fitted(found: list[set[str]], true: Array, types: list[str]) -> CatalogueModel:
    """Fit a support vector machine for each type against the others.

    `found` holds each report's features, and `true`, (reports,), its index into `types`. The
    model's scores are not yet calibrated, so their softmax is not a chance.
    """
    try:
        from sklearn.feature_extraction import DictVectorizer
        from sklearn.svm import LinearSVC
    except ImportError:
        raise ScenarioError(
            "training needs scikit-learn: pip install 'pytest-scenario-protocol[catalogue]'"
        ) from None
    if len(set(true.tolist())) < 2:
        raise ScenarioError("training needs at least two crash types, with several reports each")
    occurrences = Counter(name for names in found for name in names)
    vectorizer = DictVectorizer()
    matrix = vectorizer.fit_transform(
        {
            name: 1 / math.sqrt(len(names))
            for name in names
            if occurrences[name] >= FEWEST_OCCURRENCES
        }
        for names in found
    )
    matrix.indices, matrix.indptr = (
        indices.astype(np.int32) for indices in (matrix.indices, matrix.indptr)
    )
    machine = LinearSVC(C=1.5, dual=True, random_state=0).fit(matrix, true)
    fitted = np.vstack([machine.coef_.T, machine.intercept_])
    weights = np.zeros((len(fitted), len(types)))
    weights[-1] = _NEVER
    weights[:, machine.classes_] = fitted * [-1, 1] if len(machine.classes_) == 2 else fitted
    return CatalogueModel(vectorizer.feature_names_, weights, np.empty((3, 0)), {"types": types})


def _chances(scores: Array) -> Array:
    raised = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(raised / raised.sum(axis=1, keepdims=True))


def _loss(scores: Array, true: Array) -> float:
    """Return the mean negative log-likelihood of the true types, for scores (reports, types).

    Each chance has a floor, since a rare type can be missing from a fold's training reports.
    """
    return float(-np.log(_chances(scores)[np.arange(len(true)), true] + 1e-6).mean())
