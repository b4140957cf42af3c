"""How often each method's 95% interval holds the true survival, and how wide it is."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show
from benchmarks.shapes import OUTCOME, Simulation

ROWS, POINTS, REPEATS = 1000, 100, 12
METHODS = {
    "KNN": sn.KNN(),
    "KNN, triangle": sn.KNN(kernel="triangle"),
    "KNN, triangle, learned": sn.KNN(kernel="triangle", metric="learned"),
    "Kernel": sn.Kernel(),
    "Radius": sn.Radius(),
    "CDFReg": sn.CDFReg(),
    "Forest": sn.Forest(),
    "ForestKernel": sn.ForestKernel(),
    "Cox": sn.Cox(),
    "BoostedCox": sn.BoostedCox(),
    "ForestKernel, boosted": sn.ForestKernel(adjust="boosted"),
    "Auto": sn.Auto(),
}
REFITTED = ("KNN, triangle", "Auto")
SIMULATORS = {
    "exponential": sn.simulate.ExponentialRegression((1, -1)),
    "Weibull": sn.simulate.WeibullRegression((1, -1)),
    "mixture": sn.simulate.WeibullMixture(),
}


def cases(seed):
    """Training rows, queries, the median observed time, and the truth at it."""
    for name, simulator in SIMULATORS.items():
        train, queries = simulator.sample(ROWS, seed), simulator.sample(POINTS, 1000 + seed)
        t = train["time"].median()
        yield name, train, queries, t, queries.select(simulator.survival(t)).to_series()
    for name, rows in (("10 features", ROWS), ("10 features, 300 rows", 300)):
        train, queries = (
            Simulation("mixed", rows, 10, seed),
            Simulation("mixed", POINTS, 10, 1000 + seed),
        )
        t = np.median(train.time)
        yield name, train.table, queries.table, t, pl.Series(queries.survival(np.array([t]))[:, 0])


def intervals(model, queries, t, name):
    yield "plain", model.curves(queries, [t], 0.95)
    yield "bias=True", model.curves(queries, [t], 0.95, bias=True)
    if name in REFITTED:
        yield "refits=8", model.curves(queries, [t], 0.95, refits=8)


def one_repeat(seed):
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    lines = []
    for simulator, train, queries, t, truth in cases(seed):
        kept = {}
        for name, method in METHODS.items():
            model = sn.fit(train, method, seed=seed, threads=1, **OUTCOME)
            # The pilot of bias=True is the same for every method, and would take most of the time.
            model._predictor._kept = kept
            for kind, curves in intervals(model, queries, t, name):
                low, high = curves["conf_low", "conf_high"]
                found = {"held": truth.is_between(low, high).mean(), "width": (high - low).mean()}
                lines.append({"kind": kind, "method": name, "simulator": simulator, **found})
    return pl.DataFrame(lines)


if __name__ == "__main__":
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        table = pl.concat(pool.map(one_repeat, range(REPEATS)))
    cell = pl.format("{} ({})", (100 * pl.mean("held")).round(1), pl.mean("width").round(2))
    table = table.group_by("kind", "method", "simulator", maintain_order=True).agg(cell=cell)
    for (kind,), rows in table.group_by("kind", maintain_order=True):
        show(
            f"{kind}: coverage in % (mean width)",
            rows.pivot("simulator", index="method", values="cell"),
        )
