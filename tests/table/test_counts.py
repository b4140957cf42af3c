import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.table import counts
from tests.support import START_STOP, close, fit, outcomes, random_table, refused, warned


def copies_of(table):
    repeated = table.with_columns(copy=pl.int_ranges(pl.col("w").cast(pl.Int64))).explode("copy")
    return repeated.with_columns(id=1000 * pl.col("id") + pl.col("copy")).drop("copy", "w")


def frequency_table(scale=1):
    generator = np.random.default_rng(0)
    x = generator.integers(3, size=(2, 3000))
    time = generator.geometric(0.15 + 0.1 * x[0])
    rows = pl.DataFrame({"a": x[0], "b": x[1], "time": time.clip(1, 6), "event": time <= 6})
    table = rows.group_by(pl.all()).len("w").sort(pl.all())
    return table.with_columns(
        w=scale * pl.col("w").cast(pl.Int64) + generator.integers(scale, size=len(table))
    )


@pytest.mark.filterwarnings("ignore:About .* of the rows repeat")
@pytest.mark.parametrize("histories", [False, True])
@pytest.mark.parametrize("kind", [sn.Forest, sn.ForestKernel])
def test_a_tree_of_counts_is_the_tree_of_their_copies(kind, histories):
    table = random_table(3, 60, histories=histories).with_columns(w=1 + pl.col("id") % 4)
    options = {"features": ["x", "count"], **(START_STOP if histories else {"id": "id"})}
    method = kind(1, min_leaf=9, max_features=2, thresholds="all", bootstrap=False)
    counted, copied = (
        fit(table, method, weights="w", **options),
        fit(copies_of(table), method, **options),
    )
    asked = table.select("x", "count").head(12)
    close(counted.curves(asked, [5], 0.9, given=2), copied.curves(asked, [5], 0.9, given=2))
    close(counted.horizon, copied.horizon)


@pytest.mark.parametrize("learner", [sn.ForestKernel(20, adjust="cox"), sn.Auto()])
def test_a_counted_row_is_one_neighbor_and_one_row(learner):
    table = frequency_table()
    model = fit(table, learner, weights="w")
    found = model.neighbors(table.head(1))
    assert found["neighbor"].is_unique().all()
    assert found["neighbor"].max() < len(table)
    close(found["weight"].sum(), 1)
    assert (model.leaves().group_by("tree").agg(pl.sum("inbag"))["inbag"] == 3000).all()
    assert f"{len(table)} rows" in repr(model)


def test_a_census_is_drawn_in_groups(monkeypatch):
    monkeypatch.setattr(counts, "_MOST_PARTS", 5000)
    table = frequency_table(10**6)
    model, exact = (fit(table, each, weights="w") for each in (sn.Forest(40), sn.Radius(0.1)))
    assert len(model._predictor.sample) <= 5000
    close(model.predict(table, 3), exact.predict(table, 3), 0.015)


def test_refits_draw_an_outcome_for_each_subject():
    model = fit(table := frequency_table(), sn.Radius(0.1), weights="w")
    plain, widened = (
        model.curves(table, [3], 0.9, refits=count)["std_error"] for count in (None, 6)
    )
    assert (widened < 2 * plain).all()


def test_copies_of_a_row_with_its_own_features_do_not_flatter_the_own_score():
    generator = np.random.default_rng(0)
    table = pl.DataFrame(generator.normal(size=(400, 3))).with_columns(
        time=generator.exponential(size=400), event=True, w=generator.integers(1, 6, 400)
    )
    assert fit(table, sn.Forest(30, min_leaf=3), weights="w").score()["concordance"].item() < 0.56


@pytest.mark.parametrize("design", ["one weight", "a weight each"])
def test_whole_sampling_weights_on_discrete_features_are_noticed(design):
    generator = np.random.default_rng(0)
    event = generator.random(800) < 0.4
    table = pl.DataFrame({"age": generator.integers(40, 80, 800), "event": event}).with_columns(
        time=np.where(event, generator.random(800), 1.0),
        w=np.where(event, 1, 40) if design == "one weight" else generator.integers(500, 9000, 800),
    )
    with warned("look like sampling weights"):
        fit(table, sn.KNN(50), weights="w")


def test_counts_that_are_called_sampling_weights_are_noticed():
    with warned("as in a table of counts"):
        fit(frequency_table(), sn.KNN(5), weights="w", robust=True)


def test_small_leaves_under_case_cohort_weights_draw_a_warning():
    table = random_table(0, 600).with_columns(w=pl.when("event").then(1).otherwise(20.5))
    with warned("leaves of 5 then bias the risk. Pass min_leaf=60"):
        fit(table, sn.Forest(3, min_leaf=5), weights="w", features=["x"])


def test_cox_says_where_rs_rule_for_counted_ties_matters():
    table = frequency_table().filter(b=0).drop("b")
    with warned("takes a counted row for a single tied event"):
        counted = fit(table, sn.Cox(), weights="w")
    copied = fit(copies_of(table.with_row_index("id")), sn.Cox(), id="id")
    assert counted.predict(table, 3)[:, 1].mean() > copied.predict(table, 3)[:, 1].mean() + 0.005


def test_cox_says_where_the_scale_of_sampling_weights_spoils_its_intervals():
    table = random_table(0, 200, weights=True).select("time", "event", "x", "w")
    plain = fit(table, sn.Cox(), weights="w").curves(table.head(1), [5], 0.9)
    with warned("intervals are too narrow. Divide the weights by 2.*e\\+03"):
        scaled = fit(table.with_columns(pl.col("w") * 1000), sn.Cox(), weights="w").curves(
            table.head(1), [5], 0.9
        )
    close(scaled["survival"], plain["survival"])
    assert scaled["std_error"].item() < plain["std_error"].item() / 2


def test_splits_and_comparisons_part_the_subjects_of_a_row():
    table, learner = frequency_table(), sn.Forest(20)
    train, test = sn.split(table, counts="w", seed=1)
    assert pl.concat([train, test]).group_by(pl.exclude("w")).sum().sort(pl.all()).equals(table)
    assert abs(test["w"].sum() - 900) < 100
    compared = sn.compare(
        table, [learner], time="time", event="event", weights="w", repeats=1, seed=1
    )
    close(compared["ibs"], fit(train, learner, weights="w", seed=1).score(test)["ibs"])
    assert compared["concordance"].item() > 0.55
    with refused("'w' is no whole number"):
        sn.split(table.with_columns(pl.col("w") / 2), counts="w")


def test_a_comparison_warns_of_what_misleads_a_method():
    with warned("takes a counted row for a single tied event"):
        sn.compare(
            frequency_table(), [sn.Cox()], time="time", event="event", weights="w", repeats=1
        )


def test_a_horizon_past_the_first_event_counts_subjects():
    table = outcomes("1+ 2 3 4 5 6", w=[400, 5, 30, 2, 1, 1])
    copies = table[np.repeat(np.arange(6), table["w"])].drop("w")
    assert fit(table, sn.KNN(3), weights="w").horizon == fit(copies, sn.KNN(3)).horizon == 3
