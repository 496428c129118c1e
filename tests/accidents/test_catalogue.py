"""From reports to crash types. The texts here are model-written, and their types model-labelled."""

import csv
import gzip
import itertools
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scenario_protocol_accidents.catalogue.model import BUNDLED
from support import DATA, module_at, needs_data

STOPPED = (
    "V1 and V2 were traveling north in the same lane. V2 was stopped in traffic, and the front of "
    "V1 struck the rear of V2."
)
CROSSING = (
    "Vehicle 1 was northbound and Vehicle 2 was eastbound at an intersection. The front of "
    "Vehicle 1 contacted the right side of Vehicle 2."
)
DEER = "V1 was traveling west on a rural road when its front struck a deer."
ADDED = ["crash_type", "confidence", "dark", "obstructed_view", "catalogue_remark", "catalogued_by"]


def write(path, rows, encoding="utf-8", **options):
    with Path(path).open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **options).writerows(rows)


@pytest.fixture
def catalogue(command):
    def run_on(texts, *options):
        write("in.csv", [("id", "text"), *enumerate(texts)])
        Path("out.csv").unlink(missing_ok=True)
        status, run_on.said = command(
            "catalogue", "in.csv", "--column=text", "--output=out.csv", *options
        )
        assert status == 0, run_on.said
        return pd.read_csv("out.csv", keep_default_na=False)

    return run_on


def test_each_report_gets_its_type_beside_its_own_columns(catalogue):
    table = catalogue([STOPPED, CROSSING, DEER])
    assert table.columns.tolist() == ["id", "text", *ADDED]
    assert table.crash_type.tolist() == ["rear_end_stopped", "straight_crossing", "animal"]
    assert table.confidence.between(0.8, 1).all()
    assert "Warning" not in catalogue.said


def test_below_the_least_confidence_it_does_not_guess(catalogue):
    vague = "V1 and V2 were traveling north. The front of V1 contacted the rear of V2."
    table = catalogue([vague, DEER], "--min-confidence=0.9")
    assert table.crash_type.tolist() == ["unknown", "animal"]
    assert 0 < table.confidence[0] < 0.9


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("", "no text to go by"),
        ("N/A", "no text to go by"),
        ("V1 V2 17 ???", "no text to go by"),
        (STOPPED * 2000, "too long"),
        ("V1 fuhr auf der B27 in Richtung Norden und prallte auf das Heck von V2.", "language"),
        ("Le véhicule 1 a percuté l'arrière du véhicule 2, à l'arrêt au feu rouge.", "language"),
        (
            "El vehículo 1 no se detuvo y golpeó la parte trasera del vehículo 2 en la vía.",
            "language",
        ),
        ("車両一が停止中の車両二に追突した", "language"),
        ("车辆一 追尾 车辆二 无人受伤", "language"),
    ],
    ids=range(9),
)
def test_what_it_cannot_read_is_unknown_at_any_threshold(catalogue, text, remark):
    row = catalogue([text], "--min-confidence=0").iloc[0]
    assert (row.crash_type, row.confidence, row.catalogued_by) == ("unknown", 0, "")
    assert remark in row.catalogue_remark


def test_vulnerable_road_users_are_found_by_their_names(catalogue):
    texts = {
        "Pedestrian was crossing Elm St when she was hit by a taxi.": "pedestrian",
        "Driver failed to yield to a pedestrian and knocked him down.": "pedestrian",
        "A child ran into the road and was struck by Unit 1.": "pedestrian",
        "Unit 2, a bicycle, was going east. Unit 1 turned right and struck Unit 2.": "cyclist",
        "V1 was going north. The front of V1 struck a child in the roadway.": "pedestrian",
        "V1 was going north. The front of V1 struck two bicycles.": "cyclist",
        "V1 went past a pedestrian crossing, departed the road and hit a tree.": "road_departure",
        "The woman ran off the road to the right and struck a tree.": "road_departure",
        "V1 was a motorcycle. The bike departed the roadway and hit a tree.": "road_departure",
        "V1 did not strike the pedestrian.": "unknown",
        "V1 nearly hit a deer. There was no collision.": "unknown",
        "CYCLIST DOORED ON MAIN ST": "cyclist",
        "V2 was stopped for a pedestrian. The front of V1 hit the rear of V2.": "rear_end_stopped",
        "V1 left the road to the right, crossed a bike lane and struck a tree.": "road_departure",
        "V1 swerved to avoid a cyclist, departed the road and struck a pole.": "road_departure",
        "V1 departed the road to the right and hit a pedestrian crossing sign.": "road_departure",
    }
    assert catalogue(texts, "--min-confidence=0").crash_type.tolist() == list(texts.values())


def test_a_threshold_that_hides_vulnerable_road_users_is_warned_of(catalogue, command):
    table = catalogue([DEER, "V1 struck a pedestrian."], "--min-confidence=0.95")
    assert table.crash_type.tolist() == ["animal", "unknown"]
    assert "pedestrians and cyclists are unknown too" in command("weights", "out.csv")[1]


def test_darkness_and_a_blocked_view_are_noted_only_where_stated(catalogue):
    endings = {
        "It was dark and raining.": ("yes", ""),
        "This happened at night. The driver's view was blocked by a bus.": ("yes", "yes"),
        "A hedge obstructed the view of V1.": ("", "yes"),
        "V2 was dark blue, and it was not dark.": ("", ""),
        "The view was not obstructed, and a tree blocked the road.": ("", ""),
        "V2 was a dark Ford. View obstruction: none. Darkness: no.": ("", ""),
        "There was no view obstruction.": ("", ""),
    }
    table = catalogue([f"{STOPPED} {each}" for each in endings])
    assert list(zip(table.dark, table.obstructed_view, strict=True)) == list(endings.values())


def test_other_prose_gets_a_warning_that_reaches_the_ranking(catalogue, command):
    catalogue(
        [
            "Operator states he looked at his phone and did not see the car ahead had stopped.",
            "Our insured was backing out of a space when the other party came around the corner.",
            "Both drivers claim they had the green light. No witnesses on scene. Both cars towed.",
            *[""] * 50,
        ]
    )
    assert "3 of 3 reports are worded unlike the training texts" in catalogue.said
    assert "worded unlike the training texts" in command("weights", "out.csv")[1]


ROWS = [
    ["Nr", "Report text", "Cost"],
    ["1", f'Café "Süd"; 2, 3\n{STOPPED}', "-3"],
    ["2", DEER, "4"],
]


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in ROWS:
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: write(path, ROWS, "utf-8-sig"),
        lambda path: write(path, ROWS, "utf-16", delimiter="\t"),
        lambda path: write(path, [["Crashes"], [], *ROWS, ["", "", ""]], "cp1252", delimiter=";"),
        lambda path: (write(path, ROWS), path.write_bytes(gzip.compress(path.read_bytes()))),
        workbook,
    ],
)
def test_files_as_people_save_them(command, save):
    save(Path("in"))
    assert command("catalogue", "in", "--column=REPORT_TEXT", "--output=out.xlsx")[0] == 0
    rows = list(openpyxl.load_workbook("out.xlsx").active.values)
    assert [list(row[:3]) for row in rows] == ROWS
    assert [row[3] for row in rows[1:]] == ["rear_end_stopped", "animal"]


def test_a_line_break_of_windows_stays_a_line_break(catalogue):
    assert catalogue([f"{DEER}\r\nNo injury."]).text.item() == f"{DEER}\nNo injury."


def test_a_file_of_one_column_may_have_commas_and_empty_texts(command):
    Path("in.csv").write_text(f'text\n{STOPPED}\n""\n{DEER}\n')
    command("catalogue", "in.csv", "--column=text", "--output=out.csv")
    assert pd.read_csv("out.csv").crash_type.tolist() == ["rear_end_stopped", "unknown", "animal"]


def test_texts_stay_text_and_no_column_is_lost(command):
    write("in.csv", [("text", "Confidence", "x"), ("=HYPERLINK(1)", "high", "-3,5")], delimiter=";")
    for output in ("out.csv", "out.xlsx"):
        assert (
            "kept as 'input_confidence'"
            in command("catalogue", "in.csv", "--column=text", f"--output={output}")[1]
        )
    assert (
        Path("out.csv")
        .read_text()
        .splitlines()[1]
        .startswith("'=HYPERLINK(1);high;-3,5;unknown;0;")
    )
    assert openpyxl.load_workbook("out.xlsx").active["A2"].data_type == "s"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,txt\n1,a\n", [], "Did you mean 'txt'?"),
        ("", [], "found no header"),
        ("id,text\n", [], "has a header but no rows"),
        ("id,text,text\n1,a,b\n", [], "is there twice"),
        ("id,text\n1,a\n2,b, and c\n", [], "row 3: has more cells than the header"),
        ('id,text\n1,"open\n2,b\n3,c\n', [], "row 2: not valid CSV"),
        ('id,text\n1,"open\n2,"b"\n', [], "row 2: not valid CSV"),
        (f"id,text\n1,{'a' * 40_000}\n", ["--output=out.xlsx"], "does not fit into a workbook"),
        ("id,text\n1,a\n", ["--min-confidence=90"], "is from 0 to 1"),
        ("id,text\n1,a\n", ["--model=in.csv"], "not a catalogue model"),
        ("id,text\n1,a\n", ["--output=in.csv"], "exists already"),
    ],
    ids=range(11),
)
def test_bad_input_is_refused_and_leaves_no_file(command, content, options, message):
    Path("in.csv").write_text(content)
    status, said = command("catalogue", "in.csv", "--column=text", "--output=out.csv", *options)
    assert (status, message in said) == (2, True), said
    assert [each.name for each in Path().iterdir()] == ["in.csv"]


@pytest.mark.thorough
def test_memory_does_not_grow_with_the_file_and_progress_shows(command):
    def peak(rows):
        write("in.csv", [("text", "more"), *[("", "x" * 500)] * rows])
        tracemalloc.start()
        said = command("catalogue", "in.csv", "--column=text", f"--output={rows}.csv")[1]
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most, said

    (small, _), (large, said) = peak(5000), peak(20_000)
    assert large - small < 500_000
    assert "10,000 reports done" in said


def german_reports():
    what = {
        "rear_end_stopped": "fuhr auf den stehenden Wagen auf",
        "animal": "stieß mit einem Reh zusammen",
        "backing": "setzte rückwärts gegen den Wagen",
    }
    who, where = (
        ("Der Pkw", "Ein Lkw", "Das Taxi", "Der Bus"),
        ("Ulm", "Kiel", "Bonn", "Jena", "Hof"),
    )
    return [
        (f"{a} {what[kind]} bei {b}.", kind) for a, b, kind in itertools.product(who, where, what)
    ]


def test_users_train_on_their_own_rows_in_their_own_language(command, catalogue):
    write("own.csv", [("Text", "Art"), *german_reports(), ("Ohne Art", "")])
    status, said = command(
        "train-catalogue", "own.csv", "--column=text", "--labels=art", "--output=own.npz"
    )
    assert status == 0
    assert "Held-out accuracy 1.000. The commonest type alone gets 0.333." in said
    assert "label: 1 row" in said
    table = catalogue(["Ein Taxi stieß bei Köln mit einem Reh zusammen.", DEER], "--model=own.npz")
    assert table.crash_type.tolist() == ["animal", "unknown"]
    assert "Give the model that was used as --model" in command("weights", "out.csv")[1]
    assert "learned from only 60 reports" in command("weights", "out.csv", "--model=own.npz")[1]


def test_labels_that_have_nothing_to_do_with_the_texts_get_no_good_figure(command, catalogue):
    generator = np.random.default_rng(0)
    texts = [
        " ".join(generator.choice([f"w{a}{b}" for a in "abcdef" for b in "abcdef"], 8))
        for _ in range(200)
    ]
    rows = list(zip(texts, generator.choice(["animal", "backing"], 200), strict=True))
    write("own.csv", [("text", "crash_type"), *rows * 3])
    said = command("train-catalogue", "own.csv", "--column=text", "--output=own.npz")[1]
    assert float(said.partition("Held-out accuracy ")[2][:5]) < 0.5 + 3 * 0.5 / 200**0.5
    assert catalogue(texts, "--model=own.npz").confidence.max() < 0.8


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (german_reports()[:20], "needs 50 different labelled texts, not 20"),
        ([(text, "animal") for text, _ in german_reports()], "at least two crash types"),
        ([(f"車両{n}が追突した", kind) for n, (_, kind) in enumerate(german_reports())], "spaces"),
        ([("text", "headon")], "row 2: unknown crash type 'headon'. Did you mean 'head_on'?"),
    ],
)
def test_bad_training_files_are_refused(command, rows, message):
    write("own.csv", [("text", "crash_type"), *rows])
    assert message in command("train-catalogue", "own.csv", "--column=text", "--output=m.npz")[1]


def test_only_training_needs_scikit_learn(command, catalogue, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.svm", None)
    assert catalogue([DEER]).crash_type.item() == "animal"
    write("own.csv", [("text", "crash_type"), *german_reports()])
    assert (
        "[catalogue]" in command("train-catalogue", "own.csv", "--column=text", "--output=m.npz")[1]
    )


def test_the_bundled_model_is_small_and_holds_plain_arrays():
    assert BUNDLED.stat().st_size < 500_000
    with np.load(BUNDLED, allow_pickle=False) as file:
        assert "Crash Investigation Sampling System" in str(file["facts"])
        assert all(file[name].dtype != object for name in file)


@needs_data("ciss")
def test_the_correction_also_helps_a_model_of_a_few_hundred_reports():
    script = module_at("scripts/catalogue_model.py")
    table = script.reports(DATA)
    few = pd.concat(
        [
            table[table.year == year].sample(n, random_state=0)
            for year, n in ((2019, 300), (2021, 1500))
        ]
    )
    answers, counts = script.tested(few)
    true = answers.crash_group.value_counts(normalize=True)
    raw = answers.crash_type[answers.confidence >= 0.5].value_counts(normalize=True)
    corrected = counts.frequency / counts.frequency.sum()
    errors = [true.sub(each, fill_value=0).abs().sum() for each in (corrected, raw)]
    assert errors[0] < errors[1] / 2


@needs_data("ciss")
@pytest.mark.thorough
def test_a_year_that_it_has_not_seen():
    script = module_at("scripts/catalogue_model.py")
    answers, counts = script.tested(script.reports(DATA))
    assert answers.right.mean() >= 0.83
    assert answers.right[answers.confidence >= 0.9].mean() >= 0.9
    shares = answers.crash_group.value_counts(normalize=True)
    assert len(shares) == 19
    assert shares.sub(counts.frequency / len(answers), fill_value=0).abs().max() < 0.02
