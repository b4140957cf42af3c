"""What all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import polars as pl

from survneighbors.errors import InputError, import_extra, listing
from survneighbors.runtime.arrays import Floats
from survneighbors.table.columns import ColumnArguments
from survneighbors.table.frames import Table, as_frame, as_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORE_LABELS = {"ibs": "IBS (lower is better)", "concordance": "Concordance (higher is better)"}
_MORE_COLORS = "black gold navy lime darkred magenta teal tan indigo lightskyblue"
_COLORS = (*(f"C{number}" for number in range(10)), *_MORE_COLORS.split())
_DASHES = ("-", "-.")
"""Plain dashes mean extrapolation, and dots that the steps are unknown."""
_LINES_INSIDE = 6
UNLISTED: dict[str, Any] = {"label": "_nolegend_"}
"""Only this label keeps `ax.legend(names)` from giving a curve's name to a band or a mark."""


class FittedModel(Protocol):
    """The tables of an `sn.Model` that plots read. A model's report imports the plots."""

    @property
    def columns(self) -> ColumnArguments: ...

    @property
    def training(self) -> pl.DataFrame: ...

    @property
    def selection(self) -> pl.DataFrame: ...

    def neighbors(self, data: Table) -> pl.DataFrame: ...

    def feature_weights(self) -> pl.DataFrame: ...


def canvas(
    ax: Axes | None, xlabel: str, ylabel: str = "", height: float = 4.2, width: float = 6.8
) -> Axes:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        assert ax is not None
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plotted_table(table: Table, columns: Sequence[str], source: str) -> pl.DataFrame:
    frame = as_frame(table)
    if lacking := [name for name in columns if name not in frame.schema]:
        raise InputError(f"The table lacks {listing(lacking)}. Pass the result of {source}.")
    if frame.is_empty():
        raise InputError("The table has no rows to plot. Check the filter that made it.")
    return frame


def unpacked(table: Table, name: str) -> pl.DataFrame:
    """With the column of that expression spread out."""
    frame = as_frame(table)
    if not (dtype := frame.schema.get(name, pl.Null())).is_nested():
        return frame
    if isinstance(dtype, pl.List):
        frame = frame[[*(each.name for each in frame if not each.dtype.is_nested()), name]]
        frame = frame.filter(pl.col(name).list.len() > 0).explode(name)
    return frame.unnest(name)


def in_order(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """That of an Enum, or else of sorting."""
    columns = map(frame.get_column, keys)
    order = [each.cast(pl.String) if each.dtype == pl.Categorical else each for each in columns]
    return (
        frame.sort(list(map(pl.lit, order)), nulls_last=True, maintain_order=True)
        if keys
        else frame
    )


def literal(text: object) -> str:
    """Users' text, kept from being read as a formula."""
    return as_label(text).replace("$", r"\$")


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 6]}…{text[-5:]}"


def lines(frame: pl.DataFrame, by: Sequence[str]) -> dict[str, pl.DataFrame]:
    """The rows of each line, by its label."""
    if not by:
        return {"": frame}
    groups = frame.partition_by(by, as_dict=True)
    return {", ".join(map(literal, key)): rows for key, rows in groups.items()}


def refuse_two_values(
    frame: pl.DataFrame,
    keys: Sequence[str],
    along: str,
    column: str,
    remedy: str = "Name what tells them apart in by=.",
) -> None:
    """Stacked tables would be drawn as one line."""
    if frame[[*keys, along, column]].unique()[[*keys, along]].is_duplicated().any():
        raise InputError(f"A curve has two values at one {along}. {remedy}")


def style(number: int, count: int) -> dict[str, Any]:
    """Past ten lines matplotlib's colors would repeat. Past twenty the dashes change."""
    if count <= 10:
        return {}
    lap, color = divmod(number, len(_COLORS))
    return {"color": _COLORS[color]} | ({"linestyle": _DASHES[lap % len(_DASHES)]} if lap else {})


def legend(ax: Axes, by: Sequence[str], count: int) -> None:
    title = literal(", ".join(by)) or None
    if count > len(_COLORS) * len(_DASHES):
        ax.set_title(f"{count:,} curves, by {title}", loc="right", fontsize=9)
    elif count > _LINES_INSIDE:
        box = ax.legend(
            title=title,
            frameon=False,
            fontsize=8,
            ncols=-(-count // 16),
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        make_room(ax, right=box.get_window_extent().width * 72 / ax.figure.dpi + 6)
    elif ax.get_legend_handles_labels()[0]:
        ax.legend(title=title, frameon=False)


def make_room(ax: Axes, *, left: float = 0, below: float = 0, right: float = 0) -> None:
    """Shrink the axes by so many points, unless the figure lays itself out."""
    figure: Any = ax.figure
    if figure.figure.get_layout_engine() is None:
        box, (width, height) = ax.get_position(), figure.bbox.size * 72 / figure.dpi
        left, right = (min(side / width, box.width / 3) for side in (left, right))
        below = min(below / height, box.height / 2)
        ax.set_position(
            (box.x0 + left, box.y0 + below, box.width - left - right, box.height - below)
        )


def keys_of(frame: pl.DataFrame, by: str | Sequence[str] | None, *first: str) -> list[str]:
    """The columns that tell lines apart: those named, or else all before the columns `first`."""
    named = [by] if isinstance(by, str) else list(by or [])
    plotted_table(frame, named, "a table that has those columns")
    return named or frame.columns[: min(map(frame.columns.index, first))]


def histogram(ax: Axes, values: Floats, end: float) -> None:
    """The distribution of the predictions, along the lower edge."""
    counts, edges = np.histogram(values, 50, (0, end))
    heights = 0.1 * counts / max(counts.max(), 1)
    ax.stairs(heights, edges, fill=True, color="0.6", alpha=0.5, transform=ax.get_xaxis_transform())


def with_cause_in(frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """With the cause added to each label, where the table has several."""
    if "cause" not in frame.columns or frame["cause"].n_unique() == 1:
        return frame
    return frame.with_columns(pl.format("{} (cause {})", column, "cause").alias(column))
