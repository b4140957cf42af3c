"""The study's summary and box plots."""

from pathlib import Path

import polars as pl

from survneighbors import plot
from survneighbors.errors import import_extra
from survneighbors.selection.plan import CRITERIA

_MAIN_METHODS = ~pl.col("method").str.contains("epanechnikov|Gaussian")


def summarize(scores: pl.DataFrame) -> pl.DataFrame:
    """The mean concordance of the methods in the paper's main figure, a column a table."""
    chosen = scores.filter(_MAIN_METHODS, criterion="concordance")
    return chosen.pivot("table", index="method", values="concordance", aggregate_function="mean")


def write_plots(scores: pl.DataFrame, folder: Path) -> None:
    """For each score, as selected by itself: the main methods, and all of them."""
    figures = import_extra("matplotlib.figure", "plot")
    for metric in CRITERIA:
        for suffix, rows in (("", scores.filter(_MAIN_METHODS)), ("_extended", scores)):
            tables = rows.filter(criterion=metric).partition_by("table")
            size = (2 + 3.5 * len(tables), 1.2 + 0.24 * rows["method"].n_unique())
            figure = figures.Figure(size, layout="constrained")
            axes = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
            for ax, table in zip(axes, tables, strict=True):
                plot.comparison(table, metric, ax=ax).set_title(table["table"][0])
            figure.savefig(folder / f"{metric}{suffix}.png", dpi=130)
