import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import assert_proper, close, curve, fit, options_for, random_table, refused

OPTIONS = options_for(histories=True, weights=False)


@pytest.mark.filterwarnings("ignore:CDFReg's formula")
@pytest.mark.filterwarnings("ignore:.*pass within=")
def test_a_path_is_the_product_of_its_rows_conditional_curves(method):
    table = random_table(1, 150, histories=True)
    model = fit(table, method, **OPTIONS)
    path = table.head(3).with_columns(
        id=7, start=pl.Series([1.0, 3, 6]), time=pl.Series([3.0, 5, 8])
    )
    times = [2, 3, 5.5, 7, 9]
    stretches = path.with_columns(since=pl.Series([0.0, 3, 6]), until=pl.Series([3.0, 6, 99]))
    expected = [
        stretches.select(
            model.survival(pl.min_horizontal("until", t), given="since").product()
        ).item()
        for t in times
    ]
    curves = model.curves(path.reverse(), times, level=0.95)
    assert curves["id"].to_list() == [7] * 5
    close(curves["survival"], expected)
    assert_proper(curves)


def test_a_path_that_never_changes_is_the_fixed_curve(method):
    table = random_table(2, 100, histories=True)
    model, row = fit(table, method, **OPTIONS), table.head(1)
    path = pl.concat([row.with_columns(start=start, time=start + 3) for start in (0.0, 3.0, 6.0)])
    close(*(model.curves(rows, [1, 3, 7, 10], 0.95).to_numpy() for rows in (path, row)))


def test_cutting_rows_in_two_changes_nothing():
    whole = random_table(3, 80, histories=True)
    middle = (pl.col("start") + pl.col("time")) / 2
    cut = pl.concat(
        [whole.with_columns(time=middle, event=False), whole.with_columns(start=middle)]
    )
    for method in (sn.Kernel(3.0), sn.Cox()):
        first, second = (fit(table, method, **OPTIONS) for table in (whole, cut))
        # n_effective counts rows.
        close(*(m.curves(whole.head(1), [2, 6], 0.95).drop("n_effective") for m in (first, second)))
        assert first.score(whole).equals(first.score(cut))


@pytest.mark.parametrize(
    "method",
    [
        sn.KNN(600),
        sn.Kernel(0.6),
        sn.CDFReg(600),
        sn.Forest(60),
        sn.ForestKernel(60),
        sn.Cox(),
        sn.Auto(),
    ],
)
@pytest.mark.one_in(4)
def test_delayed_entry_recovers_the_truth_where_ignoring_it_does_not(method):
    generator = np.random.default_rng(0)
    x, start = generator.uniform(size=9000), generator.uniform(-0.2, 1.2, 9000).clip(0)
    time = generator.exponential(np.exp(-x))
    table = pl.DataFrame({"x": x, "start": start, "time": time, "event": True}).filter(time > start)
    queries = pl.DataFrame({"x": np.linspace(0.1, 0.9, 30)})
    truth = np.exp(-np.exp(queries["x"].to_numpy()) * 0.5)
    right, naive = (
        fit(table, method, features=["x"], **options) for options in ({"entry": "start"}, {})
    )
    assert abs(np.mean(curve(right, [0.5], queries) - truth)) < 0.04
    assert np.mean(curve(naive, [0.5], queries) - truth) > 0.12


def test_queries_that_are_no_path_are_refused():
    table = random_table(4, histories=True)
    model = fit(table, sn.KNN(10), **OPTIONS)
    with refused("no 'start'"):
        model.curves(table.drop("start"))
    with refused("overlapping"):
        model.curves(table.with_columns(time=99.0))


def test_a_subject_is_left_out_whole():
    model = fit(random_table(5, histories=True), sn.KNN(10), **OPTIONS)
    assert model.neighbors().filter(pl.col("id") == pl.col("neighbor")).is_empty()
    leaves = fit(random_table(5, histories=True), sn.Forest(10), **OPTIONS).leaves()
    assert leaves.group_by("id", "tree").agg(pl.col("inbag").n_unique())["inbag"].max() == 1
