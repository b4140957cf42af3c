import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests import plain
from tests.storage.saved_models import left_out_ibs
from tests.support import (
    START_STOP,
    close,
    fit,
    options_for,
    outcomes,
    overall,
    random_table,
    refused,
    warned,
)


@pytest.mark.parametrize("censoring", ["marginal", "conditional"])
@pytest.mark.parametrize("criterion", ["ibs", "concordance"])
@pytest.mark.parametrize(
    ("kind", "name", "values"), [(sn.KNN, "k", [8, 50]), (sn.Kernel, "h", [10.0, 16.0])]
)
def test_each_candidate_scores_as_it_does_alone(gbsg2, kind, name, values, criterion, censoring):
    train, test = gbsg2
    method = kind(values, ["box", "triangle"], ["euclidean", "chebyshev"])
    model = fit(train, method, validation=test, criterion=criterion, censoring=censoring)
    for *parameters, score in model.selection[name, "kernel", "metric", criterion].rows():
        close(fit(train, kind(*parameters), censoring=censoring).score(test)[criterion], [score])
    best = model.selection.sort(
        criterion, descending=criterion == "concordance", maintain_order=True
    ).row(0, named=True)
    assert best["selected"]
    assert model.method == kind(best[name], best["kernel"], best["metric"])
    assert len(model.training) == len(train)


def test_as_many_folds_as_subjects_is_leave_one_out():
    table, options = (
        random_table(0, 25, weights=True),
        options_for(histories=False, weights=True) | {"features": ["x"]},
    )
    selection = fit(table, sn.KNN([4, 9], scale=False), folds=25, **options).selection
    close(
        selection["ibs"],
        [left_out_ibs(fit(table, sn.KNN(k, scale=False), **options)) for k in (4, 9)],
    )


def test_the_papers_grids():
    table = random_table(1, 90).select("time", "event", "x", "count")
    assert fit(table, sn.KNN()).selection["k"].to_list() == [4, 8, 16, 32, 64]
    assert fit(table.head(70), sn.KNN()).selection["k"].max() == 32
    x = table["x", "count"].to_numpy()
    widest = plain.distances(x / x.std(axis=0), x / x.std(axis=0), "manhattan").max()
    close(
        fit(table, sn.Kernel(metric="manhattan")).selection["h"],
        np.geomspace(widest / 100, widest, 20),
    )


def test_one_candidate_is_not_scored():
    assert overall(outcomes("1 2")).selection["k", "ibs", "selected"].rows() == [(2, None, True)]


def test_the_unit_of_time_does_not_matter(gbsg2, method):
    years = [table.with_columns(pl.col("time") / 365.25) for table in gbsg2]
    first, second = (fit(train, method) for train, _ in (gbsg2, years))
    assert first.method == second.method
    close(first.score(gbsg2[1])["ibs"], second.score(years[1])["ibs"])


@pytest.mark.parametrize(("method", "name"), [(sn.KNN(), "k"), (sn.Radius(), "h")])
def test_the_edge_of_a_bounded_grid_is_reported(method, name, monkeypatch):
    monkeypatch.setattr(type(method), "_most_neighbors", lambda *_: 16)
    generator = np.random.default_rng(0)
    noise = pl.DataFrame(
        {"x": generator.normal(size=12_000), "time": generator.integers(1, 30, 12_000), "event": 1}
    )
    with warned(f"The best {name}.*bounded"):
        model = fit(noise, method)
    assert "scoring 10,000 subjects" in " ".join(repr(model).split())


@pytest.mark.filterwarnings("ignore:.*marks no event")
def test_folds_without_pairs_or_without_a_category_go_on():
    table = outcomes(
        "1 2+ 3+ 4+ 5+ 6+ 7+ 8+ 9+ 10+", x=np.arange(10.0), kind=["a"] + ["b", "c"] * 4 + ["d"]
    )
    for method in (sn.KNN([2, 3]), sn.Forest([3, 5]), sn.Cox([1, 2])):
        assert (
            fit(table, method, criterion="concordance").selection["concordance"].is_not_null().all()
        )
    with warned("No held-out rows"):
        fit(table.with_columns(event=False), sn.KNN([2, 3]), criterion="concordance")


def test_folds_keep_a_subject_together():
    # Were a subject's other row in the training folds, its nearest neighbor would be itself.
    def spy(queries, training):
        assert set(queries["who"]).isdisjoint(training["who"])
        calls.append(len(queries))
        return np.ones((len(queries), len(training)))

    calls, table = [], random_table(2, histories=True).with_columns(who="id")
    fit(table, sn.KNN([2, 3], metric=spy), features=["who", "x"], **START_STOP)
    assert sum(calls) == len(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": sn.KNN(9)}, "k=9 is more than the 3"),
        ({"method": sn.KNN([1, 2])}, "5 folds of 3 subjects"),
        ({"method": sn.KNN}, "not a method"),
        ({"method": sn.Cox(), "censoring": "conditional"}, "These methods do: .*KNN"),
        ({"method": sn.Forest(max_features=2)}, "max_features"),
        ({"criterion": "auc"}, "'ibs', 'concordance'"),
        ({"folds": 1}, "folds"),
        ({"horizon": 0}, "horizon"),
        ({"threads": 0}, "threads"),
        ({"seed": 1.5}, "seed"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with refused(message):
        fit(outcomes("1 2 3"), **{"method": sn.KNN(2), **options})


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        *(
            (sn.KNN, each)
            for each in (
                {"k": 0},
                {"k": 2.5},
                {"k": []},
                {"kernel": "x"},
                {"metric": "l3"},
                {"scale": 1},
            )
        ),
        *((sn.Kernel, each) for each in ({"h": 0}, {"h": np.nan}, {"empty": "zero"})),
        (sn.Forest, {"thresholds": "some"}),
        (sn.Cox, {"penalty": -1}),
        (sn.Gaussian, {"sigma": 0}),
    ],
)
def test_bad_parameters_are_refused_at_once(kind, parameters):
    with refused(next(iter(parameters))):
        kind(**parameters)
