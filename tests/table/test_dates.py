from datetime import date, datetime

import pandas as pd
import polars as pl
import pytest

import survneighbors as sn
from tests.support import refused, warned

STARTS = ["2024-01-01", "2024-02-01", "2024-03-01", "2024-12-31"]
ENDS = ["2024-01-31", None, "2025-06-01", "2024-12-31"]
EXPECTED = [(0, 30, True), (1, 334, False), (2, 305, False), (3, 0, True)]


def follow_up(starts, ends, until=date(2024, 12, 31), **more):
    table = pl.DataFrame({"a": starts, "b": ends, **more})
    return sn.follow_up(table, start="a", end="b", until=until)


@pytest.mark.parametrize("kind", [pl.String, pl.Date, pl.Datetime("ns"), pl.Datetime("ms", "CET")])
@pytest.mark.parametrize("until", [date(2024, 12, 31), "2024-12-31", datetime(2024, 12, 31)])
def test_dates_become_days(kind, until):
    columns = (
        pl.Series(each).str.strptime(kind) if kind != pl.String else each for each in (STARTS, ENDS)
    )
    table = follow_up(*columns, until, x=range(4))
    assert (table.columns, table.rows()) == (["x", "time", "event"], EXPECTED)


def test_pandas_dates_and_a_column_of_last_days():
    table = pd.DataFrame({"x": range(4), "a": pd.to_datetime(STARTS), "b": pd.to_datetime(ENDS)})
    table["last"] = pd.Timestamp("2024-12-31")
    assert sn.follow_up(table, start="a", end="b", until="last").rows() == EXPECTED


def test_late_starts_are_counted():
    with warned("Left out 2 rows that start after"):
        assert follow_up(STARTS, ENDS, "2024-02-15").rows() == [(30, True), (14, False)]


def test_a_day_above_twelve_settles_the_order():
    assert follow_up(["13.1.2024", "1.2.2024"], [None, None])["time"].to_list() == [353, 334]


@pytest.mark.parametrize(
    ("starts", "ends", "message"),
    [
        (["2024-02-01"], ["2024-01-01"], "is before 'a'"),
        ([None, "2024-01-01"], [None, None], "is missing"),
        (["01/02/2024"], [None], "order of day and month"),
        (["13/02/2024", "02/13/2024"], [None, None], "order of day and month"),
        (["2024-02-30"], [None], "is no date"),
        ([45000], [None], "Give it dates"),
    ],
)
def test_bad_dates_are_refused(starts, ends, message):
    with refused(message):
        follow_up(starts, ends)


def test_no_column_is_overwritten():
    with refused("already has 'time'"):
        follow_up(STARTS, ENDS, time=1)


def test_other_spellings_with_the_year_first():
    starts, ends = ["2024/01/02", "2024-01-02T12:00:00Z"], ["2024-01-03", "2024-01-03T02:00+02:00"]
    assert follow_up(starts, ends)["time"].to_list() == [1, 0.5]


@pytest.mark.parametrize(
    ("typed", "days"),
    [
        *((text, 6) for text in ("7 Dec 2023", "07DEC2023", "December 7, 2023", "7-dec-2023")),
        *((text, 6) for text in ("Thu, 7th December 2023", "Dec. 7 2023", "2023-Dec-07")),
        ("07DEC2023:06:00:00", 6.25),
        ("Dec 7, 2023 6:00 PM", 6.75),
    ],
)
def test_a_month_may_be_named(typed, days):
    table = pl.DataFrame({"from": ["2023-12-01", "1 Sept 2023"], "to": [typed, None]})
    found = sn.follow_up(table, start="from", end="to", until="Dec 31, 2023")["time"]
    assert (found[0], int(found[1])) == (days, 121)


@pytest.mark.parametrize(
    "typed", ["7 Dec 23", "Dec 2023", "31 Nov 2023", "7 Decade 2023", "Dec72023"]
)
def test_a_named_month_leaves_nothing_to_guess(typed):
    with refused("is no date"):
        sn.follow_up(
            pl.DataFrame({"a": ["2020-01-01"], "b": [typed]}),
            start="a",
            end="b",
            until="2024-01-01",
        )


def leavers():
    left = ["2024-02-01", "2024-03-01", "2024-08-01"] * 2 + [None] * 5
    why = ["price", "moved", "price"] * 2 + ["active"] * 5
    return pl.DataFrame({"joined": "2024-01-01", "left": left, "why": why, "x": [*range(11)]})


def test_a_reason_is_censored_with_its_end():
    dates = {"start": "joined", "end": "left", "until": "2024-06-30"}
    table = sn.follow_up(leavers(), **dates, reason="why")
    assert table.columns == ["x", "time", "event"]
    assert table["event"].to_list() == ["price", "moved", "censored"] * 2 + ["censored"] * 5
    coded = leavers().with_columns(
        pl.col("why").replace_strict({"price": 1, "moved": 2}, default=None)
    )
    assert sn.follow_up(coded, **dates, reason="why")["event"].to_list()[:3] == [1, 2, 0]
    with refused("missing or 0 despite an end"):
        sn.follow_up(coded.with_columns(pl.col("why") - 1), **dates, reason="why")
    for rows in (leavers(), coded):
        with warned("'why' shows which rows have an end, also the 2"):
            sn.follow_up(rows, **dates)
