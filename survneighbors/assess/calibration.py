"""Predicted against observed survival."""

import numpy as np
import polars as pl

from survneighbors.groups.curves import curve_table, incidence_table
from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

_SCHEMA = {
    **dict.fromkeys(("group", "n"), pl.Int64),
    **dict.fromkeys(("predicted", "observed", "conf_low", "conf_high"), pl.Float64),
}


def calibration_table(
    rows: Sample,
    predicted: Floats,
    fold: Indices,
    time: float,
    groups: int,
    level: float,
    cause: int | None,
) -> pl.DataFrame:
    """Of survival, or of the incidence of a `cause`.

    Equal predictions stay in one group, so there may be fewer groups than asked for.
    Rows are ranked within their folds, since predictions from different fits do not compare.
    """
    group = np.zeros(len(rows), np.int64)
    for at in members(fold):
        order = at[np.argsort(predicted[at])]
        so_far = np.append(0, np.cumsum(rows.copies[order]))
        lower = so_far[np.searchsorted(predicted[order], predicted[at])]
        group[at] = np.unique(lower * groups // max(so_far[-1], 1), return_inverse=True)[1]
    lines = []
    for number in range(group.max(initial=-1) + 1):
        chosen = rows.take(group == number)
        mean = np.average(predicted[group == number], weights=chosen.weight)
        lines.append((number + 1, len(chosen), mean, *observed_at(chosen, time, level, cause)))
    return pl.DataFrame(lines, _SCHEMA, orient="row")


def observed_at(
    rows: Sample, time: float, level: float, cause: int | None
) -> tuple[float | None, ...]:
    """Survival, or a cause's incidence, and its interval; null where follow-up ends too soon."""
    overall = curve_table(rows, level)
    if overall["survival"][-1] > 0 and rows.time.max() < time * (1 - ROUND_OFF):
        return (None,) * 3
    name, table = (
        ("survival", overall)
        if cause is None
        else ("incidence", incidence_table(rows, cause, level))
    )
    reached = table.filter(pl.col("time") <= time * (1 + ROUND_OFF))
    if reached.is_empty():
        return (float(cause is None),) * 3
    return reached.select(name, "conf_low", "conf_high").row(-1)
