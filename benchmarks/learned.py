"""Triangle k-NN with the learned distance, beside the default and the plain distance.

Words on the command line choose among the parts: simulated, public, paper and speed.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, SHAPES, TIMES, Simulation
from survneighbors.study.paper import SEEDS, paper_table

METHODS = {
    "Auto": sn.Auto(),
    "plain": sn.KNN(kernel="triangle"),
    "learned": sn.KNN(kernel="triangle", metric="learned"),
}
SIZES = ((1000, 10), (10_000, 10), (10_000, 40))
GEOMETRIC_MEANS = pl.col("plain", "learned").log().mean().exp()
warnings.simplefilter("ignore", sn.SurvivalWarning)


def in_processes(work, cases):
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        return pl.DataFrame(list(filter(None, pool.map(work, cases))))


def over_the_default(train, judge, **options):
    fits = (sn.fit(train, each, threads=1, **OUTCOME, **options) for each in METHODS.values())
    default, plain, learned = map(judge, fits)
    return {"plain": plain / default, "learned": learned / default}


def one_simulation(case):
    (rows, features), shape = case
    train, test = Simulation(shape, rows, features, 0), Simulation(shape, 1000, features, 1)

    def error(model):
        return test.error(model.predict(test.table, TIMES)[:, 1:].to_numpy(), TIMES)

    return {"rows": rows, "features": features, "shape": shape} | over_the_default(
        train.table, error
    )


def simulated():
    table = in_processes(one_simulation, product(SIZES, SHAPES))
    show("Error over the default's", table, 2)
    means = table.group_by("rows", "features", maintain_order=True).agg(GEOMETRIC_MEANS)
    show("Geometric means", means, 2)


def one_public_table(name):
    from benchmarks.public_tables import load

    table = load(name)
    if not 200 <= len(table) <= 20_000 or table.shape[1] - 2 > 100:
        return None
    train, test = sn.split(table)
    ratios = over_the_default(
        train, lambda model: model.score(test)["ibs"].item(), missing="impute"
    )
    return {"table": name, "rows": len(table), **ratios}


def public():
    from benchmarks.public_tables import table_names

    table = in_processes(one_public_table, table_names())
    show("IBS over the default's", table)
    show("Geometric means", table.select(pl.len(), GEOMETRIC_MEANS))


def one_paper_table(name):
    table, learned, row = paper_table(name), [METHODS["learned"]], {"table": name}
    for criterion in ("concordance", "ibs"):
        options = {"seed": SEEDS[name], "criterion": criterion, "threads": 1}
        row[criterion] = sn.compare(table, learned, **options, **OUTCOME)[criterion].mean()
    return row


def paper():
    show(
        "Means of the paper's splits, each tuned by itself", in_processes(one_paper_table, SEEDS), 4
    )


def speed():
    rows = []
    for features in (10, 100):
        train, test = (Simulation("mixed", n, features, at) for at, n in enumerate((10**5, 10**4)))
        for name, method in METHODS.items():
            models = []
            fit = partial(sn.fit, train.table, method, threads=THREADS, **OUTCOME)
            fitting = seconds(lambda: models.append(fit()), 2)  # noqa: B023
            curves = seconds(partial(models[0].curves, test.table, TIMES), 2)
            error = test.error(models[0].predict(test.table, TIMES)[:, 1:].to_numpy(), TIMES)
            found = {"k": getattr(models[0].method, "k", None), "fit": fitting, "curves": curves}
            rows.append({"features": features, "method": name, **found, "error": error})
    show("100,000 rows and 10,000 curves (s)", rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (simulated, public, paper, speed)}
    for word in sys.argv[1:] or parts:
        parts[word]()
