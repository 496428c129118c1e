"""Formulas in workbooks count with their stored values, and are refused without."""

import re
import zipfile

import openpyxl
import pytest

from scenario_protocol import ScenarioError
from scenario_protocol.reading.sheets import open_long_sheet, read_sheet


def whole(path):
    return read_sheet(path, ["speed"])[0]


def row_by_row(path):
    with open_long_sheet(path, ["speed"]) as sheet:
        return list(sheet)


def workbook(folder, cell, calculated):
    """A sheet whose cell B2 is this XML. Only scripts ask for a calculation on loading."""
    book = openpyxl.Workbook()
    book.active.append(["name", "speed"])
    book.active.append(["first", "=2*3"])
    book.calculation.fullCalcOnLoad = None if calculated else True
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "runs.xlsx", "w") as changed,
    ):
        for name in plain.namelist():
            changed.writestr(name, re.sub('<c r="B2".*?</c>', cell, plain.read(name).decode()))
    return folder / "runs.xlsx"


@pytest.mark.parametrize("read", [whole, row_by_row])
@pytest.mark.parametrize(
    ("cell", "calculated"),
    [
        ('<c r="B2"><f>2*3</f><v/></c>', False),
        ('<c r="B2"><f>2*3</f></c>', True),
        ('<c r="B2"><f>2*3</f><v>0</v></c>', False),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, read, cell, calculated):
    with pytest.raises(ScenarioError, match="cell B2 holds a formula that was never calculated"):
        read(workbook(tmp_path, cell, calculated))


@pytest.mark.parametrize("read", [whole, row_by_row])
@pytest.mark.parametrize(
    ("cell", "calculated", "value"),
    [
        ('<c r="B2"><f>2*3</f><v>6</v></c>', False, 6),
        ('<c r="B2"><f>2*0</f><v>0</v></c>', True, 0),
        ('<c r="B2" t="str"><f>""</f><v></v></c>', True, None),
    ],
)
def test_a_formula_counts_with_its_stored_value(tmp_path, read, cell, calculated, value):
    (row,) = read(workbook(tmp_path, cell, calculated))
    assert row.number("speed") == value
