"""Scores without data must estimate what new rows would give."""

import pickle

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, fit, outcomes, warned

GBSG2 = sn.datasets.gbsg2().rename({"cens": "event"})


def noise(kind, seed, rows=120):
    generator = np.random.default_rng(seed)
    features = {
        "wide": {f"x{at}": generator.normal(size=rows) for at in range(rows + 10)},
        "levels": {"x": [f"c{code}" for code in generator.integers(40, size=rows)]},
        "flag": {"x": generator.random(rows) < 0.5},
    }[kind]
    outcome = {"time": generator.exponential(size=rows), "event": generator.random(rows) < 0.8}
    return pl.DataFrame(features | outcome)


@pytest.mark.parametrize("kind", ["wide", "levels", "flag"])
@pytest.mark.parametrize("method", [sn.KNN(), sn.Forest(30), sn.Cox(1), sn.Auto()], ids=repr)
@pytest.mark.usefixtures("few_trees")
@pytest.mark.one_in(5)
def test_noise_scores_one_half(kind, method):
    scores = [fit(noise(kind, seed), method).score()["concordance"].item() for seed in range(5)]
    assert abs(np.mean(scores) - 0.5) < 0.05


def test_the_default_on_wide_noise_is_about_one_curve():
    train, test = noise("wide", 0), noise("wide", 1, 120)
    default, one_curve = (fit(train, m).score(test)["ibs"].item() for m in (sn.Auto(), sn.KNN(120)))
    assert default < 1.02 * one_curve


def test_one_weak_flag_is_not_inverted():
    model = fit(GBSG2, sn.Cox(), features=["horTh"])
    assert 0.52 < model.score()["concordance"].item() < 0.56
    assert 0.52 < model.auc(times=[1500])["auc"].item() < 0.6
    table = model.calibration()
    assert table["n"].to_list() == [440, 246]
    assert table["observed"].is_sorted()


def test_the_tuning_is_repeated_without_the_scored_rows():
    seen = []

    def spy(queries, training):
        seen.append(len(training))
        return np.ones((len(queries), len(training)))

    model = fit(noise("flag", 0, 100), sn.KNN([2, 3], metric=spy))
    seen.clear()
    first = model.score()
    assert set(seen) == {64, 80}
    seen.clear()
    assert model.score().equals(first)
    assert set(seen) == {80}


def test_own_scores_are_close_to_repeated_splits():
    own = fit(GBSG2, sn.KNN(kernel="triangle")).score()
    splits = sn.compare(GBSG2, [sn.KNN(kernel="triangle")], time="time", event="event")
    close(own["concordance", "ibs"], splits["concordance", "ibs"].mean(), 0.02)


@pytest.mark.usefixtures("few_trees")
@pytest.mark.further_case
def test_a_category_of_noise_does_little_harm():
    levels = pl.Series([f"s{code}" for code in np.random.default_rng(0).integers(200, size=686)])
    plain, noisy = (fit(t, sn.Auto()).score() for t in (GBSG2, GBSG2.with_columns(site=levels)))
    assert -0.03 < (noisy - plain)["concordance"].item() < 0.01


def test_no_printed_figure_is_the_winners():
    model = fit(GBSG2, sn.KNN(), criterion="concordance")
    assert f"{model.selection['concordance'].max():.2f}"[:3] not in repr(model)


def test_the_refits_are_not_pickled():
    model = fit(GBSG2, sn.Forest(20))
    size = len(pickle.dumps(model))
    model.score()
    assert len(pickle.dumps(model)) < 1.5 * size


def test_tiny_tables_and_the_largest_k():
    assert fit(outcomes("1 2 3 4 5 6+"), sn.KNN(6)).score()["ibs"].is_finite().all()
    assert fit(outcomes("1 2 3 4 5"), sn.KNN([1, 2])).score()["ibs"].is_finite().all()
    with warned("other rows to fit on"):
        assert fit(outcomes("1"), sn.KNN(1)).score()["ibs"].item() is None


def test_a_large_table_costs_one_refit(monkeypatch):
    monkeypatch.setattr("survneighbors.table.folds.MOST_SCORED", 100)
    model, fits, train = fit(GBSG2, sn.Cox()), [], sn.Cox.train_on
    monkeypatch.setattr(sn.Cox, "train_on", lambda *given: fits.append(1) or train(*given))
    assert model.calibration()["n"].sum() == 100
    assert len(fits) == 1
