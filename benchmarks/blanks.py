"""Error against the true curves where blanks mean something, over that of XGBoost.

XGBoost gets the blanks as they are, and counts with the better of depth 1 and depth 4.
"""

import warnings

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.boosting_peer import XGBoostCox
from benchmarks.measuring import THREADS, show
from benchmarks.shapes import OUTCOME, SHAPES, TIMES, Simulation

CASES = [(2000, 0), (2000, 1), (2000, 2), (20_000, 0)]
FEATURES, DRAWS = 10, 200
# Each gives the chance that a value is blank, and what a blank adds to the log rate.
MECHANISMS = {
    "those with blanks fare worse": (lambda x: 0.3 + 0 * x, 0.7),
    "high values go missing": (lambda x: 1 / (1 + np.exp(1.5 - 2.5 * x)), 0.0),
    "extreme values go missing": (lambda x: 0.9 * (np.abs(x) > 1) + 0.05, 0.0),
}


class WithBlanks(Simulation):
    """The first two features have blanks. The truth is averaged over what a blank may hide."""

    def __init__(self, mechanism: str, rows: int, seed: int):
        generator, (chance, self._effect) = np.random.default_rng(seed), MECHANISMS[mechanism]
        x = generator.normal(size=(rows, FEATURES))
        self._blank = generator.random((rows, 2)) < chance(x[:, :2])
        values = generator.normal(size=100_000)
        hidden = values[generator.random(len(values)) < chance(values)]
        self._hidden = generator.choice(hidden, (DRAWS, 1, 2))
        event_time = generator.weibull(1.3, rows) / self._rate(x)
        censoring_time = generator.exponential(2.5, rows)
        self.time, self.event = np.minimum(event_time, censoring_time), event_time <= censoring_time
        x[:, :2][self._blank] = np.nan
        self.x = x

    def _rate(self, x: np.ndarray) -> np.ndarray:
        return np.exp(SHAPES["mixed"](x)[0] + self._effect * self._blank.sum(axis=1))

    def survival(self, times: np.ndarray) -> np.ndarray:
        x, total = self.x.copy(), 0.0
        for hidden in self._hidden:
            x[:, :2] = np.where(self._blank, hidden, self.x[:, :2])
            total += np.exp(-((self._rate(x)[:, None] * times) ** 1.3))
        return total / DRAWS


def over_xgboost(mechanism, rows, seed):
    train, test = WithBlanks(mechanism, rows, seed), WithBlanks(mechanism, 500, 100 + seed)
    theirs = min(
        test.error(XGBoostCox(train, depth).survival(test.x, TIMES), TIMES) for depth in (1, 4)
    )
    line = {"blanks": mechanism, "rows": rows}
    for rule in ("learn", "impute"):
        model = sn.fit(train.table, missing=rule, threads=THREADS, **OUTCOME)
        line[rule] = (
            test.error(model.curves(test.table, TIMES)["survival"].to_numpy(), TIMES) / theirs
        )
    return line


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    ratios = pl.DataFrame(over_xgboost(each, *case) for each in MECHANISMS for case in CASES)
    means = ratios.group_by("blanks", "rows", maintain_order=True).agg(
        pl.col("learn", "impute").log().mean().exp(), worst=pl.max("learn")
    )
    show("Auto over XGBoost", means, digits=2)
