"""Plots of what a model makes of its features."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from survneighbors.errors import InputError, whole_number
from survneighbors.plot.canvas import canvas, literal, plotted_table
from survneighbors.table.frames import Table, notes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def explain(table: Table, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """One subject's contributions from `model.explain`, as steps from the baseline.

    Past the `most` largest, the others are drawn as one.
    """
    frame = plotted_table(table, ["feature", "value", "contribution", "baseline"], "model.explain")
    if frame["feature"].is_duplicated().any() or frame["contribution"].null_count():
        raise InputError("The table must be of one subject with a prediction. Filter it first.")
    frame, count = (
        frame.sort(pl.col("contribution").abs(), descending=True),
        whole_number("most", most),
    )
    names = [
        f"{name} = {_short(value)}" for name, value in frame["feature", "value"].rows()[:count]
    ]
    parts = frame["contribution"].to_numpy()
    if len(parts) > count:
        names, parts = (
            [*names, f"{len(parts) - count:,} others"],
            np.append(parts[:count], parts[count:].sum()),
        )
    ends, places = frame["baseline"][0] + np.append(0, np.cumsum(parts)), np.arange(len(parts))
    ax = canvas(ax, notes_of(table).get("quantity", "Prediction"), height=1.5 + 0.3 * len(parts))
    ax.use_sticky_edges = False
    ax.barh(places, parts, 0.6, ends[:-1], color=np.where(parts < 0, "C1", "C0"))
    ax.axvline(ends[0], color="0.6", linestyle="--", linewidth=1, label=f"baseline {ends[0]:.2f}")
    ax.axvline(ends[-1], color="0.2", linewidth=1, label=f"this subject {ends[-1]:.2f}")
    ax.set_yticks(places, map(literal, names))
    ax.set_ylim(len(parts) - 0.4, -0.6)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _short(value: str | None) -> str:
    if value is None:
        return "missing"
    decimal = "." in value and value.lstrip("-").replace(".", "", 1).isdigit()
    return f"{float(value):.4g}" if decimal and len(value) > 6 else value


def effects(table: Table, *, ax: Axes | None = None) -> Axes:
    """Partial dependence, from `model.effects`."""
    frame, notes = plotted_table(table, ["value"], "model.effects"), notes_of(table)
    column = "incidence" if "incidence" in frame.columns else "survival"
    means = plotted_table(frame, [column], "model.effects")[column].to_numpy()
    ax = canvas(
        ax, literal(notes.get("feature", "Value")), notes.get("quantity", column.capitalize())
    )
    if frame["value"].dtype.is_numeric():
        known = frame["value"].is_not_null().to_numpy()
        ax.plot(frame["value"].to_numpy()[known], means[known], marker="o", ms=3)
        for mean in means[~known]:
            ax.axhline(mean, color="0.4", linestyle="--", linewidth=1, label="missing")
            ax.legend(frameon=False)
    else:
        ax.plot(means, "o")
        labels = map(literal, frame["value"].fill_null("(missing)"))
        ax.set_xticks(range(len(means)), labels, rotation=90 * (len(means) > 6))
        ax.set_xlim(-0.5, len(means) - 0.5)
    return ax
