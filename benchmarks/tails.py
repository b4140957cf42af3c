"""Extrapolation, on the tables of `survset` with over 500 rows.

Follow-up is taken to end at the 90th percentile of the times. The training rows are censored at
half of that, and the test rows are scored at 20 times in the half that was cut off. Each Brier
score is divided by that of the default with full follow-up.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
from lifelines import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter
from lifelines.exceptions import ConvergenceError

import survneighbors as sn
from benchmarks.measuring import THREADS, show
from benchmarks.public_tables import load, table_names
from benchmarks.shapes import OUTCOME


def cut_at(table, end):
    return table.with_columns(
        event=(pl.col("event") == 1) & (pl.col("time") <= end),
        time=pl.col("time").cast(pl.Float64).clip(0, end),
    )


def brier(test, times, survival):
    scores = (
        sn.brier_score("time", "event", pl.lit(pl.Series(each)), t)
        for t, each in zip(times, survival.T, strict=True)
    )
    return np.mean([test.select(each).item() for each in scores])


def best_aft(train, test, times):
    """Of lifelines' three models, with a small ridge penalty: the best by AIC, and in hindsight."""
    both = pd.get_dummies(
        pl.concat([train, test.cast(train.schema)]).to_pandas(), drop_first=True, dtype=float
    )
    x = both.drop(columns=["time", "event"]).astype(float)
    x = x.loc[:, x[: len(train)].std() > 0].fillna(x[: len(train)].median())
    x = ((x - x.mean()) / x.std()).set_axis([f"x{at}" for at in range(x.shape[1])], axis=1)
    # These models take no time of 0.
    time = both["time"].clip(lower=both["time"][both["time"] > 0].min() / 2) / times[0]
    rows, found = x.assign(time=time, event=both["event"]), []
    for kind in (WeibullAFTFitter, LogNormalAFTFitter, LogLogisticAFTFitter):
        with suppress(ConvergenceError):
            fit = kind(penalizer=0.01).fit(rows[: len(train)], "time", "event")
            curves = fit.predict_survival_function(x[len(train) :], times / times[0])
            found.append((fit.AIC_, brier(test, times, curves.to_numpy().T)))
    return {"AFT by AIC": min(found)[1], "AFT in hindsight": min(each[1] for each in found)}


def one_table(name):
    warnings.simplefilter("ignore")
    if len(table := load(name)) <= 500:
        return None
    (train, test), end = sn.split(table), table["time"].quantile(0.9)
    end, cut = min(end, test["time"].max()), cut_at(train, end / 2)
    times = end / 2 * (1 + (np.arange(20) + 0.5) / 20)

    def score(rows, method=sn.Auto(), **options):  # noqa: B008
        model = sn.fit(rows, method, missing="learn", threads=1, **OUTCOME, **options)
        return brier(test, times, model.predict(test, times)[:, 1:].to_numpy())

    scores = {
        "flat": score(cut),
        "weibull": score(cut, tail="weibull"),
        **best_aft(cut, test, times),
    }
    full = score(train)
    return {"table": name} | {kind: each / full for kind, each in scores.items()}


if __name__ == "__main__":
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        table = pl.DataFrame(list(filter(None, pool.map(one_table, sys.argv[1:] or table_names()))))
    show("Brier score over that with full follow-up", table)
    show("Geometric means", table.select(pl.exclude("table").log().mean().exp(), tables=pl.len()))
