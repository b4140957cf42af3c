"""Plots of external validation and of decisions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError, one_of
from survneighbors.plot.canvas import (
    canvas,
    histogram,
    legend,
    lines,
    plotted_table,
    refuse_two_values,
    style,
)
from survneighbors.scores.estimate import Incomputable
from survneighbors.scores.predictions import Predictions
from survneighbors.scores.recalibration import CALIBRATIONS, log_log, recalibrate, spline_terms
from survneighbors.table.frames import Table
from survneighbors.table.times import Time

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def net_benefit(table: Table, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Decision curves, from `sn.net_benefit`; a line for each value of the column `by`."""
    keys = [by] if by else []
    frame = plotted_table(table, ["threshold", "model", "treat_all", *keys], "sn.net_benefit")
    refuse_two_values(frame, keys, "threshold", "model")
    ax = canvas(ax, "Risk above which one treats", "Net benefit")
    groups = lines(frame.sort("threshold"), keys)
    # Models of one cohort share the line for treating all. Groups of subjects each have their own.
    shared = not frame["threshold", "treat_all"].unique()["threshold"].is_duplicated().any()
    for number, (label, rows) in enumerate(groups.items()):
        cuts, own, everyone = rows["threshold", "model", "treat_all"].to_numpy().T
        [line] = ax.plot(cuts, own, label=label or "model", **style(number, len(groups)))
        if not shared:
            ax.plot(cuts, everyone, color=line.get_color(), linewidth=0.6, alpha=0.6)
    if shared:
        ax.plot(cuts, everyone, color="0.55", linestyle="--", label="treat all")
    else:
        ax.plot([], [], color="0.55", linewidth=0.6, label="treat all, by color")
    ax.axhline(0, color="0.2", linewidth=1, label="treat none")
    top = np.nanmax(np.append(frame["model", "treat_all"].to_numpy(), 0.01))
    ax.set(xlim=(0, None), ylim=(-0.2 * top, 1.1 * top))
    legend(ax, keys, len(groups))
    return ax


def calibration_curve(
    data: Table,
    *,
    time: str,
    event: str,
    risk: str,
    t: Time,
    level: float = 0.95,
    event_value: Any = None,
    causes: Any = None,
    cause: Any = None,
    weights: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    calibration: str = "ipcw",
    ax: Axes | None = None,
) -> Axes:
    """The smooth calibration curve behind `ici`, with its band and the risks' distribution.

    The arguments are those of `sn.validate`, but for `by`.
    """
    names = {"time": time, "event": event, "risk": risk, "weights": weights, "cluster": cluster}
    return draw_calibration_curve(
        Predictions.read(data, names, t, event_value, causes, cause, robust), level, calibration, ax
    )


def draw_calibration_curve(
    found: Predictions, level: float, calibration: str, ax: Axes | None
) -> Axes:
    one_of("calibration", calibration, CALIBRATIONS)
    if not found.censoring.covers(found.t):
        raise InputError(found.censoring.past_follow_up(found.t))
    try:
        curve = recalibrate(found, spline_terms(log_log(found), found.rows.weight), calibration)
    except Incomputable as reason:
        raise InputError(
            f"There is no calibration curve, since {reason}. Try another time."
        ) from None
    shown = np.argsort(found.risk)[np.linspace(0, len(found.risk) - 1, 400).astype(np.int64)]
    curve = curve._replace(terms=curve.terms[shown])
    width = normal_margin(level) * np.sqrt(
        (curve.terms @ curve.covariance * curve.terms).sum(axis=1)
    )
    end = min(1.05 * max(found.risk.max(), curve.observed().max()), 1)
    ax = canvas(ax, f"Predicted risk by time {found.t:g}", "Observed risk", height=4.8)
    ax.plot([0, 1], [0, 1], color="0.7", linestyle="--", linewidth=1)
    ax.fill_between(
        found.risk[shown], curve.observed(-width), curve.observed(width), alpha=0.15, linewidth=0
    )
    ax.plot(found.risk[shown], curve.observed())
    histogram(ax, found.risk, end)
    ax.set(xlim=(0, end), ylim=(0, end), aspect="equal")
    return ax
