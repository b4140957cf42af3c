"""Validation without a second table, beside what new rows give for the same model."""

import warnings

import polars as pl

import survneighbors as sn
from benchmarks.measuring import show
from benchmarks.shapes import OUTCOME, Simulation

MEASURES, TIME, NEW_ROWS = ["auc", "brier", "calibration_slope"], 1.0, 20_000
CASES = [
    # A method, a shape, its rows and features, and the repeats
    (sn.Cox(), "linear", 500, 10, 300),
    (sn.Cox(), "weak", 500, 10, 300),
    (sn.Cox(), "linear", 500, 60, 300),
    (sn.Cox(), "linear", 2000, 10, 300),
    (sn.KNN(kernel="triangle"), "mixed", 500, 10, 100),
    (sn.Forest(100), "mixed", 500, 10, 100),
    (sn.Auto(), "mixed", 500, 10, 100),
    (sn.Auto(), "weak", 500, 10, 100),
]


def one_repeat(method, shape, rows, features, seed, new):
    model = sn.fit(Simulation(shape, rows, features, seed).table, method, **OUTCOME)
    own, truth = model.validate(t=TIME), model.validate(new, TIME)
    return own.with_columns(truth=truth["estimate"]).filter(pl.col("measure").is_in(MEASURES))


def lines(method, shape, rows, features, repeats):
    new = Simulation(shape, NEW_ROWS, features, repeats).table
    found = pl.concat(one_repeat(method, shape, rows, features, at, new) for at in range(repeats))
    gap = pl.col("estimate") - pl.col("truth")
    summary = (
        found.drop_nulls()
        .group_by("measure", maintain_order=True)
        .agg(
            new_rows=pl.mean("truth"),
            bias=gap.mean(),
            its_error=gap.std() / pl.len().sqrt(),
            coverage=100 * pl.col("truth").is_between("conf_low", "conf_high").mean(),
        )
    )
    case = f"{type(method).__name__}, {shape}, {rows:,} × {features}"
    return summary.select(pl.lit(case).alias("case"), pl.all())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    show("Cross-validation less new rows", pl.concat(lines(*case) for case in CASES), digits=4)
