"""Tables that mislead draw a warning. Elsewhere in these tests, any warning is an error."""

from datetime import date

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import survneighbors as sn
from tests.support import close, fit, outcomes, refused, warned

TABLE = sn.datasets.gbsg2().rename({"cens": "event"})
TIME, EVENT, ROW = pl.col("time"), pl.col("event"), pl.int_range(pl.len())
DAY = pl.lit(date(2020, 1, 1)) + pl.duration(days=TIME)


@pytest.mark.parametrize("name", ["CNSR", "os_cnsr", "censored", "isCensored", "Alive"])
def test_a_flag_that_marks_censoring(name):
    table = TABLE.with_columns(event=1 - EVENT).rename({"event": name})
    with warned(f"'{name}'.*event_value=0"):
        fit(table, sn.KNN(9), event=name)
    close(fit(table, sn.KNN(9), event=name, event_value=0).score(), fit(TABLE, sn.KNN(9)).score())
    fit(TABLE.rename({"event": name}), sn.KNN(9), event=name, event_value=1)


def test_a_censoring_flag_is_known_by_the_end_of_the_study():
    with warned("reach the last time"):
        fit(sn.datasets.recid(), sn.KNN(9), time="durat", event="cens")
    fit(TABLE.rename({"event": "not_censored"}), sn.KNN(9), event="not_censored")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (ROW * 7, "row counter"),
        ((ROW * 2).shuffle(0), "row counter"),
        (TIME, "'time' is restated by the feature 'z'"),
        (-(TIME + 1).log(), "'time' is restated"),
        (TIME // 365, "'time' is restated"),
        (EVENT == 0, "'event' is restated by the feature 'z'"),
        (pl.when(EVENT == 1).then(pl.col("age")), "'event' is restated"),
        (pl.when(EVENT == 1).then("tgrade").otherwise(pl.lit("alive")), "'event' is restated"),
    ],
)
def test_bookkeeping_and_outcomes_among_the_default_features(column, message):
    table = TABLE.with_columns(z=column)
    for features in (None, cs.all()):
        with warned(message):
            fit(table, sn.KNN(9), features=features, missing="learn")
    fit(table, sn.KNN(9), features=["age", "z"], missing="learn")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        *(
            (DAY.dt.strftime(form), "dates as text")
            for form in ("%F", "%d/%m/%Y", "%d%b%Y", "%F 08:00")
        ),
        (pl.col("estrec").cast(pl.String).replace("0", " "), "numbers, beside ' ', as text"),
        (pl.format("${}.50", "age"), "numbers as text"),
        (pl.Series(["North", "north", "NORTH", "South"] * 200)[:686], "'NORTH', 'North', 'north'"),
        (pl.Series(["São Paulo", "Sao Paulo "] * 343), "different labels"),
    ],
)
def test_text_that_is_no_category(column, message):
    with warned(message):
        fit(TABLE.with_columns(z=column), sn.KNN(9), features=["age", "z"])


def test_codes_and_genotypes_are_categories():
    for column in (
        pl.col("age").cast(pl.String).cast(pl.Categorical),
        pl.col("age").cast(pl.String).str.zfill(4),
        pl.Series(["AA", "Aa", "aa"] * 229)[:686],
    ):
        fit(TABLE.with_columns(z=column), sn.KNN(9))


def test_an_event_in_two_spellings():
    with warned(r"event_value=\['dead', 'Dead'\]"):
        fit(outcomes("1 2 3", event=["dead", "Dead", "alive"]), sn.KNN(1), event_value="dead")


def test_no_events():
    with warned("marks no event"):
        fit(TABLE.with_columns(event=0), sn.KNN(9))


def test_an_unnamed_index_is_no_column(tmp_path):
    TABLE.to_pandas().sort_values("time").reset_index(drop=True).query("age > 40").to_parquet(
        tmp_path / "t"
    )
    for read in (pl.read_parquet, sn.read_table):
        assert fit(read(tmp_path / "t"), sn.KNN(9)).columns.features == tuple(TABLE.columns[:8])


def test_rows_that_repeat():
    for table in (pl.concat([TABLE] * 2), pl.concat([TABLE, TABLE.head(100)])):
        with warned("repeat another.*cluster="):
            fit(table, sn.KNN(9))
    fit(TABLE.select("horTh", "tgrade", EVENT, TIME // 365), sn.KNN(9))


@pytest.mark.parametrize("label", ["Total", "grand total:", None])
def test_a_summary_row_is_named(label):
    rows = outcomes("1 2 3+ 4+ 5+ 6+", who=list("abcdef"), x=[3, 1, 4, 1, 5, 9]).cast(
        {"event": int}
    )
    table = pl.concat([rows, rows.sum().with_columns(who=pl.lit(label, pl.String))])
    with refused("Row 6.*summary.*Delete"):
        fit(table, sn.KNN(2), features=["x"])
    with warned("Row 6.*summary"):
        fit(table, sn.KNN(2), features=["x"], event_value=1)
    model = fit(rows, sn.KNN(2), features=["x"])
    with warned("Row 6.*summary"):
        model.curves(table, [1])
    with refused("Row 6.*summary"):
        model.score(table)


def test_a_level_called_total_is_no_summary():
    table = outcomes("1 2 3 4 5", x=["Partial", "Total", "Partial", "Partial", "Total"])
    fit(table, sn.KNN(2)).curves(table.tail(3), [1])


def test_the_bundled_tables_draw_no_warning():
    visits = {"id": "id", "visit": "day", "time": "futime", "event": "status", "event_value": 2}
    died, rows = (
        {"event": "status", "event_value": 2},
        {"entry": "start", "time": "stop", "id": "id"},
    )
    for table, options in (
        (sn.datasets.gbsg2(), {"event": "cens"}),
        (sn.datasets.pbc(), died | {"id": "id"}),
        (sn.datasets.lung(), died),
        (sn.datasets.recid(), {"time": "durat", "event": "cens", "event_value": 0}),
        (sn.datasets.heart(), rows),
    ):
        assert np.isfinite(fit(table, sn.KNN(9), missing="impute", **options).horizon)
    # Patients near death were not examined, so these blanks do tell the outcome.
    followed = sn.start_stop(sn.datasets.pbcseq(), **visits)
    assert np.isfinite(fit(followed, sn.KNN(9), missing="learn", **rows).horizon)
    with warned("'ascites'.* clearly predicts"):
        fit(followed, sn.KNN(9), missing="impute", **rows)
