"""A subject's neighbors: their follow-up, beside their features and the subject's."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, listing, whole_number
from survneighbors.plot.canvas import FittedModel, canvas, literal, make_room, shortened
from survneighbors.risks.blend import MEMBERS_WITHOUT_NEIGHBORS
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.table.features import describe, encode, extend
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.outcomes import event_flags
from survneighbors.table.times import time_values

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

_LONGEST_TEXT, _POINTS_A_LETTER = 14, 5.6


def neighbors(
    model: FittedModel,
    subject: Table,
    *,
    most: int = 25,
    features: int | str | Sequence[str] = 4,
    ax: Axes | None = None,
) -> Axes:
    """What became of a subject's heaviest neighbors, and how they resemble it.

    Each line is a neighbor's follow-up, as thick as its weight. Beside it stand its values, under
    the subject's own.

    Args:
        model: A model with neighbors.
        subject: A table of one row.
        most: The neighbors to draw.
        features: The names of those to show, or how many of those that weigh most in the
            distance. Where none weighs more, they are those on which the neighbors match best.
        ax: Where to draw.
    """
    frame, columns = as_frame(subject, model.columns.names()), model.columns
    if len(frame) != 1:
        raise InputError(
            f"The subject must be one row, not {len(frame):,}. Filter the table first."
        )
    everyone, count = model.neighbors(frame), whole_number("most", most)
    if everyone.is_empty():
        raise InputError(
            "This subject has no neighbors to draw, for a missing feature or for want of a row "
            'within h. Fit with missing="learn", or with a larger h.'
        )
    positions = _positions(model, everyone)
    learned, weight = _learned_weights(model), everyone["weight"].to_numpy()
    names = _shown_features(model, frame, positions, weight, features, learned)
    found, rows = everyone.head(count), model.training[positions[:count]]
    table = [_texts(frame.get_column(name), rows.get_column(name)) for name in names]
    widths = [_POINTS_A_LETTER * max(map(len, texts)) + 10 for texts in table]
    height, width = 1.9 + 0.2 * len(found), max(6.8, 4.6 + sum(widths) / 72)
    ax = canvas(ax, "Time", "Neighbor (weight)", height, width)
    _draw_follow_up(ax, rows, columns, found["weight"].to_numpy(), _goes_on(model, rows))
    labels = [
        f"{literal(name)} ({share:.1%})" for name, share in found["neighbor", "weight"].rows()
    ]
    ax.set_yticks(range(len(found)), labels, fontsize=8)
    ax.set(xlim=(0, None), ylim=(len(found), -2.6 if table else -1))
    _write_values(ax, table, widths)
    noun = "neighboring rows" if "neighbor_row" in found.schema else "neighbors"
    share = f"{found['weight'].sum():.0%} of the weight"
    title = f"{len(found)} of {len(everyone):,} {noun}, with {share}"
    if learned is not None:
        squares = learned["weight"].to_numpy() ** 2
        of_risk = squares[learned["feature"].is_null()].sum() / (squares.sum() or 1)
        title += f"\nThe predicted risk makes up {of_risk:.0%} of the squared distance"
    if "share" in (members := model.selection).schema and (
        rest := members.filter(pl.col("member").is_in(MEMBERS_WITHOUT_NEIGHBORS))["share"].sum()
    ):
        title += f"\nBesides, {rest:.0%} of the blend has no neighbors"
    ax.set_title(title, loc="left", fontsize=10)
    return ax


def _learned_weights(model: FittedModel) -> pl.DataFrame | None:
    with suppress(InputError):
        if (weights := model.feature_weights())["feature"].has_nulls():
            return weights
    return None


def _positions(model: FittedModel, found: pl.DataFrame) -> list[int]:
    id_name = model.columns.id
    if id_name is None or model.columns.entry is not None:
        return found["neighbor_row" if id_name else "neighbor"].to_list()
    position = {name: at for at, name in enumerate(model.training.get_column(id_name))}
    return [position[name] for name in found["neighbor"]]


def _shown_features(
    model: FittedModel,
    subject: pl.DataFrame,
    rows: list[int],
    weight: Floats,
    asked: Any,
    learned: pl.DataFrame | None,
) -> list[str]:
    known = model.columns.features
    if not isinstance(asked, int | np.integer):
        names = [asked] if isinstance(asked, str) else list(asked)
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"{listing(unknown)} is no feature of the model. Choose among {listing(known, 20)}."
            )
        return names
    count = whole_number("features", asked, 0)
    if learned is not None:
        return learned.drop_nulls().filter(pl.col("weight") > 0)["feature"][:count].to_list()
    training = model.training
    mismatch = [
        _mismatch(training.get_column(name), subject.get_column(name), rows, weight)
        for name in known
    ]
    return [known[at] for at in np.argsort(mismatch, kind="stable")[:count]]


def _mismatch(training: pl.Series, own: pl.Series, rows: list[int], weight: Floats) -> float:
    """How far the neighbors lie from the subject, over how far all rows do."""
    features = extend([describe(training)], [own])
    values, value = encode(features, [training])[:, 0], encode(features, [own]).item()
    gaps = np.abs(values - value)
    gaps = np.sign(gaps) if features[0].levels else gaps
    gaps = (
        ~np.isnan(values) if np.isnan(value) else np.nan_to_num(gaps, nan=float(np.nanmean(gaps)))
    )
    return float(weight @ gaps[rows] / gaps.mean()) if gaps.any() else np.inf


def _goes_on(model: FittedModel, rows: pl.DataFrame) -> Flags:
    """The start/stop rows after which their subject has another."""
    columns = model.columns
    if columns.id is None or columns.entry is None:
        return np.zeros(len(rows), bool)
    ids, ends = (
        [each.get_column(name) for each in (model.training, rows)]
        for name in (columns.id, columns.time)
    )
    last = dict(sorted(zip(ids[0], ends[0], strict=True), key=lambda row: row[1]))
    return np.array([end < last[name] for name, end in zip(ids[1], ends[1], strict=True)])


def _draw_follow_up(
    ax: Axes, rows: pl.DataFrame, columns: Any, weights: Floats, goes_on: Flags
) -> None:
    ends, places = time_values(rows.get_column(columns.time)), np.arange(len(rows))
    starts = time_values(rows.get_column(columns.entry)) if columns.entry else 0 * ends
    ax.hlines(places, starts, ends, "0.65", linewidths=0.5 + 5 * weights / weights.max())
    marks = {literal(cause): (cause,) for cause in columns.causes or ()}
    censored = ~goes_on
    for number, (label, values) in enumerate((marks or {"event": columns.event_value}).items()):
        event = event_flags(rows.get_column(columns.event), values)
        style = {"color": f"C{(3 + number) % 10}", "marker": "XPD^s"[number % 5]}
        ax.scatter(ends[event], places[event], zorder=3, label=label, **style)  # type: ignore[arg-type]
        censored &= ~event
    ax.scatter(
        ends[censored], places[censored], c="white", edgecolors="C0", zorder=3, label="censored"
    )
    if goes_on.any():
        ax.scatter(
            ends[goes_on], places[goes_on], color="0.4", marker=">", zorder=3, label="goes on"
        )
    ax.legend(loc="upper left", ncols=4, frameon=False, fontsize=8, borderaxespad=0)


def _texts(own: pl.Series, others: pl.Series) -> list[str]:
    """A feature's name, the subject's value, and then the neighbors'."""
    texts = [own.name, *map(_text, [*own, *others])]
    return [shortened(each, _LONGEST_TEXT) for each in texts]


def _text(value: Any) -> str:
    if value is None or value != value:
        return "missing"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def _write_values(ax: Axes, table: list[list[str]], widths: list[float]) -> None:
    def write(text: str, line: int, right: float, **style: Any) -> None:
        at = ("axes fraction", "data"), "offset points"
        ax.annotate(
            literal(text), (1, line), (right, 0), *at, size=8, ha="right", va="center", **style
        )

    for texts, right in zip(table, np.cumsum(widths), strict=True):
        for line, text in enumerate(texts, start=-2):
            write(text, line, right, **{-2: {"weight": "bold"}, -1: {"color": "C0"}}.get(line, {}))
    if table:
        write("the subject", -1, 0, color="C0")
        make_room(ax, right=sum(widths))
