"""Aggregating expressions that need no model. Each sees one group at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.kaplan_meier import kaplan_meier as product_limit
from survneighbors.curves.risk_sets import Cohorts, risk_sets
from survneighbors.curves.steps import values_at
from survneighbors.curves.uncertainty import jackknife_errors, log_log_interval
from survneighbors.errors import InputError, fraction, one_of
from survneighbors.metrics.auc import weighted_auc
from survneighbors.metrics.brier import Trial, Verdicts
from survneighbors.metrics.censoring import Censoring
from survneighbors.metrics.concordance import TIE_RULES, PairCounter, uno_emphasis
from survneighbors.runtime.arrays import Floats
from survneighbors.table import outcomes
from survneighbors.table.frames import floats, literal_column, refuse_rows
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time, time_value

Column = str | pl.Expr
_Group = dict[str, pl.Series]

_CURVE_FIELDS = (
    *("time", "n_risk", "n_event", "n_censor", "survival", "cumulative_hazard"),
    *("std_error", "conf_low", "conf_high"),
)


def kaplan_meier(
    time: Column,
    event: Column,
    weights: Column | None = None,
    entry: Column | None = None,
    *,
    level: float = 0.95,
) -> pl.Expr:
    """The Kaplan-Meier and Nelson-Aalen curves, as a struct for each observed time.

    The fields are `time`, `n_risk`, `n_event`, `n_censor`, `survival`, `cumulative_hazard`,
    `std_error` (the infinitesimal jackknife, by row), `conf_low` and `conf_high` (log-log).

    Args:
        time: When follow-up ended.
        event: Boolean or 0/1. For other codes, pass a comparison: `pl.col("status") == 2`.
        weights: Case weights.
        entry: When follow-up began; a row is at risk on (entry, time].
        level: The confidence level.

    Examples:
        >>> data.select(sn.kaplan_meier("time", "cens")).unnest("kaplan_meier")
    """
    fraction("level", level)

    def curve(group: _Group) -> pl.Series:
        rows = _outcomes(group)
        return curve_table(rows.take(rows.weight > 0), level).to_struct()

    dtype = pl.Struct(dict.fromkeys(_CURVE_FIELDS, pl.Float64))
    columns = {"time": time, "event": event, "weights": weights, "entry": entry}
    return _per_group(columns, curve, dtype).alias("kaplan_meier")


def curve_table(rows: Sample, level: float) -> pl.DataFrame:
    cohort = Cohorts.of_all(rows)
    sets = risk_sets(cohort)
    observed = sets.n_event + sets.n_censor > 0
    times = sets.time[observed]
    survival, hazard = (values[0] for values in values_at(product_limit(sets), times[None]))
    error = jackknife_errors(cohort, rows.subject, times)[0]
    counts = (sets.n_risk[observed], sets.n_event[observed], sets.n_censor[observed])
    fields = (rows.grid[times], *counts, survival, hazard, error)
    interval = log_log_interval(survival, error, level)
    return pl.DataFrame(dict(zip(_CURVE_FIELDS, (*fields, *interval), strict=True)))


def concordance(
    time: Column,
    event: Column,
    risk: Column,
    ties: str = "harrell",
    *,
    weights: Column | None = None,
    entry: Column | None = None,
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
    """
    one_of("ties", ties, list(TIE_RULES))

    def score(group: _Group) -> float:
        return PairCounter(_outcomes(group)).concordance(_predictions(group["risk"]), ties)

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

    def score(group: _Group) -> float:
        rows, last = (
            _outcomes(group),
            np.inf if horizon is None else _time("horizon", horizon, group),
        )
        if not len(rows):
            return np.nan
        return PairCounter(rows, uno_emphasis(rows, last)).concordance(_predictions(group["risk"]))

    columns = {"time": time, "event": event, "risk": risk, "weights": weights}
    return _score_per_group(columns, score).alias("uno_concordance")


def brier_score(
    time: Column, event: Column, survival: Column, at: Time, *, weights: Column | None = None
) -> pl.Expr:
    """The mean squared error of a predicted `survival` past the time `at`.

    Censoring is made up for by weights 1 / G, from the reverse Kaplan-Meier curve of the same
    rows. Null where their follow-up has ended in censoring by `at`.
    """
    time_value("at", at)

    def score(group: _Group) -> float:
        series = group["survival"]
        predicted = _predictions(series)
        outside = (predicted < 0) | (predicted > 1)
        refuse_rows(series, outside, "is not a probability", "Pass survival, from 0 to 1.")
        rows, verdicts = _verdicts(group, at)
        if verdicts is None:
            return np.nan
        return float(verdicts.squared_errors(predicted[:, None]).sum() / rows.weight.sum())

    columns = {"time": time, "event": event, "survival": survival, "weights": weights}
    return _score_per_group(columns, score).alias("brier")


def auc(
    time: Column, event: Column, risk: Column, at: Time, *, weights: Column | None = None
) -> pl.Expr:
    """The chance that a subject with an event by `at` has a higher risk than one without.

    This is the cumulative/dynamic AUC, weighted as `brier_score` is. Null without both kinds.
    """
    time_value("at", at)

    def score(group: _Group) -> float:
        risks, (_, verdicts) = _predictions(group["risk"]), _verdicts(group, at)
        if verdicts is None:
            return np.nan
        return weighted_auc(risks, verdicts.dead[:, 0], verdicts.alive[:, 0])

    columns = {"time": time, "event": event, "risk": risk, "weights": weights}
    return _score_per_group(columns, score).alias("auc")


def _verdicts(group: _Group, at: Time) -> tuple[Sample, Verdicts | None]:
    rows, time = _outcomes(group), _time("at", at, group)
    if not rows.weight.any():
        return rows, None
    censoring = Censoring(rows.take(rows.weight > 0))
    if not censoring.usable(time, inclusive=True):
        return rows, None
    return rows, Trial(rows, censoring).verdicts(np.array([time]), slice(None))


def _time(name: str, value: Time, group: _Group) -> float:
    return time_value(name, value, durations=group["time"].dtype == pl.Duration)


def _outcomes(group: _Group) -> Sample:
    time, entry = outcomes.intervals(group["time"], group.get("entry"))
    weight = outcomes.case_weights(group["weights"]) if "weights" in group else np.ones(len(time))
    return Sample.of_outcomes(time, entry, outcomes.event_flags(group["event"]), weight)


def _predictions(series: pl.Series) -> Floats:
    if not series.dtype.is_numeric() and series.dtype != pl.Boolean:
        raise InputError(f"Column {series.name!r} is {series.dtype}. Pass numeric predictions.")
    values = floats(series)
    refuse_rows(series, np.isnan(values), "is missing", "Filter those rows out first.")
    return values


def _per_group(
    columns: dict[str, Column | None], compute: Callable[[_Group], pl.Series], dtype: Any
) -> pl.Expr:
    given = {role: column for role, column in columns.items() if column is not None}
    for role, column in given.items():
        if not isinstance(column, str | pl.Expr):
            raise InputError(f"{role} must be a column's name or an expression, not {column!r}.")
    names = {role: column if isinstance(column, str) else role for role, column in given.items()}

    def apply(packed: pl.Series) -> pl.Series:
        return compute({role: packed.struct.field(role).alias(names[role]) for role in given})

    fields = [
        (literal_column(column) if isinstance(column, str) else column).alias(role)
        for role, column in given.items()
    ]
    return pl.struct(fields).map_batches(apply, dtype, returns_scalar=dtype == pl.Float64)


def _score_per_group(
    columns: dict[str, Column | None], score: Callable[[_Group], float]
) -> pl.Expr:
    return _per_group(columns, lambda group: pl.Series([score(group)]).fill_nan(None), pl.Float64)
