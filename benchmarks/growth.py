"""How time and memory grow when one size of the work is multiplied by ten.

Each measure runs in a process of its own. Scores and curves are for the queries; with groups, the
fit's place is taken by `kaplan_meier`. Names on the command line choose dimensions.
"""

import sys
import warnings
from functools import partial

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, in_own_process, peak_gigabytes, seconds, show
from benchmarks.shapes import OUTCOME, Simulation

USUAL = {
    "rows": 6000,
    "columns": 5,
    "levels": 0,
    "distinct times": 0,
    "queries": 2000,
    "groups": 0,
    "tied rows": 0,
}
SMALLER = {
    "rows": 6000,
    "tied rows": 10_000,
    "columns": 300,
    "levels": 30,
    "distinct times": 300,
    "queries": 2000,
    "groups": 100,
}
METHODS = {
    "Auto": sn.Auto(),
    "KNN": sn.KNN(),
    "Forest": sn.Forest(100),
    "ForestKernel": sn.ForestKernel(100),
}


def tables(sizes):
    rows = sizes["tied rows"] or (1000 if sizes["columns"] > 5 else sizes["rows"])
    queries = 500 if sizes["columns"] > 5 else sizes["queries"]
    table = Simulation("mixed", rows + queries, sizes["columns"], 0).table
    generator = np.random.default_rng(0)
    if sizes["tied rows"]:
        table = table.drop("x4").with_columns(pl.col("^x.*$") > 0)
    if sizes["levels"]:
        table = table.with_columns(
            kind=pl.format("c{}", pl.Series(generator.integers(sizes["levels"], size=len(table))))
        )
    if sizes["distinct times"]:
        table = table.with_columns(
            (pl.col("time").rank() * sizes["distinct times"] / len(table)).ceil()
        )
    return table.head(rows), table.tail(queries)


def measure(name, dimension, size):
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    train, test = tables(USUAL | {dimension: size})
    fit = partial(sn.fit, method=METHODS[name], missing="impute", threads=THREADS, **OUTCOME)
    times, models = np.quantile(train["time"], np.linspace(0.05, 0.8, 20)), []
    warm = fit(tables(USUAL | {"rows": 300})[0])
    warm.score(warm.training), warm.curves(warm.training, [0.5])
    if dimension == "groups":
        model, groups = (
            fit(train),
            tables(USUAL | {"rows": 50 * size})[0].group_by(pl.int_range(pl.len()) // 50),
        )
        measures = (
            sn.kaplan_meier(**OUTCOME),
            sn.concordance("time", "event", model.risk()),
            model.survival(0.5).mean(),
        )
        return [*(seconds(partial(groups.agg, each), 2) for each in measures), peak_gigabytes()]
    fitting = seconds(lambda: models.append(fit(train)), 1)
    scoring, curves = partial(models[0].score, test), partial(models[0].curves, test, times)
    return [fitting, seconds(scoring, 2), seconds(curves, 2), peak_gigabytes()]


def growth(name, dimension):
    small, large = (
        in_own_process(partial(measure, name, dimension, SMALLER[dimension] * by)) for by in (1, 10)
    )
    ratios = {
        f"{what} ×": after / before
        for what, before, after in zip(("fit", "score", "curves"), small, large, strict=False)
    }
    return {
        "dimension": dimension,
        "from": SMALLER[dimension],
        "method": name,
        **ratios,
        "longest (s)": max(large[:3]),
        "GB": large[3],
    }


if __name__ == "__main__":
    lines = [growth(name, dimension) for dimension in sys.argv[1:] or SMALLER for name in METHODS]
    show("Ten times the size", lines, digits=1)
