"""Lazy queries, narrow types and pandas' ways."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, competing_table, curve, fit, outcomes, overall, refused

LUNG = sn.datasets.lung().with_columns(event=pl.col("status") - 1).drop("status")


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("removal", ["drop_nulls", "filter", "inner", "semi", "group"])
def test_a_lazy_query_gives_what_the_eager_one_gives(removal, engine):
    model, table = fit(LUNG.drop_nulls(), sn.KNN(20)), LUNG.with_row_index("key")
    complete = pl.all_horizontal(pl.all().is_not_null())

    def remove(rows, keys):
        if removal in ("inner", "semi"):
            return rows.join(keys, on="key", how=removal)
        if removal == "group":
            return rows.filter(complete.all().over("key"))
        return rows.drop_nulls() if removal == "drop_nulls" else rows.filter(complete)

    keys, hopeful = table.drop_nulls().select("key"), model.survival(300) > 0.5
    for then in (
        lambda rows: rows.filter(hopeful),
        lambda rows: rows.with_columns(good=hopeful).filter("good"),
        lambda rows: rows.filter(hopeful & (pl.col("age") > 55)).select("key"),
    ):
        lazy = then(remove(table.lazy(), keys.lazy())).sort("key").collect(engine=engine)
        assert len(lazy)
        assert lazy.equals(then(remove(table, keys)).sort("key"))


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
@pytest.mark.parametrize("asked", [pl.Float32, pl.Float64])
def test_a_time_of_any_precision_finds_its_own_events(dtype, asked):
    table = outcomes("0.1 0.3 0.7 0.9")
    trained, rows, expected = (
        table.cast({"time": dtype}),
        table.cast({"time": asked}),
        [0.75, 0.5, 0.25, 0],
    )
    model = overall(trained)
    close(rows.select(model.survival("time"))["survival"], expected)
    for times in (rows["time"], rows["time"].to_numpy(), trained["time"].to_list()):
        close(curve(model, times), expected)
    close(model.brier(rows, [0.1])["brier"], [0.1875])
    close(trained.select(sn.brier_score("time", "event", pl.lit(1.0), 0.1)).item(), 0.25)


@pytest.mark.parametrize("dtype", [pl.UInt8, pl.Int16, pl.UInt64, pl.Decimal(5, 1)])
def test_whole_number_times(dtype):
    table = outcomes("1 2 3 200").cast({"time": dtype})
    close(table.select(overall(table).survival("time"))["survival"], [0.75, 0.5, 0.25, 0])


def test_pandas_tables_as_people_have_them(gbsg2):
    class Cohort(pd.DataFrame):
        pass

    train, features = gbsg2[0].to_pandas(), ["age", "pnodes"]
    expected = fit(train, sn.Cox(), features=features).coefficients()
    for table, options in (
        (Cohort(train), {}),
        (train.astype({"event": "category"}), {}),
        (train.astype({"event": "category"}), {"event_value": 1}),
        (train.astype({"event": bool}).astype({"event": "category"}), {}),
        (train.assign(notes=[1, "a", None] * 160), {}),
        (train.set_index("age"), {}),
    ):
        assert fit(table, sn.Cox(), features=features, **options).coefficients().equals(expected)
    indexed = train.set_axis(pd.Index(np.arange(480) + 100, name="woman"))
    assert fit(indexed, sn.Cox(), id="woman").curves(indexed.head(1), [9])["woman"].item() == 100
    assert "woman" not in fit(indexed, sn.Cox()).columns.features
    assert len(sn.split(indexed.assign(notes=[1, "a"] * 240), id="woman")[1]["woman"]) == 144
    with refused("more than one column 'age'"):
        fit(pd.concat([train, train["age"]], axis=1), sn.Cox())


@pytest.mark.parametrize(("trained", "asked"), [(int, float), (float, int)])
def test_one_and_one_point_zero_are_one_level(gbsg2, trained, asked):
    train = gbsg2[0].select("time", "event", stage=(pl.col("pnodes") // 4).clip(0, 2)).to_pandas()
    first, second = (
        train.astype({"stage": t}).astype({"stage": "category"}) for t in (trained, asked)
    )
    model = fit(first, sn.Cox())
    for rows in (second, train.astype({"stage": asked})):
        assert model.curves(rows, [900]).equals(model.curves(first, [900]))


def test_a_named_index_is_kept_and_is_no_feature():
    frame = pd.DataFrame(
        {"from": "2020-01-01", "to": [f"2020-02-{day:02}" for day in range(1, 13)]}
    )
    frame = frame.assign(x=[0, 1, 2] * 4).set_axis(pd.Index(list("abcdefghijkl"), name="account"))
    table = sn.follow_up(frame, start="from", end="to", until="2020-02-10")
    assert table["account"].to_list() == list(frame.index)
    indexed = table.to_pandas().set_index("account")
    visits = indexed.assign(id=range(12), day=0)
    visits = sn.start_stop(visits, id="id", visit="day", time="time", event="event")
    assert "account" in visits.columns
    for rows in (table, sn.split(table)[0], sn.split(indexed)[0]):
        assert "account" in rows.columns
        assert fit(rows, sn.KNN(3)).columns.features == ("x",)


def test_pandas_needs_no_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import pandas as pd, survneighbors as sn
frame = pd.DataFrame({
    "text": ["a", None], "string": pd.array(["a", None], "string"),
    "object": pd.Series(["a", float("nan")], dtype=object),
    "numbers": pd.Series([1, 2.5], dtype=object),
    "whole": pd.array([2**60 + 1, None], "Int64"), "real": pd.array([1.5, None], "Float64"),
    "flag": pd.array([True, None], "boolean"), "kind": pd.Categorical(["a", None]),
    "zoned": pd.to_datetime(["2020-01-01", None]).tz_localize("Europe/Berlin"),
    "span": pd.Series([1, None], dtype="timedelta64[s]"),
    "mixed": pd.Series([1, "a"], dtype=object),
})
print(list(map(str, sum(sn.table.frames.as_frame(frame).rows(), ()))))
"""
    first = ["a", "a", "a", "1.0", str(2**60 + 1), "1.5", "True", "a", "2020-01-01 00:00:00+01:00"]
    expected = [*first, "0:00:01", "1", *["None"] * 3, "2.5", *["None"] * 6, "a"]
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(
        expected
    )


def test_causes_of_the_wrong_type_are_called_causes():
    table = competing_table(0).with_columns(risk=0.5)
    for call in (
        lambda: fit(table, sn.KNN(), causes=[1, 2]),
        lambda: table.select(sn.aalen_johansen("time", "event", [1, 2])),
        lambda: sn.validate(
            table, time="time", event="event", risk="risk", t=5, causes=[1, 2], cause=1
        ),
        lambda: sn.start_stop(
            table, id="id", visit="start", time="time", event="event", causes=[1, 2]
        ),
    ):
        with refused("has the cause 1.* Choose causes= among its values: 'death'"):
            call()
