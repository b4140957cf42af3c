import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, fit, outcomes, overall, random_table, refused

ONCE = sn.datasets.gbsg2().rename({"cens": "event"}).with_row_index("woman")
TWICE = pl.concat([ONCE] * 2)


@pytest.mark.parametrize("method", [sn.KNN(), sn.Forest(100), sn.Auto()], ids=repr)
@pytest.mark.one_in(3)
def test_a_table_stacked_twice_scores_as_it_does_once(method):
    model = fit(TWICE, method, cluster="woman")
    assert "woman" not in model.columns.features
    assert 0.64 < model.score()["concordance"].item() < 0.71


@pytest.mark.parametrize("method", [sn.Kernel(4.0), sn.ForestKernel(30)], ids=repr)
def test_no_row_is_predicted_from_its_own_cluster(method):
    found = fit(TWICE, method, cluster="woman", features=["age", "pnodes"]).neighbors()
    assert len(found) > len(TWICE)
    assert (found["row"] % len(ONCE) != found["neighbor"] % len(ONCE)).all()


def test_bootstrap_samples_and_splits_go_by_cluster():
    inbag = fit(TWICE, sn.Forest(5), cluster="woman").leaves()["inbag"].to_numpy().reshape(2, -1)
    assert np.array_equal(*inbag)
    train, test = sn.split(TWICE, cluster="woman")
    assert set(train["woman"]).isdisjoint(test["woman"])
    scores = sn.compare(TWICE, [sn.KNN(2)], time="time", event="event", cluster="woman", repeats=1)
    assert scores["concordance"].item() < 0.7


def test_copies_within_a_cluster_do_not_narrow_an_interval():
    once, twice = (fit(t, sn.Radius(3.0), cluster="woman") for t in (ONCE, TWICE))
    close(*(model.curves(ONCE.head(3), [900], 0.95)["std_error"] for model in (once, twice)))
    curve = sn.kaplan_meier("time", "event", cluster="woman").struct.field("std_error")
    close(ONCE.select(curve), TWICE.select(curve))
    other = fit(ONCE, sn.Cox(), cluster="woman")
    close(*(sn.contrast(once, other, t)["std_error"] for t in (ONCE, TWICE)))


def test_a_cluster_is_saved(tmp_path):
    model = fit(TWICE, sn.Forest(10), cluster="woman")
    model.save(tmp_path / "m")
    assert sn.load(tmp_path / "m").curves(times=[900]).equals(model.curves(times=[900]))


def test_bad_clusters_are_refused():
    table = random_table(0, histories=True)
    with refused("changes within a subject"):
        fit(table, sn.KNN(3), entry="start", id="id", cluster="kind")
    with refused("'c' is missing.*its cluster"):
        fit(outcomes("1 2 3", c=[1, None, 1]), sn.KNN(1), cluster="c")
    with refused("5 folds of 2 clusters"):
        fit(outcomes("1 2 3 4 5 6", c=[1, 2] * 3), sn.KNN([1, 2]), cluster="c")


@pytest.mark.parametrize(("robust", "expected"), [(False, 0.012649), (True, 0.181108)])
def test_whole_number_weights_are_counts_unless_robust(robust, expected):
    # survfit(Surv(time, event) ~ 1, weights = w, robust = robust)
    table = outcomes("1 2 3 3+", w=[100, 100, 100, 700])
    curve = table.select(sn.kaplan_meier("time", "event", "w", robust=robust)).unnest(
        "kaplan_meier"
    )
    close(curve["std_error"][1], expected, 1e-6)
    model = overall(table, weights="w", robust=robust)
    close(model.curves(table.head(1), [2], 0.95)["std_error"], [expected], 1e-6)
    close(model.calibration(table, 2)["conf_low"], [curve["conf_low"][1]])
