"""Forests against survdiff, randomForestSRC and ranger.

These grow new forests on the model's training rows, with settings that both sides have.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case, leaf_matrix
from r_compat.checks.report import (
    SAME_FOREST,
    NotInR,
    Report,
    Skipped,
    spread_tolerance,
)

_MOST_ROWS = 700
_ROWS_FOR_SURVDIFF = 150
_TREES, _DEPTH, _NODE_SIZE, _QUERIES, _SEEDS = 8, 3, 15, 10, 8
_OUTCOME: dict[str, Any] = {"time": "time", "event": "event"}


def check_forests(case: Case, report: Report) -> None:
    if case.competing:
        with report.section("incidence on given leaves", "randomForestSRC::rfsrc"):
            _check_given_leaves(_plain_rows(case, "cause"), case.times(12), report)
        return
    with report.section("root split", "survival::survdiff"):
        rows = _plain_rows(case).head(_ROWS_FOR_SURVDIFF)
        leaves = sn.fit(rows, _exhaustive(rows, trees=1, max_depth=1), **_OUTCOME).leaves()
        left = (leaves["leaf"] == leaves["leaf"][0]).to_numpy()
        theirs = report.ask(
            "root_statistics", rows=rows, count=leaves["inbag"].to_numpy(), left=left
        )
        report.compare(
            "root split has the best log-rank statistic", theirs["chosen"], theirs["best"]
        )
    with report.section("the same forest", "randomForestSRC::rfsrc"):
        _check_same_forest(_plain_rows(case), case.times(12), report)
    for package, function in (("randomForestSRC", "rfsrc"), ("ranger", "ranger")):
        with report.section("default forests' scores", f"{package}::{function}"):
            _check_default_forest(_plain_rows(case), package, report)


def _plain_rows(case: Case, event: str = "event") -> pl.DataFrame:
    """Complete rows, with categories as numbers: the packages split sets of levels differently."""
    columns = case.model.columns
    if columns.entry is not None or columns.weights is not None:
        raise NotInR("This R function has no delayed entry, and no case weights in its splits.")
    training = case.model.training
    features = {
        f"x{at}": series if series.dtype.is_numeric() else series.cast(pl.String).rank("dense")
        for at, series in enumerate(case.features(training))
    }
    rows = pl.DataFrame(features).cast(pl.Float64).hstack(case.outcomes(training)["time", event])
    rows = rows.fill_nan(None).drop_nulls().head(_MOST_ROWS)
    if len(rows) < 4 * _NODE_SIZE or (rows[event] > 0).sum() < _NODE_SIZE:
        raise Skipped(f"This needs {4 * _NODE_SIZE} complete rows with {_NODE_SIZE} events.")
    return rows


def _exhaustive(rows: pl.DataFrame, **settings: Any) -> sn.ForestKernel:
    """randomForestSRC's nodesize limits the nodes that split, not the leaves."""
    shared: dict[str, Any] = {
        "min_leaf": 1,
        "min_split": 2 * _NODE_SIZE,
        "max_features": rows.width - 2,
    }
    return sn.ForestKernel(thresholds="all", weighting="leaf", **shared, **settings)


def _inbag(rows: int) -> np.ndarray:
    """Its samples must be of one size. The last rows, never drawn, serve as new subjects."""
    drawable = rows - _QUERIES
    drawn = np.random.RandomState(0).multinomial(drawable, [1 / drawable] * drawable, _TREES).T
    return np.vstack([drawn, np.zeros((_QUERIES, _TREES))])


def _check_given_leaves(rows: pl.DataFrame, times: np.ndarray, report: Report) -> None:
    """Its split rule differs, so the rows in each of its leaves are taken as a neighborhood."""
    inbag, causes = _inbag(len(rows)), sorted(set(rows["cause"]) - {0})
    if len(causes) < 2:
        raise Skipped("This needs two causes among the first complete rows.")
    rows = rows.with_columns(
        pl.col("cause").replace_strict([0.0, *causes], list(range(len(causes) + 1)))
    )
    queries = np.arange(len(rows) - _QUERIES, len(rows)) + 1
    theirs = report.ask("forest_incidence", rows=rows, inbag=inbag, queries=queries, times=times)
    options: dict[str, Any] = {
        "time": "time",
        "event": "cause",
        "causes": range(1, len(causes) + 1),
    }
    ours = []
    for leaves, counts in zip(theirs["leaves"].reshape(inbag.shape).T, inbag.T, strict=True):
        table = rows.select("time", "cause", leaf=leaves, count=counts)
        leaf_mates = sn.fit(table, sn.Radius(0.5, scale=False), weights="count", **options)
        ours.append(leaf_mates.incidences(table.tail(_QUERIES), times)["incidence"])
    report.compare(
        "incidence on given leaves", np.mean(ours, axis=0), theirs["incidence"], SAME_FOREST
    )


def _check_same_forest(rows: pl.DataFrame, times: np.ndarray, report: Report) -> None:
    inbag, drawable = _inbag(len(rows)), len(rows) - _QUERIES
    method = _exhaustive(rows, max_depth=_DEPTH, inbag=inbag)
    sides = [
        leaf_matrix(sn.fit(rows, replace(method, max_depth=depth + 1), **_OUTCOME).leaves(), "leaf")
        for depth in range(_DEPTH)
    ]
    question = {
        "queries": np.arange(drawable, len(rows)) + 1,
        "times": times,
        "node_size": _NODE_SIZE,
    }
    theirs = report.ask("same_forest", rows=rows, inbag=inbag, sides=sides, **question)
    report.compare(
        "partitions, up to tied statistics", 0 * theirs["gaps"], theirs["gaps"], SAME_FOREST
    )
    if not len(theirs["trees"]):
        raise Skipped("Every tree met a tie, so there is no common ensemble to compare.")
    kernel = replace(method, inbag=inbag[:, theirs["trees"].astype(int)])
    forest = sn.Forest(
        **{
            name: value
            for name, value in vars(kernel).items()
            if name not in ("weighting", "adjust")
        }
    )
    queries = rows.tail(_QUERIES)
    curves = sn.fit(rows, forest, **_OUTCOME).curves(queries, times)
    report.compare("ensemble survival", curves["survival"], theirs["survival"], SAME_FOREST)
    report.compare(
        "ensemble cumulative hazard", curves["cumulative_hazard"], theirs["hazard"], SAME_FOREST
    )
    model = sn.fit(rows, kernel, **_OUTCOME)
    weights = Case(model, queries).neighbor_matrix(model, queries)
    report.compare("forest.wt", weights, theirs["weights"], SAME_FOREST)


def _check_default_forest(rows: pl.DataFrame, package: str, report: Report) -> None:
    at, scores = float(np.median(rows["time"])), []
    both = sn.concordance("time", "event", "risk"), sn.brier_score("time", "event", "survival", at)
    for seed in range(_SEEDS):
        train, test = sn.split(rows, seed=seed)
        theirs = report.ask(
            "default_forest", package=package, train=train, test=test, at=at, seed=seed
        )
        model = sn.fit(train, sn.Forest(), seed=seed, **_OUTCOME)
        tables = (
            test.with_columns(model.risk(), model.survival(at)),
            test.hstack(pl.DataFrame(theirs)),
        )
        scores.append([table.select(both).to_numpy()[0] for table in tables])
    for name, (ours, others) in zip(
        ("concordance", "Brier score"), np.transpose(scores), strict=True
    ):
        tolerance = spread_tolerance(ours, others)
        report.compare(f"default forests' {name}", ours.mean(), others.mean(), tolerance)
