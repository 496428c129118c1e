"""Train the bundled catalogue model, and print the figures of docs/accident-reports.md.

    python scripts/catalogue_model.py DATA

DATA holds ciss/crashes.csv.gz: the crashes of NHTSA's Crash Investigation Sampling System, with the
investigators' `summary`, its `year`, and their crash types in our 19 groups as `crash_group`.
The figures come from a model that has not seen 2021. The bundled model learns from all years.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import pandas as pd

from scenario_protocol_accidents.catalogue import cataloguing, training
from scenario_protocol_accidents.catalogue.model import BUNDLED
from scenario_protocol_accidents.crash_counts import count_crashes
from scenario_protocol_accidents.crash_types import FINER_TYPES

CREDIT = "National Highway Traffic Safety Administration, Crash Investigation Sampling System"
TEST_YEAR = 2021


def reports(data: Path) -> pd.DataFrame:
    columns = ["year", "crash_group", "summary"]
    return pd.read_csv(data / "ciss/crashes.csv.gz", usecols=columns, low_memory=False).dropna()


def tested(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Train on all years but `TEST_YEAR`, and return two tables about that year.

    The first has each report with the model's answer. The second has each type's count and its
    interval, estimated from the texts alone.
    """
    earlier, test = table[table.year != TEST_YEAR], table[table.year == TEST_YEAR]
    model = training.train(earlier.summary.tolist(), earlier.crash_group.tolist())
    answers = pd.DataFrame(map(model.answer, test.summary), index=test.index)
    with tempfile.TemporaryDirectory() as name:
        texts, typed, saved = (Path(name, file) for file in ("texts.csv", "typed.csv", "model.npz"))
        test.summary.to_csv(texts, index=False)
        model.save(saved)
        cataloguing.catalogue(texts, "summary", typed, model, cataloguing.MIN_CONFIDENCE, int)
        counts = pd.DataFrame(count_crashes(typed, model_path=saved).ranked)
    coarse = {fine: name for name, shares in FINER_TYPES.items() for fine in shares}
    counts = counts.groupby(counts.crash_type.replace(coarse))[["frequency", "low", "high"]].sum()
    return test.join(answers).assign(right=answers.crash_type == test.crash_group), counts


def print_figures(answers: pd.DataFrame, counts: pd.DataFrame) -> None:
    print(f"{len(answers)} reports, accuracy {answers.right.mean():.3f}")
    for least in (0.5, 0.9):
        sure = answers[answers.confidence >= least]
        print(
            f"from {least}: {len(sure) / len(answers):.3f} answered, {sure.right.mean():.3f} right"
        )
    bands = answers.groupby(pd.cut(answers.confidence, [0, 0.5, 0.7, 0.9, 1]))
    print(bands[["confidence", "right"]].mean().round(2), answers.remark.value_counts(), sep="\n")
    said, inside = answers.groupby("crash_type").right.mean(), 0
    for name, true in answers.crash_group.value_counts().items():
        found = answers.right[answers.crash_group == name].mean()
        estimate, low, high = counts.reindex([name], fill_value=0).iloc[0]
        inside += low <= true <= high
        cells = [true, f"{found:.2f}", f"{said[name]:.2f}" if name in said else "-"]
        cells += [f"{100 * number / len(answers):.1f}" for number in (true, estimate)]
        print(f"| `{name}` | " + " | ".join(map(str, cells)) + " |")
    print(f"{inside} true counts lie in their intervals")


if __name__ == "__main__":
    table = reports(Path(sys.argv[1]))
    print_figures(*tested(table))
    training.train(table.summary.tolist(), table.crash_group.tolist(), CREDIT).save(BUNDLED)
