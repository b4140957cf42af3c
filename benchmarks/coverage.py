"""How often each method's 95% interval holds the true survival, with 1,000 training rows."""

import warnings

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import show
from benchmarks.shapes import OUTCOME, Simulation

ROWS, POINTS, REPEATS = 1000, 100, 12
METHODS = {
    "KNN": sn.KNN(),
    "KNN, triangle": sn.KNN(kernel="triangle"),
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
    train, queries = (
        Simulation("mixed", ROWS, 10, seed),
        Simulation("mixed", POINTS, 10, 1000 + seed),
    )
    t = np.median(train.time)
    yield (
        "10 features",
        train.table,
        queries.table,
        t,
        pl.Series(queries.survival(np.array([t]))[:, 0]),
    )


def models(train, seed):
    fitted = {name: sn.fit(train, each, seed=seed, **OUTCOME) for name, each in METHODS.items()}
    narrower = sn.KNN(max(fitted["KNN, triangle"].method.k // 4, 1), "triangle")
    return fitted | {"KNN, triangle, k / 4": sn.fit(train, narrower, seed=seed, **OUTCOME)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    lines = []
    for seed in range(REPEATS):
        for simulator, train, queries, t, truth in cases(seed):
            for name, model in models(train, seed).items():
                for refits in (None, 8) if name in REFITTED else (None,):
                    curves = model.curves(queries, [t], 0.95, refits=refits)
                    held = truth.is_between(curves["conf_low"], curves["conf_high"]).mean()
                    label = f"{name}, refits=8" if refits else name
                    lines.append({"method": label, "simulator": simulator, "coverage": 100 * held})
    table = pl.DataFrame(lines).pivot("simulator", index="method", aggregate_function="mean")
    show("Coverage (%)", table, digits=0)
