"""The default on a million rows, and beside a category of many levels."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, Simulation

fit = partial(sn.fit, threads=THREADS, **OUTCOME)


def with_levels(rows):
    levels = pl.Series(np.random.default_rng(0).integers(400, size=rows))
    return Simulation("mixed", rows, 10, 0).table.with_columns(site=pl.format("s{}", levels))


def line(what, first, second):
    return {"measure": what, "first (s)": first, "second (s)": second, "ratio": first / second}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    levels = [seconds(partial(fit, with_levels(rows))) for rows in (4800, 5100, 980, 1020)]
    small, large = (Simulation("mixed", rows, 10, 0).table for rows in (100_000, 1_000_000))
    models = []
    fits = seconds(lambda: models.append(fit(large)), 1), seconds(partial(fit, small))
    with tempfile.TemporaryDirectory() as folder:
        models.pop().save(path := Path(folder, "model"))
        loading = seconds(partial(sn.load, path, threads=THREADS), 2)
    lines = [
        line("Fit with 400 levels: 4,800 rows over 5,100", *levels[:2]),
        line("The same where k-NN is left out: 980 rows over 1,020", *levels[2:]),
        line("Fit: 1,000,000 rows over 100,000", *fits),
        line("Loading 1,000,000 rows over their fit", loading, fits[0]),
    ]
    show("The default", lines, digits=2)
