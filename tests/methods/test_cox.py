import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import (
    START_STOP,
    assert_proper,
    close,
    curve,
    fit,
    outcomes,
    random_table,
    refused,
    warned,
)


def test_coefficients_equal_coxph_on_heart():
    # coxph(Surv(start, stop, event) ~ age + year + surgery + transplant, heart)
    model = fit(sn.datasets.heart(), sn.Cox(), time="stop", **START_STOP)
    table = model.coefficients()
    assert table["term"].to_list() == ["age", "year", "surgery", "transplant"]
    close(table["coefficient"], [0.02717, -0.14635, -0.63721, -0.01025], 1e-5)
    close(table["std_error"], [0.01371, 0.07047, 0.36723, 0.31375], 1e-5)
    close(table["p_value"], [0.0476, 0.0378, 0.0827, 0.9739], 1e-4)


def test_levels_are_named_and_constants_have_no_term(gbsg2):
    model = fit(gbsg2[0].with_columns(one=1), sn.Cox(), features=["tgrade", "one", "age"])
    assert model.coefficients()["term"].to_list() == ["tgrade=II", "tgrade=III", "age"]


def test_collinear_features_are_named(gbsg2):
    table = gbsg2[0].with_columns(total=pl.col("age") + 2 * pl.col("tsize"))
    with refused("'age', 'tsize', 'total' are collinear"):
        fit(table, sn.Cox())
    assert_proper(fit(table, sn.Cox(1)).curves(table.head()))


def test_a_separating_feature_is_named():
    table = random_table(0).select(
        "time", "event", "x", safe=~pl.col("event") & (pl.col("count") > 0)
    )
    with warned("features 'safe' separate"):
        assert_proper(fit(table, sn.Cox()).curves(table.head()))


def test_leave_one_out_is_close_to_refitting(gbsg2):
    train = gbsg2[0]
    model = fit(train, sn.Cox())
    refitted = [
        curve(fit(train.filter(pl.int_range(pl.len()) != i), sn.Cox()), [1000], train[i])[0]
        for i in range(60)
    ]
    honest, naive = (
        model.curves(rows, [1000])["survival"].to_numpy()[:60] for rows in (None, train)
    )
    assert np.abs(honest - refitted).mean() < np.abs(naive - refitted).mean() / 2


@pytest.mark.filterwarnings("ignore:.*marks no event")
def test_without_events_nothing_is_known(gbsg2):
    terms = fit(gbsg2[0].with_columns(event=0), sn.Cox()).coefficients()
    assert terms["std_error"].null_count() == terms["conf_low"].null_count() == len(terms)


def test_more_columns_than_rows_are_solved_in_the_rows_space(monkeypatch):
    generator = np.random.default_rng(0)
    table = pl.DataFrame(generator.normal(size=(35, 50)))
    table = table.with_columns(
        time=generator.exponential(size=35), event=generator.random(35) < 0.8
    )

    def results():
        model = fit(table.head(30), sn.Cox(5))
        curves = model.curves(table.tail(5), [0.5, 1], 0.95)
        return [*curves.to_numpy().ravel(), *model.coefficients().drop("term").to_numpy().ravel()]

    reduced = results()
    with refused("more terms .50. than rows .35."):
        fit(table, sn.Cox())
    monkeypatch.setattr("survneighbors.regression.cox_problem._in_row_space", lambda x: (x, None))
    close(reduced, results(), 1e-8)


def test_the_baselines_error_under_counts_by_hand():
    """Two of 6 fail, then 1 of 4, so that var H = 2/6² + 1/4²."""
    model = fit(outcomes("1 2 3+", w=[2, 1, 3]), sn.Cox(), weights="w")
    found = model.curves(pl.DataFrame({"x": [0.0]}), [2], 0.95)
    close(found["std_error"], [np.exp(-2 / 6 - 1 / 4) * np.sqrt(2 / 36 + 1 / 16)])
