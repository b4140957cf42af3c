"""Dicts as tables, and expressions that are answered in kind."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, fit, random_table, refused

RECORDS = [
    {"x": 1, "kind": "a", "tags": ["new"]},
    {"x": np.float64(0.5), "kind": np.nan},
    {"kind": "b"},
]
TABLE = pl.DataFrame({"x": [1, 0.5, None], "kind": ["a", None, "b"]}, strict=False)


@pytest.fixture(scope="module")
def model():
    return fit(random_table(0), sn.KNN(9), features=["x", "kind"], missing="impute")


@pytest.mark.parametrize(
    "data",
    [
        RECORDS,
        TABLE.to_dict(as_series=False),
        {"x": np.array([1, 0.5, np.nan]), "kind": pd.Series(["a", pd.NA, "b"])},
    ],
)
def test_dicts_are_tables(model, data):
    for ask in (model.predict, model.curves, model.expected_events):
        assert ask(data, 9).equals(ask(TABLE, 9))
    assert model.neighbors(data).equals(model.neighbors(TABLE))


def test_one_record_is_one_row(model):
    assert model.predict(RECORDS[0], 5).equals(model.predict(TABLE.head(1), 5))
    assert model.explain(RECORDS[0], 5)["contribution"].equals(
        model.explain(TABLE.head(1), 5)["contribution"]
    )


def test_records_are_answered_in_kind(model):
    risk, expected = model.incidence(5), TABLE.select(model.incidence(5)).to_series().to_list()
    assert sn.with_columns(RECORDS[0], risk=risk) == {**RECORDS[0], "risk": expected[0]}
    assert [each["risk"] for each in sn.with_columns(RECORDS, risk=risk)] == expected
    assert sn.with_columns(TABLE.to_dict(as_series=False), risk)["incidence"] == expected
    assert sn.with_columns(RECORDS[2], x=pl.lit(None), one=1) == {"kind": "b", "x": None, "one": 1}
    assert sn.with_columns([], risk=risk) == []
    assert "risk" not in RECORDS[0]


def test_a_pandas_table_keeps_its_index_and_its_columns(model):
    table = TABLE.to_pandas().assign(
        mixed=[1, "a", None], kind=lambda t: t["kind"].astype("category")
    )
    table = table.set_index(pd.Index([4, 4, 2], name="reached")).rename(columns={"x": "X"})
    before = table.copy()
    found = sn.with_columns(
        table, risk=model.incidence(within=3, given="reached"), same=pl.col("kind")
    )
    pd.testing.assert_frame_equal(found.drop(columns=["risk", "same"]), before)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_series_equal(
        found["same"], before["kind"], check_names=False, check_dtype=False, check_categorical=False
    )
    close(
        found["risk"],
        1 - model.predict(TABLE.with_columns(t=pl.Series([4, 4, 2])), within=3, given="t")[:, 1],
    )


def test_bad_records_are_refused(model):
    with refused("lacks 'kind'"):
        sn.with_columns({"x": 1}, risk=model.survival(3))
    with refused("lengths 1, 2"):
        model.predict({"x": [1, 2], "kind": ["a"]}, 3)
    for data in ([{"x": 1, "kind": "a"}, {"x": "2", "kind": "a"}], {"x": [1, 2], "kind": "a"}):
        with refused("mixed types"):
            model.predict(data, 3)


def test_dicts_that_are_no_table_are_refused():
    frame, risk = pd.DataFrame({"x": [1.0, 2.0], "z": [3, 4]}), pl.col("x") + 1
    for data, message in [
        (frame.to_dict(), "dict of dicts"),
        ({"x": [1, 0.5], "z": 2}, "give every column a list"),
        ({"x": frame["x"], "z": frame["z"][::-1]}, "different indexes"),
    ]:
        with refused(message):
            sn.with_columns(data, risk=risk)
    with refused("no expression"):
        sn.with_columns(frame, risk=frame["x"])


def test_an_error_in_an_expression_has_only_its_own_message(gbsg2):
    model = fit(gbsg2[0], sn.Cox(), features=["tgrade"])
    with refused(r"take it for a missing value\.$"):
        sn.with_columns({"tgrade": "IV"}, risk=1 - model.survival(900))
