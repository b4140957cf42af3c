"""Plots of a Cox model: its hazard ratios, and whether they hold over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import InputError, import_extra, listing
from survneighbors.plot.canvas import (
    canvas,
    lines,
    literal,
    make_room,
    plotted_table,
    with_cause_in,
)
from survneighbors.plot.figures import p_text, ratio_text
from survneighbors.regression.natural_splines import natural_spline
from survneighbors.runtime.arrays import Floats, quantiles
from survneighbors.table.frames import Table, notes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIOS = ["hazard_ratio", "conf_low", "conf_high"]
_MOST_PANELS, _MOST_POINTS, _FEWEST_TO_SMOOTH = 24, 2000, 10


class _Line(NamedTuple):
    label: str
    text: str
    p_value: str = ""
    ratios: tuple[Any, ...] = (None, None, None)


def coefficients(table: Table, *, ax: Axes | None = None) -> Axes:
    """Hazard ratios with their intervals and p-values, as a forest plot, from `model.coefficients`.

    Each category's reference level has a line. A spline has one line and no ratio, since its terms
    mean nothing one by one; `effects` shows its shape. A table that was changed knows of neither,
    nor where the main term of an interaction holds.
    """
    frame, notes = plotted_table(table, ["term", *_RATIOS], "model.coefficients"), notes_of(table)
    shown = list(dict.fromkeys(_lines(frame, notes)))
    # Features that separate the events have no finite interval.
    ratios, low, high = np.array([line.ratios for line in shown], float).T.clip(1e-4, 1e4)
    ax = canvas(ax, "Hazard ratio", height=1.3 + 0.3 * len(shown), width=7.6)
    ax.axvline(1, color="0.7", linewidth=1)
    places = np.arange(len(shown))
    ax.errorbar(ratios, places, xerr=[ratios - low, high - ratios], fmt="s", ms=4, capsize=3)
    ax.set(xscale="log", ylim=(len(shown) - 0.5, -0.5))
    span = np.divide(*ax.get_xlim()[::-1])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if span < 3 else "")
    if 3 <= span < 1000:
        ticker = import_extra("matplotlib.ticker", "plot")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5) if span < 20 else (1, 3)))
    ax.set_yticks(places, [literal(line.label) for line in shown])
    level = f"{100 * notes['level']:g}% " if "level" in notes else ""
    _write_columns(ax, [_Line("", f"Hazard ratio ({level}CI)", "p"), *shown])
    return ax


def _lines(frame: pl.DataFrame, notes: dict[str, Any]) -> Iterator[_Line]:
    labels = with_cause_in(frame, "term")["term"]
    for label, row in zip(labels, frame.iter_rows(named=True), strict=True):
        cause, ratios = label.removeprefix(row["term"]), tuple(row[name] for name in _RATIOS)
        if reference := notes.get("references", {}).get(row["term"]):
            yield _Line(reference + cause, "reference", "", (1.0, None, None))
        if spline := notes.get("splines", {}).get(row["term"]):
            yield _Line(spline + cause, "spline")
        else:
            if condition := notes.get("conditions", {}).get(row["term"]):
                label = f"{label}, at {condition}"
            yield _Line(label, ratio_text(*ratios), p_text(row.get("p_value")), ratios)


def _write_columns(ax: Axes, rows: list[_Line]) -> None:
    """To the right of the axes, with the first row as their heading."""
    width = 5.6 * max(len(row.text) for row in rows) + 56
    make_room(ax, right=width)
    for place, row in enumerate(rows, -1):
        for text, shift, side in ((row.text, 10, "left"), (row.p_value, width, "right")):
            ax.annotate(
                text,
                (1, place),
                (shift, 0),
                ("axes fraction", "data"),
                "offset points",
                annotation_clip=False,
                size=9,
                ha=side,
                va="center",
                weight="bold" if place < 0 else "normal",
            )


def residuals(table: Table, term: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Scaled Schoenfeld residuals over time, from `model.residuals("schoenfeld")`.

    The curve estimates the coefficient at each time, with a pointwise 95% band. Under proportional
    hazards it stays near the dashed line, which is the model's coefficient.

    Args:
        table: The residuals.
        term: The one to draw. Without it each gets a panel in a new figure, and the first is
            returned.
        ax: Where to draw a single term.
    """
    frame = plotted_table(
        table,
        ["time", "term", "residual", "weight", "coefficient"],
        'model.residuals("schoenfeld")',
    )
    terms = frame["term"].unique(maintain_order=True).to_list()
    if term is not None and term not in terms:
        raise InputError(f"There is no term {term!r}. Choose among {listing(terms, 20)}.")
    panels = lines(
        with_cause_in(frame if term is None else frame.filter(term=term), "term"), ["term"]
    )
    if len(panels) > (_MOST_PANELS if ax is None else 1):
        raise InputError(
            f"That would be {len(panels):,} panels. Choose term= among {listing(terms, 20)}, or "
            "filter the table."
        )
    axes = [ax] if len(panels) == 1 else _grid(len(panels))
    drawn = [_draw_term(each, *panel) for each, panel in zip(axes, panels.items(), strict=True)]
    return drawn[0]


def _grid(count: int) -> list[Any]:
    columns = 2 if count in (2, 4) else 3
    size = 3.3 * columns, 2.5 * (rows := -(-count // columns))
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def _draw_term(ax: Axes | None, label: str, rows: pl.DataFrame) -> Axes:
    time, residual, weight = rows.sort("time")["time", "residual", "weight"].to_numpy().T
    ax, stride = canvas(ax, "Time", "Coefficient"), len(time) // _MOST_POINTS + 1
    ax.set_title(label, size=10)
    ax.scatter(time[::stride], residual[::stride], 6, "0.6", alpha=0.5, linewidths=0)
    ax.axhline(rows["coefficient"][0], color="0.2", linestyle="--", linewidth=1)
    if len(time) >= _FEWEST_TO_SMOOTH and time[0] < time[-1]:
        times, fitted, margin = _smoothed(time, residual, weight)
        ax.plot(times, fitted)
        ax.fill_between(times, fitted - margin, fitted + margin, alpha=0.2, linewidth=0)
    return ax


def _smoothed(time: Floats, residual: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """A natural spline in the events' rank, so that a few late ones cannot bend it."""
    times, place = np.unique(time, return_inverse=True)
    mass = np.bincount(place, weight)
    rank = (np.cumsum(mass) - mass / 2) / mass.sum()
    knots = np.unique(quantiles(rank[place], weight, np.array([0.05, 0.35, 0.65, 0.95])))
    curved = natural_spline(rank, knots) if len(knots) > 2 else rank
    basis = np.column_stack([np.ones(len(times)), curved])
    sway = np.linalg.pinv(basis.T * mass @ basis, hermitian=True) @ basis.T
    fitted = basis @ (sway @ np.bincount(place, weight * residual))
    # Whole numbers are counts of events.
    squares = weight ** (1 if (weight % 1 == 0).all() else 2) * (residual - fitted[place]) ** 2
    covariance = sway * np.bincount(place, squares) @ sway.T
    return times, fitted, 1.96 * np.sqrt((basis @ covariance * basis).sum(axis=1).clip(0))
