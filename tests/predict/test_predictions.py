import warnings

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import (
    assert_proper,
    close,
    curve,
    fit,
    outcomes,
    overall,
    random_table,
    refused,
    warned,
)

COLUMNS = [
    "row",
    "time",
    "survival",
    "cumulative_hazard",
    "n_effective",
    "std_error",
    "conf_low",
    "conf_high",
]


def test_expressions_agree_with_the_curves(gbsg2, method):
    train, test = gbsg2[0], gbsg2[1].head(12)
    model = fit(train, method)
    curves = model.curves(test, level=0.95)
    assert curves.columns == COLUMNS
    assert_proper(curves)
    assert curves.select(pl.col("survival").is_between("conf_low", "conf_high").all()).item()
    last, survival = curves["time"].max(), pl.col("survival")
    expected = curves.group_by("row", maintain_order=True).agg(
        survival.filter(pl.col("time") <= 1000).last(),
        pl.col("cumulative_hazard").last(),
        risk=pl.col("cumulative_hazard").sum(),
        rmst=(
            (pl.col("time") - pl.col("time").shift(fill_value=0)) * survival.shift(fill_value=1)
        ).sum(),
        quantile=pl.col("time").filter(survival <= 1 - 0.2345).first(),
    )
    found = test.select(
        model.survival(1000),
        model.cumulative_hazard(last),
        model.risk(),
        model.rmst(last),
        model.quantile(0.2345),
    )
    close(found, expected.drop("row"))


def test_expressions_work_in_every_context(gbsg2):
    train, test = gbsg2
    model = train.surv.fit(sn.KNN(30), time="time", event="event")
    s = model.survival(pl.col("time") / 2)
    table = test.with_columns(s)
    close(
        table["survival"].head(5),
        [curve(model, [test["time"][i] / 2], test[i])[0] for i in range(5)],
    )
    assert test.lazy().with_columns(s).collect(engine="streaming").equals(table)
    assert test.filter(s > 0.8).equals(table.filter(pl.col("survival") > 0.8).drop("survival"))
    close(
        test.select(s.mean().over("horTh")), table.select(pl.col("survival").mean().over("horTh"))
    )
    by_group = (
        test.group_by("horTh").agg(sn.concordance("time", "event", model.risk())).sort("horTh")
    )
    close(
        by_group["concordance"],
        [model.score(test.filter(horTh=x))["concordance"].item() for x in ("no", "yes")],
    )
    assert test.lazy().surv.curves(model, [500]).equals(model.curves(test, [500]))


def test_a_null_time_gives_a_null_and_a_negative_one_is_refused():
    model, queries = overall(outcomes("1 2")), pl.DataFrame({"x": 0.0, "t": [1, None]})
    assert queries.select(model.survival("t"))["survival"].to_list() == [0.5, None]
    assert queries.select(model.survival(3, given=2)).null_count().item() == 2
    with refused("negative"):
        queries.select(model.survival(-pl.col("t")))
    with refused("at least 0"):
        model.curves(queries, [np.nan])


@pytest.mark.one_in(2)
def test_the_same_bits_whatever_the_threads_or_the_batch(gbsg2, method):
    train, test = gbsg2
    one, three = (fit(train, method, threads=threads) for threads in (1, 3))
    whole = one.curves(test, [400, 1500], 0.95)
    assert one.selection.equals(three.selection)
    assert whole.equals(three.curves(test, [400, 1500], 0.95))
    assert whole.tail(2).drop("row").equals(one.curves(test.tail(1), [400, 1500], 0.95).drop("row"))


def test_no_query_rows(gbsg2, method):
    model, none = fit(gbsg2[0], method), gbsg2[1].clear()
    assert model.curves(none, [1], 0.95).schema == model.curves(gbsg2[1], [1], 0.95).schema
    assert none.select(model.median(), model.risk()).shape == (0, 2)


@pytest.mark.parametrize("spec", ["5", "1 2", "1 2+ 3 3 4+ 5 6 7 8 9"])
def test_identical_rows_and_tiny_tables(method, spec):
    table = outcomes(spec, kind="a")
    method = sn.Kernel(1.0) if isinstance(method, sn.Kernel) else method
    assert_proper(fit(table, method).curves(table, [0, 1, 3, 9], 0.95))


def test_repeated_queries_with_huge_neighborhoods():
    table = pl.concat([random_table(0, 100)] * 60).select("time", "event", "count")
    model = fit(table, sn.Kernel(5.0))
    close(table.head(40).select(model.survival(5))["survival"], curve(model, [5], table.head(40)))


def test_leave_one_out_equals_refitting():
    table = random_table(0).select("time", "event", "x")
    method = sn.KNN(8, "triangle", scale=False)
    refitted = curve(fit(table.tail(-1), method), [3, 7], table.head(1))
    close(fit(table, method).curves(times=[3, 7]).filter(row=0)["survival"], refitted)


def test_the_first_column_is_the_id():
    table = outcomes("1 2 3", x=[0.0, 1, 5], who=["p", "q", "r"])
    model = fit(table, sn.KNN(1), id="who")
    assert model.neighbors()["who", "neighbor"].rows() == [("p", "q"), ("q", "p"), ("r", "q")]
    assert model.risk_sets(table).columns == ["who", "time", "n_risk", "n_event", "n_censor"]
    assert model.curves(table.drop("who"), [1])["row"].to_list() == [0, 1, 2]


@pytest.mark.parametrize(
    ("method", "call", "able"),
    [
        (sn.Forest(2), "neighbors", "ForestKernel"),
        (sn.Cox(), "risk_sets", "KNN"),
        (sn.KNN(1), "leaves", "Forest"),
        (sn.KNN(1), "coefficients", "Cox"),
    ],
)
def test_a_call_that_a_method_cannot_answer_says_which_can(method, call, able):
    with refused(f"has no {call}. These methods do: .*{able}"):
        getattr(fit(outcomes("1 2 3"), method), call)()


def test_printing(gbsg2):
    model = fit(gbsg2[0].rename({"age": "<b>age"}), sn.KNN([8, 64]))
    for fact in ("KNN(k=64", "2 candidates", "480 rows, 201 events", "'<b>age'"):
        assert fact in repr(model)
    assert "&lt;b&gt;age" in model._repr_html_()
    assert "<b>" not in model._repr_html_()


def test_a_time_past_the_training_rows_draws_one_warning():
    table = sn.datasets.gbsg2()
    model = fit(table, sn.KNN(30), event="cens")
    for ask in (
        lambda: table.select(model.survival(5000, given=3000)),
        lambda: table.lazy().select(model.rmst(5000)).collect(engine="streaming"),
        lambda: table.select(model.cumulative_hazard(pl.col("time") + 1)),
        lambda: model.curves(table, [100, 5000]),
    ):
        with warned("training rows end at time 2659") as given:
            ask()
        assert len(given) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table.select(model.survival("time"))


@pytest.mark.parametrize("histories", [False, True])
@pytest.mark.filterwarnings("ignore:CDFReg's formula")
@pytest.mark.one_in(3)
def test_repeated_rows_get_what_they_get_alone(method, histories, monkeypatch):
    table = random_table(0, 150, histories=histories).drop("x")
    model = fit(
        table,
        method,
        id="id",
        **({"entry": "start"} if histories else {}),
        features=["count", "kind"],
    )

    def results():
        rows = table.drop("id")
        expressions = rows.select(
            model.survival("time"), model.risk(), model.rmst(5), at=model.survival(4)
        )
        return [
            expressions,
            model.curves(rows, [3, 8], 0.9),
            model.score(table),
            model.brier(table, [4]),
        ]

    together = results()
    for module in ("curves.batches", "predict.curve_tables"):
        monkeypatch.setattr(f"survneighbors.{module}.repeated_queries", lambda _: None)
    for found, expected in zip(together, results(), strict=True):
        assert found.equals(expected)
