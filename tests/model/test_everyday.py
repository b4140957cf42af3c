"""The wide table of predictions, and summaries for subjects who have reached some time."""

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, competing_table, fit, outcomes, overall, random_table

ROW = pl.DataFrame({"x": [0.0], "reached": [2.0]})


def test_predict_keeps_the_order_of_times_and_a_pandas_index(gbsg2):
    model, rows = fit(gbsg2[0], sn.KNN(30)), gbsg2[1].head(3)
    wide = model.predict(rows, [730, 365.5], given=100)
    assert wide.columns == ["row", "survival_730", "survival_365.5"]
    close(wide["survival_730"], rows.select(model.survival(730, 100)).to_series())
    indexed = model.predict(rows.to_pandas().set_axis(["c", "a", "a"]), [730, 365.5], 100)
    assert list(indexed.index) == ["c", "a", "a"]
    close(indexed, wide.drop("row"))


def test_predict_a_cause():
    table = competing_table(0)
    model = fit(table, sn.KNN(20), causes=["death", "relapse"], features=["x"])
    expected = table.select(model.incidence(9, "death", 2)).to_series()
    close(model.predict(table, 9, 2, cause="death")["incidence_9"], expected)


@pytest.mark.filterwarnings("ignore:.*pass within=")
@pytest.mark.parametrize("given", [2, "reached"])
def test_summaries_given_a_time_by_hand(given):
    # Of those past 2, a quarter each end at 3, 5, 8 and 9.
    model = overall(outcomes("1 2 3 5 8 9"))
    found = ROW.select(model.quantile(0.3, given=given), model.rmst(6, given=given))
    close(found.row(0), [5, 3 + 2 * 0.75 + 0.5])
    close(model.curves(ROW, [1, 3, 8], given=given)["survival"], [1, 0.75, 0.25])
    assert ROW.select(model.median(given=9)).item() is None


def test_given_a_time_equals_a_fit_on_those_who_reached_it():
    table = random_table(3, 80).select("time", "event", x=0.0)
    everyone, later = overall(table), overall(table.filter(pl.col("time") > 4))
    close(
        everyone.curves(ROW, [5, 9], 0.9, given=4).drop("n_effective"),
        later.curves(ROW, [5, 9], 0.9).drop("n_effective"),
    )
    close(ROW.select(everyone.median(given=4)), ROW.select(later.median()))


@pytest.mark.filterwarnings("ignore:.*pass within=")
@pytest.mark.usefixtures("few_trees")
def test_every_methods_conditional_curve_is_a_ratio(method):
    table = random_table(0, 60)
    model, rows = fit(table, method, features=["x", "count"]), table.head(4)
    at = model.curves(rows, [3, 7])["survival"].to_numpy().reshape(-1, 2)
    close(model.curves(rows, [7], given=3)["survival"], at[:, 1] / at[:, 0])
    steps = model.curves(rows, np.arange(7), given=3)["survival"].to_numpy().reshape(4, -1)
    close(rows.select(model.rmst(7, given=3)).to_series(), steps.sum(axis=1))
