from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pytest

import survneighbors as sn
from tests.support import close, curve, fit, outcomes, overall, random_table, refused, warned


@pytest.mark.parametrize(
    ("codes", "listed", "value", "survival"),
    [
        ([2, 1, 2], "1, 2", 2, 2 / 3),
        ([0, 1, 2], "0, 1, 2", [1, 2], 1 / 2),
        (["dead", "alive", "dead"], "'alive', 'dead'", "dead", 2 / 3),
    ],
)
def test_other_event_codes_need_event_value(codes, listed, value, survival):
    table = outcomes("1 2 3", event=codes)
    with refused(f"holds {listed}.*event_value"):
        overall(table)
    close(curve(overall(table, event_value=value), [2]), [survival])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"event": [1, 2, 1]}, {"event_value": 3}, "event_value 3.*1, 2"),
        ({"event": [1, 2, 1]}, {"event_value": "2"}, "event_value '2'"),
        ({"event": [1, None, 0]}, {}, "'event' is missing.*row 1"),
        ({"time": [1, -2, 3]}, {}, r"negative in 1 row: row 1 \(-2\)"),
        ({"time": [1, None, 3]}, {"missing": "drop"}, "missing.*row 1"),
        ({"time": [np.nan, 2, np.inf]}, {}, "2 rows: row 0.*row 2"),
        ({"time": ["1", "2", "3"]}, {}, "must be numbers"),
        ({"time": [date(2020, 1, 1)] * 3}, {}, "Subtract the start"),
        ({"s": [0, 2, 1]}, {"entry": "s"}, "not before 'time'.*row 1"),
        ({"s": [timedelta(0)] * 3}, {"entry": "s"}, "unknown unit"),
        ({"w": [1, 1, -1]}, {"weights": "w"}, "negative.*row 2"),
        ({"w": [0, 0, 0]}, {"weights": "w"}, "No row is usable"),
        ({"i": [1, 1, 2]}, {"id": "i"}, "entry=.*pivot"),
        ({"i": [1, None, 2]}, {"id": "i"}, "missing"),
        ({"i": [1, 1, 2], "s": 0}, {"id": "i", "entry": "s"}, "overlapping.*row 1"),
        ({"i": [1, 1, 2], "s": [0, 1, 0]}, {"id": "i", "entry": "s"}, "after the subject's event"),
        ({"weight": [1, 2, 3]}, {"id": "weight"}, "Rename"),
        ({"x": [1, np.nan, None]}, {}, r"'x' \(2 rows\).*impute.*drop"),
        ({"x": [1, np.inf, 2]}, {"missing": "impute"}, "infinite"),
        ({"x": [None] * 3}, {"missing": "impute"}, "has no values"),
        ({"x": [date(2020, 1, 1)] * 3}, {}, "dt.year"),
        ({}, {"time": "tim"}, "Did you mean 'time'"),
        ({}, {"features": ["x", "time"]}, "named twice"),
        ({}, {"features": []}, "no features"),
        ({}, {"missing": "zero"}, "'error', 'learn', 'drop', 'impute'"),
    ],
)
def test_bad_tables_are_refused(columns, options, message):
    with refused(message):
        fit(
            outcomes(
                "1 2 3",
                **{
                    k: pl.Series(v, strict=False) if isinstance(v, list) else v
                    for k, v in columns.items()
                },
            ),
            sn.KNN(1),
            **options,
        )


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_durations_are_days(unit):
    table = outcomes("1 2+ 3 4+")
    model = overall(
        table.with_columns(time=pl.duration(days=pl.col("time").cast(int), time_unit=unit))
    )
    assert model.curves(table).equals(overall(table).curves(table))
    assert table.select(model.survival(timedelta(hours=72))).item(0, 0) == 0.375
    with refused("unknown unit"):
        overall(table).survival(timedelta(1))


def test_labels_among_the_default_features():
    with warned("'id' is used as a feature"):
        overall(outcomes("1 2 3", id=[1, 2, 3]))
    with refused("different text in every row"):
        overall(outcomes("1 2 3 4 5", name=list("abcde")))


def test_features_are_found_by_name_and_levels_by_label(gbsg2, method):
    train, test = gbsg2
    model = fit(
        train.cast({"tgrade": pl.Enum(["III", "II", "I", "unused"]), "horTh": pl.Categorical}),
        method,
    )
    expected = model.curves(test, [900]).drop("row")
    shuffled = test.select(reversed(test.columns)).drop("time", "event").with_columns(extra=None)
    assert (
        model.curves(shuffled.cast({"tgrade": pl.Categorical}), [900]).drop("row").equals(expected)
    )
    assert model.curves(test[5], [900]).drop("row").equals(expected[5])
    for rows, message in (
        (test.with_columns(tgrade=pl.lit("unused")), "'tgrade' has 'unused'"),
        (test.with_columns(age=None), "'age' .*206 rows"),
        (test.with_columns(age=np.nan), "'age'"),
        (test.cast({"age": pl.String}), "'age' is text"),
    ):
        with refused(message):
            model.curves(rows, [900])
        # An expression counts the rows of the batch that polars hands it.
        with refused(message.removesuffix("206 rows")):
            rows.select(model.risk())


@pytest.mark.parametrize(
    "name", ["row", "survival", "weight", "a.b c", "^x.*$", "*", "t", "0", "größe"]
)
def test_any_feature_name_works(name):
    plain = random_table(0).select("time", "event", "x", "kind")
    table = pl.DataFrame({name if series.name == "x" else series.name: series for series in plain})
    expected, model = fit(plain, sn.KNN(9)), fit(table, sn.KNN(9))
    assert table.select(model.survival("time")).equals(plain.select(expected.survival("time")))
    assert model.neighbors(table).equals(expected.neighbors(plain))
    assert model.score().equals(expected.score())


def test_other_kinds_of_table_and_selectors(gbsg2):
    train, test = gbsg2
    expected = fit(train, sn.KNN(9)).curves(test, [500])
    for convert in (pl.DataFrame.lazy, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow):
        assert fit(convert(train), sn.KNN(9)).curves(convert(test), [500]).equals(expected)
    assert fit(train, sn.KNN(9), features=cs.numeric() - cs.ends_with("rec")).columns.features == (
        "age",
        "tsize",
        "pnodes",
    )
    with refused("read_table"):
        fit("trial.csv", sn.KNN(9))


def test_a_pandas_categorical_is_a_category_in_its_own_order(gbsg2):
    train = gbsg2[0].to_pandas()
    train["stage"] = pd.Categorical((train["pnodes"] // 4).clip(upper=2), [2, 0, 1])
    train["band"] = pd.cut(train["age"], [0, 50, 100])
    terms = fit(train, sn.Cox(), features=["stage", "band"]).coefficients()["term"]
    assert terms.to_list() == ["stage=0", "stage=1", "band=(50, 100]"]
    with refused("'notes' .*drop"):
        fit(train.assign(notes=[1, "a"] * 240), sn.Cox())


def test_a_table_or_a_list_in_place_of_a_time(gbsg2):
    model = fit(gbsg2[0], sn.KNN(9))
    for wrong in (gbsg2[1], [365, 730]):
        with refused(r"not a \w+\. .*model.curves"):
            model.survival(wrong)
    with refused("not a DataFrame"):
        model.risk(gbsg2[1])


def test_drop_says_how_many_and_keeps_predictions_aligned(method):
    lung, options = sn.datasets.lung(), {"event": "status", "event_value": 2}
    with warned("Dropped 61 of 228 rows"):
        model = fit(lung, method, missing="drop", **options)
    complete = lung.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    expected = fit(lung.drop_nulls(), method, **options)
    risk = lung.select(model.risk())
    assert risk["risk"].is_not_null().equals(complete)
    assert risk.drop_nulls().equals(lung.drop_nulls().select(expected.risk()))
    assert (
        model.curves(times=[200])["survival"]
        .filter(complete)
        .equals(expected.curves(times=[200])["survival"])
    )
    with warned("61 rows with a missing feature"):
        assert model.score(lung).equals(expected.score(lung.drop_nulls()))


def test_impute_learns_from_the_training_rows_alone():
    train = outcomes("1 2 3 4", x=[1.0, 2, 9, None], kind=["b", None, "a", "b"])
    filled = fit(
        train.with_columns(pl.col("x").fill_null(2), pl.col("kind").fill_null("b")), sn.KNN(3)
    )
    queries = pl.DataFrame({"x": [None, 100.0, 100], "kind": [None, "a", "a"]})
    found = fit(train, sn.KNN(3), missing="impute").neighbors(queries).filter(row=0)
    assert found.equals(filled.neighbors(pl.DataFrame({"x": [2.0], "kind": ["b"]})))


def test_impute_is_learned_again_in_each_fold():
    seen = set()

    def spy(queries, training):
        seen.update(training["x"])
        return np.ones((len(queries), len(training)))

    fit(
        outcomes("1 2 3 4", x=[0.0, 2, 10, None]),
        sn.KNN([1, 2], metric=spy, scale=False),
        missing="impute",
        folds=4,
    )
    assert seen == {0, 2, 10, 1, 5, 6}


def test_the_full_pbc_needs_one_argument():
    model = sn.fit(
        sn.datasets.pbc(), time="time", event="status", event_value=2, id="id", missing="impute"
    )
    assert model.score()["concordance"].item() > 0.8


@pytest.mark.parametrize("method", [sn.Kernel(4.0), sn.Radius(4.0, "manhattan")])
def test_a_weight_is_a_number_of_copies(method):
    table = random_table(0).select("time", "event", "x", "kind", w="count")
    copies = table[np.repeat(np.arange(len(table)), table["w"])].drop("w")
    weighted = fit(table, method, weights="w")
    with warned("repeat another"):
        repeated = fit(copies, method)
    close(*(m.curves(table, [3, 8], 0.95)["std_error"] for m in (weighted, repeated)))
    close(curve(weighted, [3, 8], table), curve(repeated, [3, 8], table))
    close(weighted.score(table, 9)["ibs"], repeated.score(copies, 9)["ibs"])


def test_every_column_may_be_named_like_a_pattern(method, tmp_path):
    plain = random_table(0, histories=True, weights=True).with_columns(
        pl.col("event").cast(pl.String)
    )
    table = pl.DataFrame({f"^{series.name}.$": series for series in plain})
    table.write_csv(tmp_path / "table.csv")
    roles = {"time": "time", "event": "event", "entry": "start", "id": "id", "weights": "w"}
    expected = fit(plain, method, event_value="true", **roles)
    model = fit(
        table, method, event_value="true", **{role: f"^{name}.$" for role, name in roles.items()}
    )
    assert model.curves(table).rows() == expected.curves(plain).rows()
    assert model.score(table).equals(expected.score(plain))
    assert table.select(model.risk()).equals(plain.select(expected.risk()))
    assert sn.read_table(tmp_path / "table.csv").columns == table.columns
