"""The realism score: its algebra, what it lets pass, and what it catches."""

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sut, run
from scenario_protocol_realism import network, training, windows
from scenario_protocol_realism.model import PRIOR_PRECISION, RealismModel
from scenario_protocol_realism.rating import Rater
from scenario_protocol_realism.recordings import read_tracks
from support import DATA, ROOT, needs_data, staged_aeb

RECORDINGS = DATA / "trajectories"
MODELS = ROOT / "plugins/scenario_protocol_realism/models"
TIME = np.arange(0, 6.01, 0.1)


@pytest.fixture(scope="module")
def rater():
    return Rater()


def track(speed, along=0, across=0):
    """From a speed, with accelerations that may vary over `TIME`."""
    vx = np.maximum(speed + np.cumsum(np.broadcast_to(along, TIME.shape)) * 0.1, 0)
    return (
        np.column_stack(
            [np.cumsum(vx), np.cumsum(np.cumsum(np.broadcast_to(across, TIME.shape)) * 0.1)]
        )
        * 0.1
    )


def test_the_jacobian_and_the_gradient_match_finite_differences():
    generator = np.random.default_rng(0)
    weights, inputs, targets = (
        network.initial_weights(generator),
        generator.normal(size=(3, 10)),
        generator.normal(size=(3, 20)),
    )
    change = generator.normal(size=len(weights)) * 1e-6
    after, before = (network.predict(weights + sign * change, inputs) for sign in (1, -1))
    assert network.jacobian(weights, inputs) @ change == approx((after - before) / 2, rel=1e-5)
    loss = [((each - targets) ** 2).sum() / 6 for each in (after, before)]
    assert network.loss_gradient(weights, inputs, targets) @ change == approx(
        (loss[0] - loss[1]) / 2, rel=1e-5
    )


def test_the_score_is_the_cost_of_the_cheapest_change_of_weights():
    model = RealismModel.load(MODELS / "car.npz")
    cut = windows.Windows(*(each[5:6] for each in windows.cut(track(8, -3.0 * (TIME > 2)))))
    inputs = model.scaled(cut.inputs)
    precision = (
        model.directions * model.curvatures
    ) @ model.directions.T + PRIOR_PRECISION * np.eye(network.WEIGHTS)
    jacobian = network.jacobian(model.weights, inputs)[0]
    residual = (cut.targets @ model.whitening - network.predict(model.weights, inputs))[0]
    system = np.block([[precision, jacobian.T], [jacobian, np.zeros((20, 20))]])
    change = np.linalg.solve(system, [*np.zeros(network.WEIGHTS), *residual])[: network.WEIGHTS]
    assert model.score(cut).score[0] == approx(change @ precision @ change / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "positions", "band"),
    [
        ("car", track(14), "everyday"),
        ("pedestrian", track(1.4), "everyday"),
        *(
            ("car", track(speed, -0.9 * 9.81 * np.clip((TIME - 2) / 0.3, 0, 1)), "rare")
            for speed in (8, 14, 22, 35)
        ),
        ("car", track(14) + np.outer(TIME > 3, [0, 5]), "implausible"),
        ("car", track(14) + np.outer(TIME > 0.3, [5, 0]), "implausible"),
        (
            "car",
            track(14, across=29.4 * ((TIME > 2) * 1.0 - 2 * (TIME > 2.4) + (TIME > 2.8))),
            "implausible",
        ),
        ("pedestrian", track(12), "implausible"),
        ("car", track(100), "implausible"),
        ("car", track(14)[:25], "too short"),
    ],
    ids=[
        "steady",
        "walking",
        "stop 8",
        "stop 14",
        "stop 22",
        "stop 35",
        "teleport",
        "early teleport",
        "swerve",
        "sprinter",
        "rocket",
        "short",
    ],
)
def test_bands(rater, kind, positions, band):
    assert rater.rate(kind, positions).band == band


def test_the_score_and_the_novelty_catch_their_cases_without_the_limits(rater):
    assert rater.rate("car", track(14) + np.outer(TIME > 3, [0, 5])).score > 150
    sprinter = rater.rate("pedestrian", track(12))
    assert sprinter.score < 1
    assert sprinter.novelty > 2 * RealismModel.load(MODELS / "pedestrian.npz").facts["novelty_99"]


@needs_data("trajectories")
@pytest.mark.parametrize(
    ("kind", "files"), [("car", ["boreas", "tgsim_turns"]), ("pedestrian", ["juelich"])]
)
@pytest.mark.thorough
def test_held_out_real_tracks_are_plausible(rater, kind, files):
    tracks = [
        each for name in files for each in read_tracks(RECORDINGS / f"{name}.csv.gz")[0][kind]
    ]
    bands = [rater.rate(kind, clip).band for clip in training.split(tracks)[1][:120]]
    assert "implausible" not in bands
    assert bands.count("everyday") > 0.9 * len(bands)


def test_scripted_targets_and_a_sound_emergency_stop_are_plausible():
    cases = run("critical-traffic", Sut("staged", staged_aeb()), realism=True, time_step=0.05).cases
    assert set(cases.target_realism_band) == {"everyday", "rare"}
    assert cases.target_realism.max() < 5
    assert set(cases.ego_realism_band) <= {"everyday", "rare"}


def test_training_on_own_recordings(command, tmp_path):
    generator, lines = np.random.default_rng(1), ["Track ID;Kind;t;x;y"]
    for number in range(12):
        weaving = track(
            generator.uniform(5, 9), across=4 * np.cos(2 * TIME + generator.uniform(0, 6))
        )
        lines += [
            f"{number};Car;{t:.1f};{x:.4f};{y:.4f}".replace(".", ",")
            for t, (x, y) in zip(TIME, weaving, strict=True)
        ]
    (tmp_path / "tracks.csv").write_text("\n".join(lines))
    assert command("realism", "train", "tracks.csv", "--output=models")[0] == 0
    weaving = track(7, across=4 * np.cos(2 * TIME))
    assert (
        Rater(tmp_path / "models").rate("car", weaving).score
        < Rater().rate("car", weaving).score / 5
    )
    status, output = command("realism", "train", "tracks.csv", "--output=models")
    assert (status, "exists already" in output) == (2, True)


def test_a_model_file_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "car.npz", facts=np.array([{"format": 1}], dtype=object))
    with pytest.raises(ScenarioError, match="not a realism model"):
        Rater(tmp_path)
