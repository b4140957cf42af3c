"""Tails against a known truth: the mean predicted risk over the true one.

Follow-up ends at time 1, and the risk is that of the event by time 2 for those who reach time 1.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show
from benchmarks.shapes import OUTCOME

SIZES, TABLES = (100, 400, 3000), 100
HAZARD, AFTER_BURST = 0.4, 0.072


def weibull(shape):
    def times(generator, group):
        return (generator.exponential(size=len(group)) / HAZARD) ** (1 / shape)

    return times, HAZARD * (2**shape - 1)


def burst(*shares):
    """That share of each group has the event in the first third of follow-up."""

    def times(generator, group):
        early = generator.random(len(group)) < np.take(shares, group)
        later = 1 / 3 + generator.exponential(1 / AFTER_BURST, len(group))
        return np.where(early, generator.uniform(0, 1 / 3, len(group)), later)

    return times, AFTER_BURST


TRUTHS = {
    **{f"shape {shape}": weibull(shape) for shape in (0.4, 0.7, 1, 2)},
    "burst": burst(0.3, 0.3),
    "burst by group": burst(0.05, 0.5),
}


def one_setting(setting):
    warnings.simplefilter("ignore")
    (name, size), generator, risks = setting, np.random.default_rng(0), []
    (times, hazard), group = TRUTHS[name], np.arange(size) % 2
    for _ in range(TABLES):
        time = times(generator, group)
        rows = pl.DataFrame({"group": group, "time": time.clip(max=1), "event": time <= 1})
        model = sn.fit(rows, tail="weibull", threads=1, **OUTCOME)
        risks.append(rows.head(2).select(model.incidence(within=1, given=1)).to_series())
    first, second = np.mean(risks, axis=0) / -np.expm1(-hazard)
    return {"truth": name, "rows": size, "both": (first + second) / 2, "0": first, "1": second}


if __name__ == "__main__":
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        show("By group", list(pool.map(one_setting, product(TRUTHS, SIZES))))
