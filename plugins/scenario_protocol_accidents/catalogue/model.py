"""The classifier of reports, and its file, which holds plain arrays in an .npz (format 1)."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.reading.archives import open_arrays, save_arrays
from scenario_protocol_accidents.catalogue.features import Report, features
from scenario_protocol_accidents.catalogue.mentions import denies_any_contact, vulnerable_road_user
from scenario_protocol_accidents.crash_types import CRASH_TYPES

FORMAT = 1
BUNDLED = Path(__file__).with_name("ciss.npz")
LONGEST_TEXT, FEWEST_WORDS, LEAST_KNOWN_SHARE = 20_000, 3, 0.5
EMPTY, TOO_LONG, FOREIGN = "no text to go by", "too long", "not in the model's language"
UNFAMILIAR, NO_CONTACT = "unlike the training texts", "says that there was no contact"


class Answer(NamedTuple):
    crash_type: str | None
    """The most likely type, or None if the text cannot be read or denies any contact."""
    confidence: float = 0.0
    remark: str = ""


@dataclass(frozen=True)
class CatalogueModel:
    """A classifier whose chances of the types are the softmax of a linear function of features."""

    vocabulary: list[str]
    weights: Array
    """The shape is (features + 1, types): a row for each name in `vocabulary`, then the bias."""
    held_out: Array
    """The results of cross-validation, with the shape (3, reports).

    The rows are the true type and the answer, both as indices into `types`, and the confidence.
    """
    facts: dict[str, Any]
    """What the file stores as JSON.

    `types` names the columns of `weights`. `keyword_confidence` is the confidence of a pedestrian
    or cyclist that keywords found. A report below `least_familiarity` is remarked on as unfamiliar.
    `credit` says whose reports the model learned from.
    """

    @property
    def types(self) -> list[str]:
        return list(self.facts["types"])

    @cached_property
    def digest(self) -> str:
        """A short hash of the weights, by which a catalogued file names its model."""
        return hashlib.sha256(self.weights.astype(np.float16).tobytes()).hexdigest()[:8]

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.vocabulary)}

    @cached_property
    def _words(self) -> set[str]:
        return {name.rpartition(":")[2] for name in self.vocabulary}

    def answer(self, text: str) -> Answer:
        if len(text) > LONGEST_TEXT:
            return Answer(None, remark=TOO_LONG)
        report = Report.of(text)
        if denies_any_contact(report):
            return Answer(None, remark=NO_CONTACT)
        if kind := vulnerable_road_user(report):
            return Answer(kind, self.facts["keyword_confidence"])
        if len(words := [word for word in report.words if word.isalpha()]) < FEWEST_WORDS:
            # Some languages put no spaces between their words.
            return Answer(None, remark=EMPTY if "".join(words).isascii() else FOREIGN)
        if sum(map(self._words.__contains__, words)) < LEAST_KNOWN_SHARE * len(words):
            return Answer(None, remark=FOREIGN)
        chances = np.exp((scores := self.scores(features(report))) - scores.max())
        is_familiar = self.familiarity(report) >= self.facts["least_familiarity"]
        best = self.facts["types"][scores.argmax()]
        return Answer(best, float(1 / chances.sum()), "" if is_familiar else UNFAMILIAR)

    def scores(self, found: set[str]) -> Array:
        """Return the score of each type, (types,), for a report with these features.

        The sum of the weights is divided by the root of the number of features. Those that the
        model does not know count in that number too, and so lower the confidence.
        """
        rows = sorted(map(self._rows.__getitem__, self._rows.keys() & found))
        return np.asarray(self.weights[rows].sum(axis=0) / len(found) ** 0.5 + self.weights[-1])

    def familiarity(self, report: Report) -> float:
        """Return the share of known word pairs, up to the end of the first contact's sentence."""
        pairs = list(map(" ".join, pairwise(report.wording[: report.sentence.stop])))
        return sum(map(self._rows.__contains__, pairs)) / max(len(pairs), 1)

    def confusions(self, min_confidence: float) -> Array:
        """Count the held-out reports by true type and by answer, with the shape (types, types + 1).

        The last column is `unknown`, which stands for the answers below `min_confidence`.
        """
        true, answer, confidence = self.held_out
        answer = np.where(confidence < min_confidence, len(self.types), answer)
        counts = np.zeros((len(self.types), len(self.types) + 1))
        np.add.at(counts, (true.astype(np.intp), answer.astype(np.intp)), 1)
        return counts

    def save(self, path: Path) -> None:
        arrays = {
            "vocabulary": np.frombuffer("\n".join(self.vocabulary).encode(), np.uint8),
            "weights": self.weights.astype(np.float16),
            "held_out": self.held_out.astype(np.float16),
        }
        save_arrays(path, arrays, {"format": FORMAT} | self.facts)

    @classmethod
    def load(cls, path: Path | None = None) -> CatalogueModel:
        """Read the model at `path`, or without a path the bundled one."""
        with open_arrays(path or BUNDLED, "catalogue model", FORMAT) as (arrays, facts):
            vocabulary = arrays["vocabulary"].tobytes().decode().split("\n")
            numbers = (arrays[name].astype(float) for name in ("weights", "held_out"))
            model = cls(vocabulary, next(numbers), next(numbers), facts)
            _check(model)
        return model


def _check(model: CatalogueModel) -> None:
    """Raise ValueError for a damaged model. `open_arrays` turns that into the user's message."""
    facts: Sequence[float] = model.facts["keyword_confidence"], model.facts["least_familiarity"]
    if model.weights.shape != (len(model.vocabulary) + 1, len(model.types)):
        raise ValueError("its weights do not fit its vocabulary")
    if not {"pedestrian", "cyclist"} <= set(model.types) <= set(CRASH_TYPES):
        raise ValueError("it has other crash types")
    if not all(
        np.isfinite(numbers).all() for numbers in (model.weights, model.confusions(0), facts)
    ):
        raise ValueError("it holds NaN")
