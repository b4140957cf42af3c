"""Plots of what a model makes of its features."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, whole_number
from survneighbors.plot.canvas import canvas, literal, plotted_table, refuse_two_values, shortened
from survneighbors.runtime.arrays import Floats
from survneighbors.table.frames import Table, as_label, notes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LEVEL = 26
_LARGEST_RISKS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


def explain(table: Table, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """One subject's contributions from `model.explain`, as labeled steps from the baseline.

    Past the `most` largest, the others are drawn as one.
    """
    frame = plotted_table(table, ["feature", "value", "contribution", "baseline"], "model.explain")
    if frame["feature"].is_duplicated().any() or frame["contribution"].null_count():
        raise InputError("The table must be of one subject with a prediction. Filter it first.")
    frame = frame.sort(pl.col("contribution").abs(), descending=True)
    count = whole_number("most", most)
    names = [
        f"{name} = {_short(value)}" for name, value in frame["feature", "value"].rows()[:count]
    ]
    parts = frame["contribution"].to_numpy()
    if len(parts) > count:
        names = [*names, f"{len(parts) - count:,} others"]
        parts = np.append(parts[:count], parts[count:].sum())
    ends, places = frame["baseline"][0] + np.append(0, np.cumsum(parts)), np.arange(len(parts))
    ax = canvas(ax, notes_of(table).get("quantity", "Prediction"), height=1.7 + 0.3 * len(parts))
    ax.use_sticky_edges = False
    ax.barh(places, parts, 0.6, ends[:-1], color=np.where(parts < 0, "C1", "C0"))
    digits = 2 + (np.abs(parts).max() < 0.1) + (np.abs(parts).max() < 0.01)
    for place, part, end in zip(places, parts, np.maximum(ends[:-1], ends[1:]), strict=True):
        text = f"{part:+.{digits}f}".replace("-", "−")
        box = {"fc": "white", "ec": "none", "pad": 0.5}
        ax.annotate(
            text, (end, place), (4, 0), textcoords="offset points", va="center", size=9, bbox=box
        )
    for color, word in (("C0", "raises it"), ("C1", "lowers it")):
        ax.plot([], [], "s", color=color, ms=8, label=word)
    ax.margins(x=0.12)
    ax.axvline(
        ends[0], color="0.6", linestyle="--", linewidth=1, label=f"baseline {ends[0]:.{digits}f}"
    )
    ax.axvline(ends[-1], color="0.2", linewidth=1, label=f"this subject {ends[-1]:.{digits}f}")
    ax.set_yticks(places, map(literal, names))
    ax.set_ylim(len(parts) - 0.4, -0.6)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
    return ax


def _short(value: str | None) -> str:
    if value is None:
        return "missing"
    decimal = "." in value and value.lstrip("-").replace(".", "", 1).isdigit()
    if decimal and float(value).is_integer():
        return as_label(float(value))
    return f"{float(value):.4g}" if decimal and len(value) > 6 else value


def effects(table: Table, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Partial dependence, from `model.effects`.

    All features get one scale, so that noise does not look like an effect. It runs from 0 to 1, or
    over as much of that as the rows' own predictions need. Of a category with more than `most`
    levels, the commonest are drawn. A table that was changed gets the whole scale, and its
    first levels.
    """
    frame, notes = plotted_table(table, ["value"], "model.effects"), notes_of(table)
    column = "incidence" if "incidence" in frame.columns else "survival"
    most = whole_number("most", most)
    means = plotted_table(frame, [column], "model.effects")[column].to_numpy()
    refuse_two_values(frame, [], "value", column, "Draw one table at a time.")
    ax = canvas(
        ax, literal(notes.get("feature", "Value")), notes.get("quantity", column.capitalize())
    )
    if frame["value"].dtype.is_numeric():
        known = frame["value"].is_not_null().to_numpy()
        ax.plot(frame["value"].to_numpy()[known], means[known], marker="o", ms=3, clip_on=False)
        if known.sum() <= 5:
            ax.set_xticks(values := frame["value"].drop_nulls(), [f"{each:.4g}" for each in values])
        for mean in means[~known]:
            ax.axhline(mean, color="0.4", linestyle="--", linewidth=1, label="missing")
            ax.legend(frameon=False)
    else:
        _draw_levels(ax, frame["value"].to_list(), means, notes.get("weights", {}), most)
    risks = means if column == "incidence" else 1 - means
    needed = np.nanmax([*risks, notes.get("largest_risk", 1)])
    top = next((each for each in _LARGEST_RISKS if each >= needed), 1)
    ax.set_ylim((0, top) if column == "incidence" else (1 - top, 1))
    return ax


def _draw_levels(
    ax: Axes, levels: list[Any], means: Floats, weights: dict[Any, float], most: int
) -> None:
    shown = np.sort(np.argsort([-weights.get(each, 0) for each in levels], kind="stable")[:most])
    if len(shown) < len(levels):
        which = f"{most} commonest" if weights else f"first {most}"
        ax.set_title(f"The {which} of {len(levels):,} levels", loc="left", fontsize=9)
    texts = ["(missing)" if levels[at] is None else str(levels[at]) for at in shown]
    texts = [shortened(each, _LONGEST_LEVEL) for each in texts]
    crowded = (
        len(texts) * (max(map(len, texts)) + 1) * 6.5 > ax.bbox.width * 72 / ax.figure.dpi * 0.9
    )
    slanted: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.plot(means[shown], "o", clip_on=False)
    ax.set_xticks(range(len(shown)), map(literal, texts), **slanted)
    ax.set_xlim(-0.5, len(shown) - 0.5)
