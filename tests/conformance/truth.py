"""What a cell's answers are held to: the true curves, and the noise of the rows that it saw."""

from collections import defaultdict

import numpy as np
import polars as pl
from scipy.stats import spearmanr

import survneighbors as sn
from tests.conformance.simulation import CAUSES

SMOOTHING = 0.06
"""The share of a mean risk that smoothing may shift, since neighbors lie towards the center."""
LEAST_POOLED_COVERAGE = 0.92
"""A lower mean fails, unless it is within two standard errors of 95%."""


def overall_curve(cell, times, given):
    """The training rows' incidences from `given` on, and their errors, as (causes, times)."""
    rows, outcome = cell.table.training, cell.table.outcome
    rows = rows.filter(pl.col("time") > given).with_columns(pl.col("start").clip(given))
    causes = outcome.get("causes", [True])
    # A catch-all is no cluster, and would spoil the errors.
    cluster = "id" if cell.design.catch_all else outcome.get("cluster", "id")
    curves = sn.aalen_johansen(
        "time",
        "event",
        causes,
        "weight",
        "start",
        robust=outcome.get("robust", False),
        cluster=None if cell.design.counts and cell.design.sampled == 1 else cluster,
    )
    found = []
    for curve in rows.select(curves).unnest("aalen_johansen").partition_by("cause"):
        values = np.vstack([[0, 0], curve["incidence", "std_error"].to_numpy()])
        found.append(values[np.searchsorted(curve["time"], np.asarray(times) + 1e-9)])
    return np.moveaxis(found, 2, 0)


def check_against_truth(cell, subjects, risks, times, given):
    """`risks` are (causes, subjects, times)."""
    truth = cell.design.incidences(subjects, times, given)
    overall, error = overall_curve(cell, times, given)
    mean, true_mean = risks.mean(axis=1), truth.mean(axis=1)
    # The rows' own luck moves any estimate, so the mean may lie between their curve and the truth.
    low = np.minimum(overall, true_mean) + min(bias := cell.stated_bias, 0)
    high = np.maximum(overall, true_mean) + max(bias, 0)
    gap = np.abs(mean - mean.clip(low, high))
    allowed = 2.5 * error + SMOOTHING * np.minimum(true_mean, 1 - true_mean) + 0.002
    worst = np.unravel_index(np.argmax(gap / allowed), gap.shape)
    cell.require(
        "mean curve",
        gap <= allowed,
        f"{mean[worst]:.3f} for {true_mean[worst]:.3f} (rows {overall[worst]:.3f} ± "
        f"{error[worst]:.3f}) at {times[worst[1]]:g}, {CAUSES[worst[0]]}",
    )
    ours, flat = (np.sqrt(np.mean((each - truth) ** 2)) for each in (risks, overall[:, None]))
    if not cell.design.signal:
        return
    most = cell.error_factor * flat + abs(bias)
    cell.require("error", ours < most, f"{ours:.4f}, and one curve has {flat:.4f}")
    # Where a warning says that some curves are far off, the order of most must still be right.
    agreement = spearmanr(risks[..., -1].sum(axis=0), truth[..., -1].sum(axis=0))[0]
    cell.require("order", agreement > 0, f"the rank correlation is {agreement:.2f}")


def check_range(cell, chances, rising):
    """Along the last axis."""
    steps = np.diff(chances, axis=-1) * (1 if rising else -1)
    cell.require("finite", np.isfinite(chances), f"{np.mean(~np.isfinite(chances)):.1%} are not")
    cell.require("within [0, 1]", ~((chances < 0) | (chances > 1)))
    cell.require("monotone", ~(steps < -1e-12))


def true_risks(cell, rows, t):
    """The first cause's, for rows that are followed from time 0."""
    return rows.with_columns(risk=cell.design.incidences(rows, [t])[0, :, 0])


def pooled_coverage_faults(cells):
    """A table's intervals miss together, so it takes the mean of many tables to judge them.

    Each cell is a dict with the coverage of its kinds of 95% interval.
    """
    shares = defaultdict(list)
    for kind, share in (each for cell in cells for each in cell.items()):
        shares["a total" if kind == "total" else "curves"].append(share)
    faults = []
    for kind, each in shares.items():
        mean, error = np.mean(each), np.std(each, ddof=1) / len(each) ** 0.5
        if mean < min(LEAST_POOLED_COVERAGE, 0.95 - 2 * error):
            faults.append(f"95% intervals of {kind} cover {mean:.1%} ± {error:.1%}")
    return faults
