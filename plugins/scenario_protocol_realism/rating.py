"""Puts a track into a band, by its score, its novelty and plain physical limits."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import read_bytes
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol_realism import windows
from scenario_protocol_realism.model import RealismModel, WindowScores

BANDS = ("too short", "everyday", "rare", "implausible")
TOO_SHORT, EVERYDAY, RARE, IMPLAUSIBLE = range(len(BANDS))
MODEL_NAMES = ("car", "pedestrian")
REMEMBERED_WINDOWS = 100_000
TOP_SPEED = {"pedestrian": 9.0, "scooter": 14.0, "bicycle": 20.0}
TOP_SPEED_OTHERWISE = 70.0
TOP_ACCELERATION = 12.0


class TrackRating(NamedTuple):
    rank: int
    score: float | None = None
    novelty: float | None = None
    error: float | None = None
    time: float | None = None
    """The seconds into the track at which the worst window's future begins."""
    reason: str = ""

    @property
    def band(self) -> str:
        return BANDS[self.rank]


class Rater:
    """Rates tracks with the models in a folder, and with the bundled ones for what that lacks."""

    def __init__(self, folder: Path | None = None) -> None:
        bundled = {name: Path(__file__).parent / "models" / f"{name}.npz" for name in MODEL_NAMES}
        own = {
            name: path
            for name in MODEL_NAMES
            if folder and (path := folder / f"{name}.npz").exists()
        }
        if folder and not own:
            raise ScenarioError(f"{folder}: holds neither car.npz nor pedestrian.npz")
        paths = bundled | own
        self._models = {name: RealismModel.load(path) for name, path in paths.items()}
        self._known: dict[tuple[int, bytes], Array] = {}
        self.digests = {
            name: hashlib.sha256(read_bytes(path)).hexdigest()[:16] for name, path in paths.items()
        }

    def rate(self, kind: str, positions: Array) -> TrackRating:
        """Rate positions in metres at 10 Hz, (samples, 2). Two-wheelers are rated by the
        car model.
        """
        model = self._models["pedestrian" if kind == "pedestrian" else "car"]
        impossible = _beyond_limits(kind, positions)
        cuts = windows.cut(positions)
        if not len(cuts.start):
            return TrackRating(IMPLAUSIBLE if impossible else TOO_SHORT, reason=impossible)
        scores = self._scores(model, cuts)
        worst, novelty = int(scores.score.argmax()), float(scores.novelty.max())
        score, time = float(scores.score[worst]), float(cuts.start[worst])
        (everyday, plausible), usual = model.facts["bands"], model.facts["novelty_99"]
        if not impossible and score > plausible:
            impossible = f"a score of {score:.0f} from {time:.1f} s on, above {plausible:g}"
        # Novelty alone cannot condemn: a sound emergency stop is as novel as a car at 100 m/s.
        rank = (
            IMPLAUSIBLE
            if impossible
            else RARE
            if score >= everyday or novelty > usual
            else EVERYDAY
        )
        return TrackRating(rank, score, novelty, float(scores.error.max()), time, impossible)

    def _scores(self, model: RealismModel, cuts: windows.Windows) -> WindowScores:
        """Score each distinct window only once, since scripted road users repeat the same few."""
        if len(self._known) > REMEMBERED_WINDOWS:
            self._known.clear()
        cuts = windows.Windows(*(cut.round(3) + 0.0 for cut in cuts))
        keys = [(id(model), row.tobytes()) for row in np.hstack(cuts[:2])]
        if new := {key: at for at, key in enumerate(keys) if key not in self._known}:
            scores = model.score(windows.Windows(*(cut[list(new.values())] for cut in cuts)))
            self._known |= dict(zip(new, np.transpose(scores), strict=True))
        return WindowScores(*np.transpose([self._known[key] for key in keys]))

    def rate_traces(
        self, traces: Mapping[int, Trace], cases: int
    ) -> tuple[Columns, dict[str, Any]]:
        """Return columns for the case table, and the least plausible track of the target and the
        ego.
        """
        columns: Columns = {"plausible": np.full(cases, np.nan)}
        worst: dict[str, Any] = {}
        for user, role in enumerate(("ego", "target")):
            ratings = {case: self._rate_user(trace, user, role) for case, trace in traces.items()}
            for name, field in (
                ("realism", "score"),
                ("novelty", "novelty"),
                ("prediction_error", "error"),
            ):
                columns[f"{role}_{name}"] = np.full(cases, np.nan)
                columns[f"{role}_{name}"][list(ratings)] = np.array(
                    [getattr(rating, field) for rating in ratings.values()], float
                )
            columns[f"{role}_realism_band"] = np.full(cases, None)
            for case, rating in ratings.items():
                columns[f"{role}_realism_band"][case] = rating.band
                if role == "target" and rating.rank != TOO_SHORT:
                    columns["plausible"][case] = rating.rank != IMPLAUSIBLE
            if ratings:
                found = max(ratings.values(), key=lambda rating: (rating.rank, rating.score or 0))
                worst[role] = found._asdict() | {"band": found.band}
        return columns, worst

    def _rate_user(self, trace: Trace, user: int, role: str) -> TrackRating:
        columns = trace.columns
        positions = windows.resample(columns["time"], columns[f"{role}_x"], columns[f"{role}_y"])
        if not trace.road_users[user]["present"]:
            positions = positions[:1]
        return self.rate(trace.road_users[user]["kind"], positions)


def _beyond_limits(kind: str, positions: Array) -> str:
    velocity = windows.velocities(positions)
    speed = np.hypot(*velocity.T).max(initial=0)
    change = np.hypot(*np.diff(velocity, axis=0).T).max(initial=0)
    acceleration = change / (windows.STRIDE * windows.SAMPLE_TIME)
    if speed > (top_speed := TOP_SPEED.get(kind, TOP_SPEED_OTHERWISE)):
        return f"a speed of {speed:.1f} m/s, above the {top_speed:g} of a {kind}"
    if acceleration > TOP_ACCELERATION:
        return f"an acceleration of {acceleration:.1f} m/s², above {TOP_ACCELERATION:g}"
    return ""
