"""Fit plus curves against the peers' search alone; selection; concordance against R."""

import shutil
import subprocess
import tempfile
from functools import partial

import numpy as np
import polars as pl
from scipy.spatial import cKDTree
from sklearn.neighbors import NearestNeighbors

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, TIMES, Simulation

K = 128


def curves(train, test, k):
    return sn.fit(train, sn.KNN(k, "triangle"), threads=THREADS, **OUTCOME).curves(test, TIMES)


def against_search(features):
    train, test = (Simulation("mixed", n, features, seed) for seed, n in enumerate((10**5, 10**4)))

    def scikit(algorithm):
        search = NearestNeighbors(n_neighbors=K, algorithm=algorithm, n_jobs=THREADS)
        return search.fit(train.x).kneighbors(test.x)

    peers = {"scikit-learn brute": partial(scikit, "brute")}
    # In 50 dimensions the trees take minutes.
    if features <= 10:
        peers["scikit-learn k-d tree"] = partial(scikit, "kd_tree")
        peers["cKDTree"] = lambda: cKDTree(train.x).query(test.x, K, workers=THREADS)
    times = {name: seconds(search, 3 if features < 10 else 2) for name, search in peers.items()}
    peer, ours = min(times, key=times.get), seconds(partial(curves, train.table, test.table, K))
    return {
        "features": features,
        "ours": ours,
        "peer": peer,
        "search": times[peer],
        "ratio": ours / times[peer],
    }


def selection():
    train, test = (Simulation("mixed", n, 10, seed).table for seed, n in enumerate((10**5, 10**4)))
    grid = sn.KNN([2**power for power in range(2, 11)], "triangle")
    choosing = seconds(lambda: sn.fit(train, grid, validation=test, threads=THREADS, **OUTCOME))
    model = sn.fit(train, sn.KNN(1024, "triangle"), threads=THREADS, **OUTCOME)
    once = seconds(lambda: model.curves(test, TIMES))
    return {"choosing": choosing, "one prediction": once, "ratio": choosing / once}


def concordance():
    rows = Simulation("linear", 10**6, 4, 0)
    table = pl.DataFrame({"time": rows.time, "event": rows.event * 1.0, "risk": rows.rate})
    ours = seconds(lambda: table.select(sn.concordance("time", "event", "risk")))
    script = """
        x <- matrix(readBin(commandArgs(TRUE), "double", 3e6), ncol = 3)
        y <- survival::Surv(x[, 1], x[, 2])
        once <- function() system.time(survival::concordance(y ~ x[, 3], reverse = TRUE))[[3]]
        cat(min(once(), once()))
    """
    with tempfile.NamedTemporaryFile() as file:
        np.concatenate([series.to_numpy() for series in table]).tofile(file.name)
        in_r = float(subprocess.check_output(["Rscript", "-e", script, file.name]))
    return {"ours": ours, "R": in_r, "ratio": ours / in_r}


if __name__ == "__main__":
    show("Fit plus curves (s)", [against_search(features) for features in (3, 10, 50)])
    show("Choosing k (s)", [selection()])
    if shutil.which("Rscript"):
        show("Concordance of 1,000,000 rows (s)", [concordance()])
