"""Plots that judge models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError, one_of
from survneighbors.model.model import Model
from survneighbors.plot.canvas import SCORE_LABELS, canvas, legend, lines, literal, plotted_table
from survneighbors.table.frames import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def selection(model: Model, *, ax: Axes | None = None) -> Axes:
    """The validation score against the first parameter that varied; for `Auto`, the shares."""
    if not isinstance(model, Model):
        raise InputError(f"Pass the model itself, not a {type(model).__name__}.")
    table = model.selection
    if "share" in table.schema:
        ax = canvas(ax, "Share of the blend", height=2.6)
        ax.barh(table["member"].to_list()[::-1], table["share"].to_numpy()[::-1], height=0.6)
        return ax
    if len(table) < 2:
        raise InputError("The model had one candidate, so nothing was selected. Give it a list.")
    *parameters, criterion, _ = table.columns
    along, *by = [name for name in parameters if table[name].n_unique() > 1] or parameters[:1]
    ax = canvas(ax, along, SCORE_LABELS[criterion])
    if table[along].null_count() or not table[along].dtype.is_numeric():
        table = table.with_columns(pl.col(along).cast(pl.String).fill_null("None"))
    elif along in ("k", "h"):
        ax.set_xscale("log", base=2 if along == "k" else 10)
        ax.xaxis.set_major_formatter("{x:g}")
    groups = lines(table, by)
    for label, rows in groups.items():
        rows = rows.sort(along) if rows[along].dtype.is_numeric() else rows
        ax.plot(rows[along].to_list(), rows[criterion].to_numpy(), marker="o", ms=4, label=label)
    best = table.filter("selected")
    ax.plot(best[along].to_list(), best[criterion].to_numpy(), "o", ms=13, mfc="none", mec="black")
    legend(ax, by, len(groups))
    return ax


def brier(table: Table, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The Brier score over time, from `model.brier`; a line for each value of the column `by`."""
    keys = [by] if by else []
    groups = lines(plotted_table(table, ["time", "brier", *keys], "model.brier"), keys)
    ax = canvas(ax, "Time", "Brier score (lower is better)")
    for label, rows in groups.items():
        ax.plot(*rows.sort("time")["time", "brier"].to_numpy().T, label=label)
    ax.set_ylim(bottom=0)
    legend(ax, keys, len(groups))
    return ax


def calibration(table: Table, *, ax: Axes | None = None) -> Axes:
    """Observed against predicted survival, from `model.calibration`. The diagonal is perfect."""
    names = ["predicted", "observed", "conf_low", "conf_high"]
    frame = plotted_table(table, names, "model.calibration")
    predicted, observed, low, high = frame[names].to_numpy().T
    ax = canvas(ax, "Predicted survival", "Observed survival (Kaplan-Meier)", height=4.8)
    ax.plot([0, 1], [0, 1], color="0.7", linestyle="--", linewidth=1)
    ax.errorbar(predicted, observed, np.abs([observed - low, high - observed]), fmt="o", capsize=3)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax


def importance(table: Table, *, ax: Axes | None = None) -> Axes:
    """Each feature's importance with its 95% interval, from `model.importance`."""
    frame = plotted_table(table, ["feature", "importance", "std_error"], "model.importance")
    frame, places = frame.sort("importance"), np.arange(len(frame))
    ax = canvas(ax, "Rise in IBS when shuffled", height=1.2 + 0.3 * len(frame))
    ax.axvline(0, color="0.7", linewidth=1)
    margins = normal_margin(0.95) * frame["std_error"].to_numpy()
    ax.errorbar(frame["importance"].to_numpy(), places, xerr=margins, fmt="o", capsize=3)
    ax.set_yticks(places, map(literal, frame["feature"]))
    return ax


def comparison(table: Table, metric: str = "concordance", *, ax: Axes | None = None) -> Axes:
    """A box of each method's scores over the repeats, from `compare`."""
    one_of("metric", metric, list(SCORE_LABELS))
    groups = lines(plotted_table(table, ["method", metric], "sn.compare"), ["method"])
    ax = canvas(ax, SCORE_LABELS[metric], height=1.2 + 0.35 * len(groups))
    places = -np.arange(len(groups))
    ax.boxplot(
        [rows[metric].drop_nulls().to_numpy() for rows in groups.values()],
        positions=places,
        orientation="horizontal",
        manage_ticks=False,
        widths=0.6,
        patch_artist=True,
        boxprops={"facecolor": "#d4e4f2"},
        medianprops={"color": "C0", "linewidth": 2},
        flierprops={"markersize": 3},
    )
    ax.set_yticks(places, list(groups))
    ax.set_ylim(0.3 - len(groups), 0.7)
    ax.grid(axis="x", color="0.92")
    return ax
