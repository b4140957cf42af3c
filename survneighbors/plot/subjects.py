"""Survival curves and cumulative incidences."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import log_log_slope
from survneighbors.errors import warn
from survneighbors.plot.canvas import (
    UNLISTED,
    canvas,
    in_order,
    keys_of,
    legend,
    lines,
    literal,
    plotted_table,
    refuse_two_values,
    style,
    unpacked,
)
from survneighbors.plot.captions import add_caption
from survneighbors.plot.groups import mark_medians, median_times, test_text, with_median
from survneighbors.table.causes import cause_number
from survneighbors.table.frames import Table, notes_of
from survneighbors.table.times import ROUND_OFF, time_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_DETAIL, _MOST_POINTS = 6, 12
_DOTTED: dict[str, Any] = {"linestyle": ":"}
_DASHED = "Dashed where extrapolated"
_KINDS_OF_BAND = {
    "sampling": ", for sampling error only",
    "blend": ", for sampling error and the members' disagreement",
    "refits": ", widened by refits",
    "bias": " for the true curve, allowing for bias",
}


def curves(
    table: Table,
    by: str | Sequence[str] | None = None,
    *,
    at_risk: Table | None = None,
    follow_up: float | None = None,
    logrank: Any = False,
    medians: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Step curves, with bands, censoring marks and numbers at risk where the table has them.

    Groups come in the order of an Enum, or else of sorting. The numbers at risk follow the ticks.
    More than six curves get neither bands nor, unless asked for, numbers at risk.
    A model's curve at a few times is drawn as points, since the steps between them are unknown.
    A caption says which kind of band is drawn. A model's table that was changed no longer knows.
    To rename the curves, pass their names to `ax.legend`, or change them in the table, which also
    renames the numbers at risk. The caption is the one of `ax.texts` whose gid is `"caption"`.

    Args:
        table: From `model.curves` or `kaplan_meier`, also as `group_by` gives it.
        by: The column or columns that tell the curves apart; by default those before `time`.
        at_risk: From `model.risk_sets` or `kaplan_meier`. A table with `n_risk` serves as its own,
            but once it is filtered, some numbers are unknown and left out, with a warning. They
            are those at the next observed time, as in R. With delayed entry, that includes rows
            which enter in between.
        follow_up: The time past which curves are extrapolated, and so dashed. A model's table
            knows it, unless that table was changed.
        logrank: Prints the log-rank test's p-value. Pass the table with the result of `sn.logrank`,
            or a number. Gray's test compares incidences, and does not belong with these curves.
        medians: Marks where each Kaplan-Meier curve reaches one half, and adds that to its label.
        ax: Where to draw.
    """
    source = "model.curves or sn.kaplan_meier"
    frame = plotted_table(unpacked(table, "kaplan_meier"), ["time", "survival"], source)
    frame = _groups_in_order(frame, keys := keys_of(frame, by, "time"))
    test = None if logrank is False or logrank is None else test_text(logrank)
    halves = median_times(lines(frame, keys)) if medians else {}
    ax = canvas(ax, "Time", "Survival", _height(frame, keys, at_risk))
    colors = _draw_curves(ax, frame, keys, "survival", _notes(table, frame, follow_up), halves)
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    mark_medians(ax, halves, colors)
    if test:
        ax.annotate(test, (0.02, 0.03), xycoords="axes fraction", gid="logrank")
    if at_risk is not None or ("n_risk" in frame.schema and len(colors) <= MOST_IN_DETAIL):
        _add_numbers_at_risk(ax, frame if at_risk is None else at_risk, keys, colors)
    return ax


def _height(frame: pl.DataFrame, keys: list[str], at_risk: Table | None) -> float:
    """In inches, with room for many lines of numbers at risk."""
    return 4.2 + (0 if at_risk is None else 0.17 * max(len(lines(frame, keys)) - 4, 0))


def _groups_in_order(frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """`group_by` gives them in another order each time. A model's subjects keep theirs."""
    return in_order(frame, keys) if "n_event" in frame.schema else frame


def _notes(table: Table, frame: pl.DataFrame, follow_up: float | None) -> dict[str, Any]:
    """A changed table of curves still shows a tail, by the neighbors that all its curves lose."""
    notes = notes_of(table)
    end = notes.get("follow_up") if follow_up is None else time_value("follow_up", follow_up)
    if end is None and not notes and "n_effective" in frame.schema:
        end = frame.filter(pl.col("n_effective") > 0)["time"].max()
    return notes | {"follow_up": np.inf if end is None else end}


def _add_numbers_at_risk(ax: Axes, table: Table, keys: list[str], colors: dict[str, Any]) -> None:
    needed, source = [*keys, "time", "n_risk"], "model.risk_sets or sn.kaplan_meier"
    counts = plotted_table(unpacked(table, "kaplan_meier"), needed, source)
    from survneighbors.plot.at_risk import NumbersAtRisk

    NumbersAtRisk(ax, lines(counts, keys), colors)


def _level_of(frame: pl.DataFrame, column: str) -> float | None:
    """That of a group's log-log intervals. An expression's result has no notes to tell it."""
    if not {"n_risk", "std_error"} <= set(frame.columns):
        return None
    rows = frame.filter(pl.col("conf_low") > 1e-9, pl.col(column) < 1, pl.col("std_error") > 0)
    chance, error, low = rows[column, "std_error", "conf_low"].to_numpy().T
    with np.errstate(all="ignore"):
        margins = np.log(np.log(low) / np.log(chance)) * log_log_slope(chance) / error
    if not len(margins) or not np.allclose(margins, margins[0], 1e-4):
        return None
    return round(math.erf(margins[0] / math.sqrt(2)), 4)


def _is_sparse(rows: pl.DataFrame) -> bool:
    return "n_risk" not in rows.schema and len(rows) <= _MOST_POINTS


def _lacks_steps(rows: pl.DataFrame, column: str) -> bool:
    """Whether it moves visibly further than a row's events explain, where rows could be absent."""
    if not {"n_risk", "n_event"} <= set(rows.columns):
        return False
    free = pl.col(column) if column == "survival" else 1 - pl.col(column)
    explained = free.shift(fill_value=1) * (1 - pl.col("n_event") / pl.col("n_risk"))
    leaving = pl.sum_horizontal(name for name in ("n_event", "n_censor") if name in rows.schema)
    after_gap = ((pl.col("n_risk") - leaving).shift() > pl.col("n_risk")).fill_null(True)
    return bool(rows.sort("time").select((after_gap & (explained - free > 0.01)).any()).item())


def _draw_curves(
    ax: Axes,
    frame: pl.DataFrame,
    keys: list[str],
    column: str,
    notes: dict[str, Any],
    medians: dict[str, float] | None = None,
) -> dict[str, Any]:
    """Each line's color, by its label."""
    refuse_two_values(frame, keys, "time", column)
    colors, start = {}, float(column == "survival")
    groups = lines(frame, keys)
    if any(_lacks_steps(rows, column) for rows in groups.values()):
        warn(
            "The table lacks some of a curve's steps, so the curve is drawn flat where it is not. "
            "Pass the whole table, and choose the times with ax.set_xlim."
        )
    for number, (label, rows) in enumerate(groups.items()):
        rows, look = rows.sort("time"), style(number, len(groups))
        beyond = rows.filter(late := pl.col("time") > notes["follow_up"] * (1 + ROUND_OFF))
        sparse, rows = _is_sparse(rows), rows.filter(~late)
        times, values = np.append(0, rows["time"]), np.append(start, rows[column])
        low, high = (
            np.append(start, rows.get_column(end, default=rows[column]))
            for end in ("conf_low", "conf_high")
        )
        shown = with_median(label, medians[label]) if medians else label
        if sparse:
            [line] = ax.plot(
                times,
                values,
                label=shown,
                marker="o",
                markevery=slice(1, None),
                linewidth=0.8,
                **_DOTTED | look,
            )
            ax.vlines(times, low, high, line.get_color(), alpha=0.5, **UNLISTED)
        else:
            [line] = ax.step(times, values, where="post", label=shown, **look)
            if "conf_low" in rows.schema and len(groups) <= MOST_IN_DETAIL:
                ax.fill_between(
                    times,
                    low,
                    high,
                    step="post",
                    color=line.get_color(),
                    alpha=0.15,
                    linewidth=0,
                    **UNLISTED,
                )
        colors[label] = line.get_color()
        if len(beyond):
            tail = np.append(times[-1], beyond["time"]), np.append(values[-1], beyond[column])
            marks: dict[str, Any] = (
                {"marker": "o", "mfc": "white", "markevery": slice(1, None)} if sparse else {}
            )
            ax.plot(
                *tail,
                color=line.get_color(),
                linestyle=(0, (4, 3)),
                linewidth=1,
                **marks | UNLISTED,
            )
        if "n_censor" in rows.schema:
            marked = rows.filter(pl.col("n_censor") > 0)
            ax.scatter(
                marked["time"],
                marked[column],
                22,
                color=line.get_color(),
                marker="|",
                linewidths=0.8,
                **UNLISTED,
            )
    legend(ax, keys, len(colors))
    captions = [_DASHED] if (frame["time"] > notes["follow_up"] * (1 + ROUND_OFF)).any() else []
    if "conf_low" in frame.schema and (sparse or len(groups) <= MOST_IN_DETAIL):
        kind = notes.get("interval", "sampling" if "n_risk" in frame.schema else "")
        share = notes.get("level") or _level_of(frame, column)
        level = f"{100 * share:g}% " if share else ""
        captions.insert(0, f"Pointwise {level}confidence intervals{_KINDS_OF_BAND.get(kind, '')}")
    add_caption(ax, *captions)
    return colors


def incidences(
    table: Table,
    by: str | Sequence[str] | None = None,
    *,
    cause: Any = None,
    at_risk: Table | None = None,
    follow_up: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative incidence: all causes of one subject stacked, or one cause for several subjects.

    Args:
        table: From `model.incidences` or `aalen_johansen`, also as `group_by` gives it.
        by: The column or columns that tell the subjects apart; by default the first ones.
        cause: The one to draw, with its bands. It may be left out for a single subject.
        at_risk: For numbers at risk: `model.risk_sets`, or `kaplan_meier` of an event of any cause.
        follow_up: As for `curves`. Stacked causes are hatched past it.
        ax: Where to draw.
    """
    source = "model.incidences or sn.aalen_johansen"
    frame = plotted_table(unpacked(table, "aalen_johansen"), ["cause", "time", "incidence"], source)
    keys, notes = keys_of(frame, by, "cause", "time"), _notes(table, frame, follow_up)
    frame = _groups_in_order(frame, keys)
    causes = tuple(frame["cause"].unique(maintain_order=True))
    if cause is not None or len(lines(frame, keys)) > 1:
        cause = causes[cause_number(causes, cause)]
        ax = canvas(
            ax, "Time", f"Cumulative incidence of {literal(cause)}", _height(frame, keys, at_risk)
        )
        colors = _draw_curves(ax, frame.filter(cause=cause), keys, "incidence", notes)
        ax.set(xlim=(0, None), ylim=(0, None))
    else:
        ax = canvas(ax, "Time", "Cumulative incidence, stacked")
        _stack_causes(ax, frame, causes, notes["follow_up"])
        colors = dict.fromkeys(lines(frame, keys), "0.2")
    if at_risk is not None:
        _add_numbers_at_risk(ax, at_risk, keys, colors)
    return ax


def _stack_causes(ax: Axes, frame: pl.DataFrame, causes: tuple[Any, ...], end: float) -> None:
    groups, labels = lines(frame.sort("time"), ["cause"]), list(map(literal, causes))
    layers = [np.append(0, groups[label]["incidence"]) for label in labels]
    times = np.append(0, groups[labels[0]]["time"])
    step: Any = None if _is_sparse(groups[labels[0]]) else "post"
    ax.stackplot(times, layers, labels=labels, step=step, alpha=0.8)
    if times[-1] > end:
        ax.axvspan(end, times[-1], facecolor="none", edgecolor="white", hatch="//", linewidth=0)
        ax.axvline(end, color="0.3", linestyle="--", linewidth=1)
        add_caption(ax, _DASHED.replace("Dashed", "Hatched"))
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    legend(ax, ["cause"], len(causes))
