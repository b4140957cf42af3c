"""Scores of any column of predictions, for one group of rows at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, Notices, one_of
from survneighbors.runtime.arrays import Floats
from survneighbors.scores.auc import Auc
from survneighbors.scores.censoring import Censoring
from survneighbors.scores.concordance import TIE_RULES, Concordance
from survneighbors.scores.ipcw import Ipcw, StatusWeights
from survneighbors.table.causes import Cause, cause_number, checked_causes
from survneighbors.table.frames import floats, refuse_rows
from survneighbors.table.outcomes import read_outcomes
from survneighbors.table.per_group import Column, Group, per_group
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time, time_in, time_value


def concordance(
    time: Column,
    event: Column,
    risk: Column,
    ties: str = "harrell",
    *,
    weights: Column | None = None,
    entry: Column | None = None,
    causes: Any = None,
    cause: Cause | None = None,
) -> pl.Expr:
    """The share of comparable pairs in which the earlier event has the higher risk.

    Null where no pair is comparable.

    Args:
        time: When follow-up ended.
        event: Boolean or 0/1.
        risk: Higher means an earlier event.
        ties: How tied times score: `"harrell"` as in R's survival, `"chen"` as in Chen (2019),
            or `"rfsrc"` as in randomForestSRC.
        weights: Case weights; a pair counts with their product.
        entry: When follow-up began. An event is compared with the rows then at risk.
        causes: The values of `event` that are competing events.
        cause: The one that `risk` is for. This gives Wolbers' concordance, in which a row with
            a competing event outlasts all others.
    """
    one_of("ties", ties, list(TIE_RULES))
    kinds = checked_causes(causes)
    number = cause_number(kinds, cause)

    def score(group: Group) -> float:
        rows = read_outcomes(group, causes=kinds)
        return Concordance(rows, number).value(_predictions(group["risk"]), ties)

    columns = {"time": time, "event": event, "risk": risk, "weights": weights, "entry": entry}
    return _score_per_group(columns, score).alias("concordance")


def uno_concordance(
    time: Column,
    event: Column,
    risk: Column,
    horizon: Time | None = None,
    *,
    weights: Column | None = None,
) -> pl.Expr:
    """Uno's concordance: pairs weighted by 1 / G(Y−)², so that it does not depend on censoring.

    G is the reverse Kaplan-Meier curve of the same rows. Only events up to `horizon` count;
    set one, since the last events get very large weights.
    """

    def score(group: Group) -> float:
        rows = read_outcomes(group)
        last = np.inf if horizon is None else time_in("horizon", horizon, group["time"].dtype)
        if not len(rows):
            return np.nan
        return Concordance(rows, horizon=last, uno=True).value(_predictions(group["risk"]))

    columns = {"time": time, "event": event, "risk": risk, "weights": weights}
    return _score_per_group(columns, score).alias("uno_concordance")


def brier_score(
    time: Column,
    event: Column,
    survival: Column,
    at: Time,
    *,
    weights: Column | None = None,
    causes: Any = None,
    cause: Cause | None = None,
) -> pl.Expr:
    """The mean squared error of a predicted `survival` past the time `at`.

    Censoring is made up for by weights 1 / G, from the reverse Kaplan-Meier curve of the same
    rows. Null, with a warning, where their follow-up ends before `at`. With competing `causes`,
    `survival` is 1 − the incidence of `cause`.
    """
    weigh = _weighing(at, causes, cause)

    def score(group: Group) -> float:
        series = group["survival"]
        predicted = _predictions(series)
        outside = (predicted < 0) | (predicted > 1)
        refuse_rows(series, outside, "is not a probability", "Pass survival, from 0 to 1.")
        rows, weights = weigh(group)
        if weights is None:
            return np.nan
        return float(weights.squared_errors(predicted[:, None]).sum() / rows.weight.sum())

    columns = {"time": time, "event": event, "survival": survival, "weights": weights}
    return _score_per_group(columns, score).alias("brier")


def auc(
    time: Column,
    event: Column,
    risk: Column,
    at: Time,
    *,
    weights: Column | None = None,
    causes: Any = None,
    cause: Cause | None = None,
) -> pl.Expr:
    """The chance that a subject with an event by `at` has a higher risk than one without.

    This is the cumulative/dynamic AUC, weighted as `brier_score` is. Null without both kinds.
    With competing `causes`, the cases are those of `cause`, and all others are controls.
    """
    weigh = _weighing(at, causes, cause)

    def score(group: Group) -> float:
        risks, (_, weights) = _predictions(group["risk"]), weigh(group)
        if weights is None:
            return np.nan
        return Auc(risks, weights.event[:, 0], weights.event_free[:, 0]).value()

    columns = {"time": time, "event": event, "risk": risk, "weights": weights}
    return _score_per_group(columns, score).alias("auc")


def _weighing(
    at: Time, causes: Any, cause: Cause | None
) -> Callable[[Group], tuple[Sample, StatusWeights | None]]:
    time_value("at", at)
    kinds, notices = checked_causes(causes), Notices()
    number = cause_number(kinds, cause)

    def weigh(group: Group) -> tuple[Sample, StatusWeights | None]:
        rows, time = read_outcomes(group, causes=kinds), time_in("at", at, group["time"].dtype)
        if not rows.weight.any():
            return rows, None
        censoring = Censoring(rows.take(rows.weight > 0))
        if not censoring.covers(time):
            notices.once("follow-up", censoring.past_follow_up(time))
            return rows, None
        return rows, Ipcw(rows, censoring, cause=number).weights(np.array([time]), slice(None))

    return weigh


def _predictions(series: pl.Series) -> Floats:
    if not series.dtype.is_numeric() and series.dtype != pl.Boolean:
        raise InputError(f"Column {series.name!r} is {series.dtype}. Pass numeric predictions.")
    values = floats(series)
    refuse_rows(series, np.isnan(values), "is missing", "Filter those rows out first.")
    return values


def _score_per_group(columns: dict[str, Column | None], score: Callable[[Group], float]) -> pl.Expr:
    return per_group(
        columns, lambda group: pl.Series([score(group)]).fill_nan(None), pl.Float64, one=True
    )
