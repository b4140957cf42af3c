"""Predicted against observed survival."""

import numpy as np
import polars as pl

from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.summaries.curves import curve_table
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF

_SCHEMA = {
    **dict.fromkeys(("group", "n"), pl.Int64),
    **dict.fromkeys(("predicted", "observed", "conf_low", "conf_high"), pl.Float64),
}


def calibration_table(
    rows: Sample, predicted: Floats, fold: Indices, time: float, groups: int, level: float
) -> pl.DataFrame:
    """Equal predictions stay in one group, so there may be fewer groups than asked for.

    Rows are ranked within their folds, since predictions from different fits do not compare.
    """
    group = np.zeros(len(rows), np.int64)
    for at in members(fold):
        lower_rows = np.searchsorted(np.sort(predicted[at]), predicted[at])
        group[at] = np.unique(lower_rows * groups // max(len(at), 1), return_inverse=True)[1]
    lines = []
    for number in range(group.max(initial=-1) + 1):
        chosen = rows.take(group == number)
        mean = np.average(predicted[group == number], weights=chosen.weight)
        lines.append((number + 1, len(chosen), mean, *_observed(chosen, time, level)))
    return pl.DataFrame(lines, _SCHEMA, orient="row")


def _observed(rows: Sample, time: float, level: float) -> tuple[float | None, ...]:
    reached = curve_table(rows, level).filter(pl.col("time") <= time * (1 + ROUND_OFF))
    if reached.is_empty():
        return 1.0, 1.0, 1.0
    last = reached.select("survival", "conf_low", "conf_high").row(-1)
    return (None,) * 3 if last[0] > 0 and rows.time.max() < time * (1 - ROUND_OFF) else last
