import sys
from datetime import date, datetime, time, timedelta

import polars as pl
import pytest
import xlsxwriter

import survneighbors as sn
from tests.support import refused, warned

FORMATS = {date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm", time: "hh:mm", timedelta: "[h]:mm"}
ERRORS = ("#NAME?", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NULL!", "#N/A")


@pytest.fixture
def workbook(tmp_path):
    def workbook(**columns):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            for at, (name, cells) in enumerate(columns.items(), start=1):
                for row, cell in enumerate([name, *cells], start=2):
                    style = book.add_format({"num_format": FORMATS.get(type(cell), "General")})
                    if cell in ERRORS:
                        sheet.write_formula(row, at, "=odd()", style, cell)
                    else:
                        sheet.write(row, at, cell, style)
        return tmp_path / "book.xlsx"

    return workbook


def test_text_cells_stay_as_typed(workbook):
    codes = ["250.10", "250.1", "038.9"]
    path = workbook(code=codes)
    with warned(r"numbers stored as text.*text=\['code'\].*decimal=\"\.\""):
        assert sn.read_table(path)["code"].to_list() == codes
    assert sn.read_table(path, text=["code"])["code"].to_list() == codes
    assert sn.read_table(path, decimal=".")["code"].to_list() == [250.1, 250.1, 38.9]


@pytest.mark.parametrize(("cell", "value"), [("TRUE", True), ("2020-01-31", date(2020, 1, 31))])
def test_text_is_no_boolean_or_date_unless_asked(workbook, cell, value):
    with warned("stored as text"):
        assert sn.read_table(workbook(x=[cell])).item() == cell
    assert sn.read_table(workbook(x=[cell]), decimal=".").item() == value


def test_a_number_cell_is_never_parsed(workbook):
    path = workbook(x=[1.234, 1e-12], y=["22,5", "23,5"])
    with warned('decimal=","'):
        assert sn.read_table(path).rows() == [(1.234, "22,5"), (1e-12, "23,5")]
    assert sn.read_table(path, decimal=",").rows() == [(1.234, 22.5), (1e-12, 23.5)]


def test_text_among_number_cells(workbook):
    path = workbook(x=[1.234, "22,50", 3, "n/a"], y=[1, 2, 3, 4])
    with warned("'22,50'.*line 5"):
        assert sn.read_table(path)["x"].to_list() == [1.234, 22.5, 3, None]
    assert sn.read_table(path, decimal=",")["x"].to_list() == [1.234, 22.5, 3, None]
    assert sn.read_table(path, text=["x"])["x"].to_list() == ["1.234", "22,50", "3", "n/a"]
    with warned("stored as text"):
        assert sn.read_table(workbook(x=[250, 401, "038.9"]))["x"][2] == "038.9"
    assert sn.read_table(workbook(x=[1, "2a", "2b"]))["x"].to_list() == ["1", "2a", "2b"]


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_cell_is_missing(workbook, error):
    path = workbook(x=[1, error], y=[error, "a"])
    assert sn.read_table(path).rows() == [(1, None), (None, "a")]


def test_cells_keep_their_types(workbook):
    columns = {
        "span": [timedelta(hours=36), timedelta(minutes=90), None],
        "clock": [time(6), time(18, 30), None],
        "day": [date(1930, 1, 2), None, date(2020, 1, 2)],
        "moment": [datetime(2020, 1, 2), datetime(2020, 1, 2, 3, 4), None],
        "flag": [True, None, False],
        "count": [1, 2, None],
        "dose": [0.1, None, 1 / 4],
    }
    table, expected = sn.read_table(workbook(**columns)), pl.DataFrame(columns)
    assert (table.schema, table.rows()) == (expected.schema, expected.rows())


def test_a_duration_among_numbers_is_named(workbook):
    path = workbook(x=[1, 2, timedelta(hours=36)])
    with refused("'36:00:00'.*line 6.*null_values="):
        sn.read_table(path)
    assert sn.read_table(path, null_values=["36:00:00"])["x"].to_list() == [1, 2, None]


def test_a_label_that_looks_missing(workbook):
    path = workbook(region=["NA", "EU", "#N/A"], x=[1, 2, 3])
    assert sn.read_table(path, text=["region"])["region"].to_list() == ["NA", "EU", None]


def test_without_the_extra(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"Excel workbook.*pip install.*\[excel\]"):
        sn.read_table(workbook(x=[1]))


def test_a_long_id_among_numbers_keeps_its_digits(workbook):
    with warned("stored as text"):
        table = sn.read_table(workbook(id=[1, 2, "12345678901234567"]))
    assert table["id"].to_list() == ["1", "2", "12345678901234567"]
