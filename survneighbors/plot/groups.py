"""What a figure of Kaplan-Meier curves says beside them: the log-rank test and the medians."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, is_number
from survneighbors.groups.estimates import median_of
from survneighbors.plot.canvas import UNLISTED
from survneighbors.plot.figures import p_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = dict[str, pl.DataFrame]


def test_text(p_value: Any) -> str:
    """Curves do not show every entry time or cluster, so no test is computed from them."""
    if isinstance(p_value, pl.DataFrame) and len(p_value) == 1:
        p_value = p_value.row(0, named=True)
    if isinstance(p_value, Mapping):
        p_value = (p_value.get("logrank") or p_value).get("p_value", np.nan)
    if not is_number(p_value) or not 0 <= p_value <= 1:
        raise InputError(
            "There is no p-value to print. logrank= takes one row with the result of sn.logrank, "
            "such as data.select(sn.logrank(time, event, group)), or a number from 0 to 1. The "
            "test needs two groups with events."
        )
    text = p_text(p_value)
    return f"Log-rank p {text.replace('<', '< ') if '<' in text else f'= {text}'}"


def median_times(curves: Curves) -> dict[str, float]:
    """NaN for a curve that stays above one half."""
    if not all(map(_has_every_step, curves.values())):
        raise InputError(
            "medians=True takes Kaplan-Meier curves with all their steps, as sn.kaplan_meier gives "
            "them. A model's curve may cross one half between its times, so use model.median()."
        )
    return {
        label: median_of(*curve.sort("time")["time", "survival"].to_numpy().T)
        for label, curve in curves.items()
    }


def _has_every_step(curve: pl.DataFrame) -> bool:
    if not {"n_risk", "n_event"} <= set(curve.columns):
        return False
    survival, events, at_risk = curve.sort("time")["survival", "n_event", "n_risk"].to_numpy().T
    return np.allclose(survival, np.cumprod(1 - events / at_risk), 0, 1e-9)


def with_median(label: str, median: float) -> str:
    text = (
        "median not reached"
        if np.isnan(median)
        else f"median {median:,.{3 if median < 100 else 5}g}"
    )
    return f"{label} ({text})" if label else text


def mark_medians(ax: Axes, medians: dict[str, float], colors: dict[str, Any]) -> None:
    """As lines, which the legend keeps clear of."""
    for label, time in medians.items():
        if not np.isnan(time):
            ax.plot(
                [0, time, time], [0.5, 0.5, 0], ":", color=colors[label], linewidth=1, **UNLISTED
            )
