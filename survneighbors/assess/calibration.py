"""Predicted against observed survival."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import Evaluation, evaluation
from survneighbors.errors import fraction, whole_number
from survneighbors.fitting.predictor import Predictor
from survneighbors.groups.curves import curve_table, incidence_table
from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, noted
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF, Time

_SCHEMA = {
    **dict.fromkeys(("group", "n"), pl.Int64),
    **dict.fromkeys(("predicted", "observed", "conf_low", "conf_high"), pl.Float64),
}


def calibration_in_groups(
    predictor: Predictor,
    data: Table | None,
    t: Time | None,
    groups: int,
    level: float,
    cause: Cause | None,
) -> pl.DataFrame:
    groups, level = whole_number("groups", groups), fraction("level", level)
    scoring = evaluation(predictor, data, None if t is None else predictor.time("t", t), "marginal")
    as_incidence = predictor.columns.causes is not None
    found = {
        at: _calibration(scoring.for_cause(at), groups, level, as_incidence)
        for at in predictor.causes(cause)
    }
    table = predictor.by_cause(cause, lambda number: found[number][0])
    return noted(
        table, time=scoring.holdout.horizon, predictions=[each[1] for each in found.values()]
    )


def _calibration(
    scoring: Evaluation, groups: int, level: float, as_incidence: bool
) -> tuple[pl.DataFrame, Floats]:
    holdout, time = scoring.holdout, np.array([scoring.holdout.horizon])
    # From time 0, as the group's own curve is.
    from_zero = replace(holdout.ipcw, rows=replace(holdout.rows, entry=None))
    survival, scored = scoring.survival(from_zero, time)
    rows, fold = holdout.rows.take(scored), holdout.fold[scored]
    predicted = 1 - survival[scored, 0] if as_incidence else survival[scored, 0]
    cause = holdout.ipcw.cause if as_incidence else None
    table = calibration_table(rows, predicted, fold, time[0], groups, level, cause)
    if scoring.reaches(time)[0]:
        return table, predicted
    unknown = pl.lit(None, pl.Float64)
    return table.with_columns(observed=unknown, conf_low=unknown, conf_high=unknown), predicted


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
