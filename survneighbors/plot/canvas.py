"""What all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from survneighbors.errors import InputError, import_extra, listing
from survneighbors.table.frames import Table, as_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORE_LABELS = {"ibs": "IBS (lower is better)", "concordance": "Concordance (higher is better)"}
_MOST_LINES_IN_A_LEGEND = 10


def canvas(ax: Axes | None, xlabel: str, ylabel: str = "", height: float = 4.2) -> Axes:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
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


def literal(text: object) -> str:
    """Users' text, kept from being read as a formula."""
    return str(text).replace("$", r"\$")


def lines(frame: pl.DataFrame, by: Sequence[str]) -> dict[str, pl.DataFrame]:
    """The rows of each line, by its label."""
    if not by:
        return {"": frame}
    groups = frame.partition_by(by, as_dict=True)
    return {literal(", ".join(map(str, key))): rows for key, rows in groups.items()}


def legend(ax: Axes, by: Sequence[str], count: int) -> None:
    if by and count <= _MOST_LINES_IN_A_LEGEND:
        ax.legend(title=literal(", ".join(by)), frameon=False)
