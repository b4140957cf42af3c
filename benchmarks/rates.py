"""How the k-NN estimator's sup-norm error falls with n, and how near IBS comes to the best k."""

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import show
from benchmarks.shapes import OUTCOME

REPEATS = {1_000: 8, 10_000: 3, 100_000: 1, 1_000_000: 1}
LARGEST_K = 2**15
SIMULATORS = {
    "exponential, d = 1": sn.simulate.ExponentialRegression((2,)),
    "exponential, d = 2": sn.simulate.ExponentialRegression((2, -1)),
    "Weibull, d = 1": sn.simulate.WeibullRegression((2,)),
    "Weibull, d = 2": sn.simulate.WeibullRegression((2, -1)),
    "mixture, d = 1": sn.simulate.WeibullMixture(),
}


def sup_error(simulator, train, k):
    """The mean, over 300 random points, of the largest error at 200 times up to τ."""
    points = simulator.sample(300, seed=10**6).select(simulator.features).with_row_index("row")
    times = np.linspace(0, simulator.constants().tau, 200)
    curves = sn.fit(train, sn.KNN(k), **OUTCOME).curves(points, times).join(points, on="row")
    gap = (pl.col("survival") - simulator.survival("time")).abs()
    return curves.group_by("row").agg(gap.max())["survival"].mean()


def errors(name, n, seed):
    simulator = SIMULATORS[name]
    train, d = simulator.sample(n, seed), len(simulator.features)
    grid = [2**power for power in range(4, 21) if 2**power <= min(n / 2, LARGEST_K)]
    by_k = {k: sup_error(simulator, train, k) for k in grid}
    chosen = sn.fit(train, sn.KNN(grid), seed=seed, **OUTCOME).method.k
    scheduled = sup_error(simulator, train, round(n ** (2 / (2 + d))))
    found = {"scheduled": scheduled, "by IBS": by_k[chosen], "best": min(by_k.values())}
    return {"simulator": name, "n": n, "theory": -1 / (2 + d), **found}


if __name__ == "__main__":
    runs = [
        errors(name, n, seed) for name in SIMULATORS for n in REPEATS for seed in range(REPEATS[n])
    ]
    means = pl.DataFrame(runs).group_by("simulator", "n", maintain_order=True).mean()
    show("Sup-norm error", means.drop("theory"), digits=4)
    size = pl.col("n").log()
    slopes = [
        (pl.cov(pl.col(k).log(), size) / size.var()).alias(k)
        for k in ("scheduled", "by IBS", "best")
    ]
    show("Slope", means.group_by("simulator", maintain_order=True).agg(pl.first("theory"), *slopes))
