"""Fitting and predicting, timed apart: 100,000 training rows, and survival(t) for 20,000."""

import tempfile
from pathlib import Path

from comprisk import CompetingRiskForest
from rftvc import SurvivalForestTV, make_survival_y
from scipy.spatial import cKDTree

import survneighbors as sn
from benchmarks.boosting_peer import XGBoostCox
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, TIMES, Simulation

T = 0.5


def timed_fit(table, method):
    models = []
    return seconds(
        lambda: models.append(sn.fit(table, method, threads=THREADS, **OUTCOME)), 2
    ), models[0]


def peers(train, test):
    shared = {"max_features": 4, "n_jobs": THREADS, "random_state": 0}
    rftvc = SurvivalForestTV(100, min_ids_leaf=15, ntime=150, bootstrap=True, **shared)
    rftvc.fit(train.x, make_survival_y(train.time, train.event))
    comprisk = CompetingRiskForest(100, min_samples_leaf=15, samptype="swr", **shared)
    comprisk.fit(train.x, train.time, train.event * 1)
    return {
        "rftvc": seconds(lambda: rftvc.predict_survival_function(test.x, [T])),
        "comprisk": seconds(lambda: comprisk.predict_cif(test.x, [T])),
    }


def ours(name, method, train, test, peer, xgboost):
    fit, model = timed_fit(train.table, method)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model"))
        loaded = sn.load(Path(folder, "model"), threads=THREADS)
    table, row = test.table, test.table.head(1)
    predict = seconds(lambda: table.select(model.survival(T)))
    return {
        "method": name,
        "fit": fit,
        "fit over XGBoost's": fit / xgboost,
        "predict": predict,
        "predict over the peer's": predict / peer,
        "one row (ms)": 1000 * seconds(lambda: row.select(loaded.survival(T)), 50),
        "importance, 1,000 rows": seconds(lambda: model.importance(table.head(1000)), 1),
        "own score, in fits": seconds(model.score, 1) / fit,
    }


def neighbors():
    train, test = Simulation("mixed", 100_000, 3, 0), Simulation("mixed", 20_000, 3, 1)
    model, tree, table = (
        timed_fit(train.table, sn.KNN(128, "triangle"))[1],
        cKDTree(train.x),
        test.table,
    )
    search = seconds(lambda: tree.query(test.x, 128, workers=THREADS), 7)
    one = seconds(lambda: table.select(model.survival(T)), 7)
    many = seconds(lambda: model.curves(table, TIMES), 7)
    return {
        "cKDTree": search,
        "one time": one,
        "ratio": one / search,
        "100 times": many,
        "its ratio": many / search,
    }


if __name__ == "__main__":
    train, test = Simulation("mixed", 100_000, 10, 0), Simulation("mixed", 20_000, 10, 1)
    theirs, xgboost = peers(train, test), seconds(lambda: XGBoostCox(train, 4))
    show("The peers (s)", [theirs | {"XGBoost's fit": xgboost}])
    methods = {"Forest": sn.Forest(100, min_leaf=15, max_features=4), "Auto": sn.Auto()}
    show(
        "Ours (s)",
        [ours(*each, train, test, min(theirs.values()), xgboost) for each in methods.items()],
    )
    show("k-NN with 3 features (s)", [neighbors()])
