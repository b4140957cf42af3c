import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survneighbors as sn
from survneighbors.curves.steps import values_at
from tests import plain
from tests.support import (
    DATA,
    KINDS,
    SEEDS,
    close,
    competing_table,
    fit,
    options_for,
    outcomes,
    random_table,
    refused,
)


def test_equal_to_randomforestsrc_on_its_in_bag_counts():
    table = pl.read_csv(DATA / "rfsrc_forest.csv")
    queries, features = table.filter(role="query"), ["x1", "x2", "x3", "x4"]
    settings = {
        "max_depth": 3,
        "min_leaf": 1,
        "min_split": 30,
        "max_features": 4,
        "thresholds": "all",
    }
    settings["inbag"] = table.select("^inbag.*$")
    forest = fit(table, sn.Forest(**settings), features=features, id="row")
    ours = forest.leaves()["leaf"].to_numpy().reshape(-1, 5)
    for a, b in zip(ours.T, table.select("^leaf.*$").to_numpy().T, strict=True):
        assert ((a[:, None] == a) == (b[:, None] == b)).all()
    expected = pl.read_csv(DATA / "rfsrc_curves.csv")
    close(forest.curves(queries, expected["time"].unique().sort()).drop("n_effective"), expected)
    kernel = fit(table, sn.ForestKernel(weighting="leaf", **settings), features=features, id="row")
    close(
        kernel.neighbors(queries).sort("row", "neighbor"), pl.read_csv(DATA / "rfsrc_weights.csv")
    )


@given(SEEDS, KINDS, st.sampled_from(["all", 2000]))
def test_the_root_split_has_the_largest_statistic(seed, kind, thresholds):
    table = random_table(seed, 25, **kind)
    method = sn.Forest(1, 1, min_leaf=2, max_features=2, thresholds=thresholds)
    leaves = fit(
        table, method, **options_for(**kind) | {"features": ["x", "count"]}, seed=seed
    ).leaves()
    count = leaves["inbag"].to_numpy()
    size = count / table.select(pl.len().over("id")).to_series().to_numpy()
    rows = *plain.arrays(table, histories=kind["histories"]), count, table["w"].to_numpy()
    splits = [x <= cut for x in table["x", "count"].to_numpy().T for cut in x[count > 0]]
    best = max(
        plain.log_rank(*rows, left)
        for left in splits
        if min(size[left].sum(), size[~left].sum()) > 1.999
    )
    close(plain.log_rank(*rows, (leaves["leaf"] == leaves["leaf"][0]).to_numpy()), best)


def test_levels_split_as_sets_whatever_their_spelling():
    level = np.arange(700) % 70
    table = pl.DataFrame(
        {
            "kind": [f"k{code}" for code in level],
            "time": 1 + 9 * (level % 2) + np.arange(700) / 1e3,
            "event": 1,
        }
    )
    leaf = fit(table, sn.Forest(1, 1, thresholds="all")).leaves()["leaf"].to_numpy()
    assert ((leaf == leaf[0]) == (level % 2 == 0)).mean() > 0.9
    table = random_table(0, 120).select("time", "event", "x", "kind")
    renamed = table.with_columns(pl.col("kind").replace({"a": "z", "c": "a"}))
    assert (
        fit(table, sn.Forest(20)).curves(table).equals(fit(renamed, sn.Forest(20)).curves(renamed))
    )


@pytest.mark.parametrize("rare", [True, False])
def test_sampled_thresholds_find_a_rare_flag(rare):
    flagged = np.arange(400) < 12
    table = pl.DataFrame({"x": flagged == rare, "time": np.arange(400), "event": 1})
    leaves = fit(table, sn.Forest(10, 1, 3, bootstrap=False)).leaves()
    assert leaves.group_by("tree").agg(pl.col("leaf").n_unique())["leaf"].min() == 2


@pytest.mark.parametrize("kind", [sn.Forest, sn.ForestKernel])
def test_candidates_read_off_one_forest_score_as_if_grown_alone(gbsg2, kind):
    train, test = gbsg2
    selection = fit(train, kind([5, 12], [2, 4, None], [3, 9]), validation=test).selection
    for trees, depth, leaf, ibs in selection["trees", "max_depth", "min_leaf", "ibs"].rows():
        close(fit(train, kind(trees, depth, leaf)).score(test)["ibs"], [ibs])
    assert len(fit(train.head(60), kind.paper_grid()).selection) == 28


def test_out_of_bag_values_follow_from_the_leaves():
    table = random_table(1, 60).select("time", "event", "x", "count")
    kernel, forest = (
        fit(table, sn.ForestKernel(25, min_leaf=4, weighting="proximity")),
        fit(table, sn.Forest(25, min_leaf=4)),
    )
    leaf, inbag = (kernel.leaves()[name].to_numpy().reshape(60, 25) for name in ("leaf", "inbag"))
    together = (leaf == leaf[0])[:, inbag[0] == 0]
    proximity = together.mean(axis=1) * (np.arange(60) > 0)
    found = kernel.neighbors().filter(row=0).sort("neighbor")
    close(found["weight"], proximity[proximity > 0] / proximity.sum())
    rows = plain.arrays(table, histories=False)
    each = [
        plain.kaplan_meier(*rows, weight, 6) for weight in (together * inbag[:, inbag[0] == 0]).T
    ]
    close(forest.curves(times=[6])["survival", "cumulative_hazard"].row(0), np.mean(each, axis=0))


def test_leaves_keep_their_least_size(gbsg2):
    leaves = fit(gbsg2[0], sn.Forest(20, min_leaf=11)).leaves()
    assert leaves.group_by("tree", "leaf").agg(pl.col("inbag").sum())["inbag"].min() == 11


def test_rows_without_an_out_of_bag_tree():
    table = random_table(2).select("time", "event", "x")
    with refused("bootstrap=True"):
        fit(table, sn.Forest(3, bootstrap=False)).curves()
    model = fit(table, sn.Forest(1))
    assert model.curves(times=[3])["survival"].is_null().equals(model.leaves()["inbag"] > 0)


@pytest.mark.parametrize(
    ("inbag", "message"),
    [
        (np.ones((4, 2)), "4 rows"),
        (np.zeros((3, 2)), "without rows"),
        (np.full((3, 2), 0.5), "whole numbers"),
    ],
)
def test_bad_in_bag_counts_are_refused(inbag, message):
    with refused(message):
        fit(outcomes("1 2 3"), sn.Forest(inbag=inbag))


@pytest.mark.parametrize("weights", [False, True])
def test_reading_leaves_at_given_times_equals_building_the_curves(weights):
    table = competing_table(0, 150, weights=weights)
    model = fit(
        table,
        sn.Forest(15),
        causes=["death", "relapse"],
        **options_for(histories=False, weights=weights),
    )
    estimator = model._predictor.estimator
    forecast = estimator.forecast(estimator.sample.queries(left_out=True))
    defined, own_times = (
        ~forecast.undefined,
        np.random.default_rng(0).integers(-1, 14, (150, 3), np.int32),
    )
    for times in (own_times, own_times[:1]):
        for view in (forecast, forecast.of_cause(0), forecast.of_cause(1)):
            close(
                np.array(view.at(times))[:, defined],
                np.array(values_at(view.steps, times))[:, defined],
            )
