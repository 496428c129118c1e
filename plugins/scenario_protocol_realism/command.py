"""`realism train`: behaviour models from a user's own recordings."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scenario_protocol.cli.common import add_command, say
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.reading.files import refuse_overwriting
from scenario_protocol_realism import training
from scenario_protocol_realism.rating import MODEL_NAMES
from scenario_protocol_realism.recordings import read_tracks

if TYPE_CHECKING:
    from scenario_protocol.cli.common import Commands


def register(commands: Commands) -> None:
    group = commands.add_parser("realism", help="Work with realism models.")
    parser = add_command(group.add_subparsers(required=True, metavar="COMMAND"), "train", train)
    parser.add_argument(
        "recordings", type=Path, nargs="+", metavar="FILE", help="columns: track_id, kind, t, x, y"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--credit", default="", help="whose recordings these are; kept in the models"
    )
    parser.add_argument("--seed", type=int, default=0)


def train(arguments: argparse.Namespace) -> None:
    """Fit a car and a pedestrian model, for --scenario-realism-models=DIR."""
    files = []
    for path in arguments.recordings:
        by_kind, notes = read_tracks(path)
        if unused := [kind for kind in by_kind if kind not in MODEL_NAMES]:
            notes.append(f"{path}: there is no model for its {' and '.join(unused)} tracks.")
        files.append(by_kind)
        for note in notes:
            say(note)
    tracks = {
        kind: found
        for kind in MODEL_NAMES
        if (found := [track for file in files for track in file.get(kind, [])])
    }
    if not tracks:
        raise ScenarioError("the recordings hold no track of the kind car or pedestrian")
    for kind in tracks:
        refuse_overwriting(arguments.output / f"{kind}.npz")
    for kind, found in tracks.items():
        with located(kind):
            model = training.train(found, arguments.credit, abs(arguments.seed))
        model.save(path := arguments.output / f"{kind}.npz")
        quantiles = ", ".join(
            f"{level}%: {value:.2f}" for level, value in model.facts["score_quantiles"].items()
        )
        say(f"Wrote {path} from {model.facts['minutes']} minutes. Held-out scores: {quantiles}")
