"""Plots that judge models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError, one_of
from survneighbors.plot.canvas import (
    SCORE_LABELS,
    FittedModel,
    canvas,
    histogram,
    legend,
    lines,
    literal,
    plotted_table,
    refuse_two_values,
    style,
    with_cause_in,
)
from survneighbors.table.frames import Table, notes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def selection(model: FittedModel, *, ax: Axes | None = None) -> Axes:
    """The validation score against the first parameter that varied; for `Auto`, the shares."""
    if not hasattr(model, "selection"):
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
    elif along in ("k", "h", "min_leaf"):
        ax.set_xscale("log", base=10 if along == "h" else 2)
        ax.xaxis.set_major_formatter("{x:g}")
    groups = lines(table, by)
    for number, (label, rows) in enumerate(groups.items()):
        rows = rows.sort(along) if rows[along].dtype.is_numeric() else rows
        ax.plot(
            rows[along].to_list(),
            rows[criterion].to_numpy(),
            marker="o",
            ms=4,
            label=label,
            **style(number, len(groups)),
        )
    best = table.filter("selected")
    ax.plot(best[along].to_list(), best[criterion].to_numpy(), "o", ms=13, mfc="none", mec="black")
    legend(ax, by, len(groups))
    return ax


def brier(
    table: Table, by: str | None = None, *, reference: Table | None = None, ax: Axes | None = None
) -> Axes:
    """The Brier score over time, from `model.brier`; a line for each value of the column `by`.

    A dashed line shows the score of one Kaplan-Meier curve for everyone. A table that was
    changed or joined to others has lost it; pass one result of `model.brier` as `reference`.
    """
    ax = canvas(ax, "Time", "Brier score (lower is better)")
    source = table if reference is None else reference
    if (scores := notes_of(source).get("reference")) is not None:
        rows = source.with_columns(brier=scores).filter(source["brier"].is_not_null())
        for at, each in enumerate(
            lines(rows, ["cause"] if "cause" in rows.columns else []).values()
        ):
            label = None if at else "one curve for all"
            ax.plot(
                *each.sort("time")["time", "brier"].to_numpy().T, "--", color="0.6", label=label
            )
    _over_time(ax, table, "brier", by)
    ax.set_ylim(bottom=0)
    return ax


def auc(table: Table, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The AUC over time, from `model.auc`; a line for each value of the column `by`."""
    ax = canvas(ax, "Time", "AUC (0.5 is chance)")
    ax.axhline(0.5, color="0.6", linestyle="--", linewidth=1)
    _over_time(ax, table, "auc", by)
    ax.set_ylim(top=1)
    return ax


def _over_time(ax: Axes, table: Table, score: str, by: str | None) -> None:
    frame = plotted_table(table, ["time", score, *filter(None, [by])], f"model.{score}")
    keys = [name for name in dict.fromkeys([by, "cause"]) if name and name in frame.columns]
    refuse_two_values(frame, keys, "time", score)
    groups = lines(frame, keys)
    for number, (label, rows) in enumerate(groups.items()):
        marker = "o" if len(rows) < 12 else None
        ax.plot(
            *rows.sort("time")["time", score].to_numpy().T,
            label=label or "model",
            marker=marker,
            **style(number, len(groups)),
        )
    legend(ax, keys, len(groups))


def calibration(table: Table, *, t: float | None = None, ax: Axes | None = None) -> Axes:
    """Observed against predicted chances, from `model.calibration`. The diagonal is perfect.

    The predictions' distribution is drawn along the lower edge. A table that was changed has lost
    that and its time, which `t` then gives.
    """
    names, notes = ["predicted", "observed", "conf_low", "conf_high"], notes_of(table)
    frame = plotted_table(table, names, "model.calibration")
    keys = ["cause"] if "cause" in frame.columns else []
    time = notes.get("time") if t is None else t
    what, estimator = ("incidence", "Aalen-Johansen") if keys else ("survival", "Kaplan-Meier")
    when = "" if time is None else f" at time {time:g}"
    ax = canvas(ax, f"Predicted {what}{when}", f"Observed {what} ({estimator})", height=4.8)
    ax.plot([0, 1], [0, 1], color="0.7", linestyle="--", linewidth=1)
    for label, rows in lines(frame, keys).items():
        predicted, observed, low, high = rows[names].to_numpy().T
        ax.errorbar(
            predicted,
            observed,
            np.abs([observed - low, high - observed]),
            fmt="o",
            capsize=3,
            label=label,
        )
    for predictions in notes.get("predictions", ()):
        histogram(ax, predictions, 1)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    legend(ax, keys, 1)
    return ax


def importance(table: Table, *, ax: Axes | None = None) -> Axes:
    """Each feature's importance with its 95% interval, from `model.importance`."""
    frame = plotted_table(table, ["feature", "importance", "std_error"], "model.importance")
    frame, places = with_cause_in(frame, "feature").sort("importance"), np.arange(len(frame))
    ax = canvas(ax, "Rise in IBS when shuffled", height=1.2 + 0.3 * len(frame))
    ax.axvline(0, color="0.7", linewidth=1)
    margins = normal_margin(0.95) * frame["std_error"].to_numpy()
    ax.errorbar(frame["importance"].to_numpy(), places, xerr=margins, fmt="o", capsize=3)
    ax.set_yticks(places, map(literal, frame["feature"]))
    return ax


def comparison(table: Table, metric: str = "concordance", *, ax: Axes | None = None) -> Axes:
    """A box of each method's scores over the repeats, from `compare`."""
    one_of("metric", metric, list(SCORE_LABELS))
    frame = plotted_table(table, ["method", metric], "sn.compare")
    groups = lines(with_cause_in(frame, "method"), ["method"])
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
