"""Two competing causes against comprisk: a fit plus the incidences of 1,000 rows at 100 times.

Each contender runs in a process of its own. The error is against the true incidences.
"""

from functools import partial

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, in_own_process, peak_gigabytes, seconds, show
from benchmarks.shapes import OUTCOME, SHAPES, TIMES

SHAPE = 1.3


class TwoCauses:
    """Weibull hazards of one shape. The first feature has opposite effects on them."""

    def __init__(self, rows, seed):
        generator = np.random.default_rng(seed)
        self.x = x = generator.normal(size=(rows, 10))
        second = -0.5 * x[:, 0] + 0.4 * x[:, 3] + 0.4 * np.abs(x[:, 4]) - 0.9
        self.rates = np.exp(np.column_stack([SHAPES["mixed"](x)[0] - 0.3, second]))
        ends = np.column_stack(
            [generator.exponential(2.5, rows), generator.weibull(SHAPE, (rows, 2)) / self.rates]
        )
        self.time, self.event = ends.min(axis=1), ends.argmin(axis=1)
        self.table = pl.DataFrame(x).with_columns(time=self.time, event=self.event)

    def error(self, incidences):
        hazards = self.rates**SHAPE
        total = hazards.sum(axis=1, keepdims=True)
        truth = (hazards / total)[..., None] * -np.expm1(-total * TIMES**SHAPE)[:, None]
        return float(np.sqrt(np.mean((np.reshape(incidences, truth.shape) - truth) ** 2)))


def ours(method, train, test):
    model = sn.fit(train.table, method, causes=[1, 2], threads=THREADS, **OUTCOME)
    return model.incidences(test.table, TIMES)["incidence"].to_numpy()


def comprisk(train, test):
    from comprisk import CompetingRiskForest

    forest = CompetingRiskForest(
        100, min_samples_leaf=15, max_features=4, samptype="swr", n_jobs=THREADS, random_state=0
    )
    return forest.fit(train.x, train.time, train.event).predict_cif(test.x, TIMES)


def one_cause(train, test):
    model = sn.fit(train.table, FOREST, event_value=[1, 2], threads=THREADS, **OUTCOME)
    model.curves(test.table, TIMES)


FOREST = sn.Forest(100, min_leaf=15, max_features=4)
CONTENDERS = {
    "Forest": partial(ours, FOREST),
    "Auto": partial(ours, sn.Auto()),
    "comprisk": comprisk,
    "Forest, one cause": one_cause,
}


def measure(name, rows):
    train, test, results = TwoCauses(rows, 0), TwoCauses(1000, 1), []
    CONTENDERS[name](TwoCauses(600, 2), test)
    elapsed = seconds(
        lambda: results.append(CONTENDERS[name](train, test)), 1 if name == "comprisk" else 2
    )
    error = None if results[0] is None else test.error(results[0])
    return {"contender": name, "seconds": elapsed, "error": error, "GB": peak_gigabytes()}


if __name__ == "__main__":
    for rows in (20_000, 100_000):
        table = pl.DataFrame([in_own_process(partial(measure, name, rows)) for name in CONTENDERS])
        peer = table.row(2, named=True)
        ratios = {
            "times as fast": peer["seconds"] / pl.col("seconds"),
            "error ratio": pl.col("error") / peer["error"],
        }
        show(f"{rows:,} rows", table.with_columns(**ratios), digits=4)
