"""Tables that are read whole and those that are read row by row follow the same rules."""

import gzip
import tracemalloc

import pytest

from scenario_protocol import ScenarioError, planning, run
from scenario_protocol.reading.sheets import open_long_sheet, read_sheet
from support import protocol


def whole(path, read):
    return list(map(read, read_sheet(path, ["speed"])[0]))


def row_by_row(path, read):
    with open_long_sheet(path, ["speed"]) as sheet:
        return list(map(read, sheet))


@pytest.fixture(params=[whole, row_by_row])
def rows_of(request, tmp_path):
    def read(content, of_row=lambda row: row.number("speed")):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return request.param(tmp_path / "t.csv", of_row)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "speed,note\n1.5,a\n20,b",
        "Title\n\nSPEED;note\r\n1,5;a\r\n;\r\n20;b\r\n",
        "note\tspeed\r\xe4\t1.5\rb\t20\r".encode("cp1252"),
        gzip.compress("speed|note\n1.5|a\n20|b\n".encode("utf-16")),
        'speed,note\n1.5,"town\nsecond line"\n20,b\n',
        'note,speed,x\n"wet,\ndark, cold, and windy",1.5\nb,20\n',
        'speed,note\n1.5,"Big" car\n20,17" wheels\n',
        "speed,note,note\n1.5,a,b\n20,c,d\n",
    ],
    ids=range(8),
)
def test_one_table_however_it_is_saved(rows_of, content):
    assert rows_of(content) == [1.5, 20]


def test_a_decimal_mark_far_down_the_file_decides_an_ambiguous_number(rows_of):
    assert rows_of("speed;x\n1.200;\n" + "1;\n" * 2000 + "0,5;\n")[0] == 1200
    with pytest.raises(ScenarioError, match=r"row 2: speed '1\.200' may hold a decimal mark"):
        rows_of("speed;x\n1.200;\n")


def test_accents_are_the_same_composed_or_not(rows_of):
    assert rows_of("speed,car\n1,Citroe\u0308n\n", lambda row: row.text("car")) == ["Citro\xebn"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sped,note\n1,a\n", "no header with the column 'speed'.*Did you mean 'sped'"),
        ("speed,speed\n1,2\n", "row 1: the column 'speed' is there twice"),
        ("speed,note\n1,5,a\n", "row 2: has more cells than the header"),
        ('speed,note\n1,a\n2,"open', "row 3: not valid CSV"),
        ('speed,note\n1,"open\n2,"b"\n', "row 2: not valid CSV"),
    ],
)
def test_the_same_faults_are_refused(rows_of, content, message):
    with pytest.raises(ScenarioError, match=message):
        rows_of(content)


@pytest.mark.parametrize("swallowed", ["b,2,dry", "208,2 km/h,dry"])
def test_two_stray_quotes_drop_no_row(tmp_path, swallowed):
    (tmp_path / "t.csv").write_text(f'car,speed,note\n308,1,"wet\n{swallowed}"\n')
    with pytest.raises(ScenarioError, match="row 2: a quote opens here and takes in the rows"):
        read_sheet(tmp_path / "t.csv", ["speed"])


def test_a_table_past_the_limit_of_cases_is_refused_before_its_rows_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "MAX_CASES", 0)
    table = tmp_path / "cases.csv"
    table.write_text("weight,ego_speed_kph\n" + "1,50\n" * 50_001)
    long = protocol({"cases": str(table)})
    tracemalloc.start()
    with pytest.raises(ScenarioError, match="has more rows than the limit of 50,000 cases"):
        run(long, "ref-none", max_cases=50_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 150, "a row takes more than 150 bytes"

    table.write_text("weight,ego_speed_kph\n" + "1,50\n,\n\n" * 3)
    assert len(run(protocol({"cases": str(table)}), "ref-none", max_cases=3).cases) == 3
