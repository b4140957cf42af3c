"""The curve of a group of rows."""

from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.jackknife import jackknife_errors
from survneighbors.curves.kaplan_meier import kaplan_meier as product_limit
from survneighbors.curves.risk_sets import Cohorts, censorings, risk_sets
from survneighbors.curves.steps import values_at
from survneighbors.curves.uncertainty import log_log_interval
from survneighbors.errors import InputError, fraction
from survneighbors.groups.rows import RowReader, subjects_of
from survneighbors.runtime.arrays import ratio
from survneighbors.table.causes import cause_column, checked_causes
from survneighbors.table.per_group import Column, Group, per_group
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time

_CURVE_FIELDS = (
    *("time", "n_risk", "n_event", "n_censor", "survival", "cumulative_hazard"),
    *("std_error", "conf_low", "conf_high"),
)
_INCIDENCE_FIELDS = ("time", "n_risk", "n_event", "incidence", *_CURVE_FIELDS[-3:])


def kaplan_meier(
    time: Column,
    event: Column,
    weights: Column | None = None,
    entry: Column | None = None,
    *,
    level: float = 0.95,
    robust: bool = False,
    cluster: Column | None = None,
    id: Column | None = None,
    given: Time | None = None,
) -> pl.Expr:
    """The Kaplan-Meier and Nelson-Aalen curves, as a struct for each observed time.

    The fields are `time`, `n_risk`, `n_event`, `n_censor`, `survival`, `cumulative_hazard`,
    `std_error` (Greenwood's, or the infinitesimal jackknife), `conf_low` and `conf_high` (log-log).

    Args:
        time: When follow-up ended.
        event: Boolean or 0/1. For other codes, pass a comparison: `pl.col("status") == 2`.
        weights: Case weights. Whole numbers are counts of subjects, as in R.
        entry: When follow-up began; a row is at risk on (entry, time].
        level: The confidence level.
        robust: Takes whole-number weights for sampling weights, as fractional ones always are.
        cluster: Names the rows that belong together, for the standard error.
        id: Names the subjects of start/stop rows. A row that its subject's next one continues is
            then no censoring. Without it, clusters whose rows never overlap are taken for subjects.
        given: The curve is that of the subjects who are event-free at this time, as with R's
            `start.time`. An event at that very time does not count.

    Examples:
        >>> data.select(sn.kaplan_meier("time", "cens")).unnest("kaplan_meier")
    """
    fraction("level", level)
    rows_of = RowReader(robust, given).curve_rows

    def curve(group: Group) -> pl.Series:
        return curve_table(rows_of(group), level).to_struct()

    dtype = pl.Struct(dict.fromkeys(_CURVE_FIELDS, pl.Float64))
    columns = {"time": time, "event": event, "weights": weights, "entry": entry, "cluster": cluster}
    return per_group(columns | {"id": id}, curve, dtype).alias("kaplan_meier")


def curve_table(rows: Sample, level: float) -> pl.DataFrame:
    cohort = Cohorts.of_all(rows)
    sets = risk_sets(cohort)
    observed = sets.n_event + sets.n_censor > 0
    times = sets.time[observed]
    survival, hazard = (values[0] for values in values_at(product_limit(sets), times[None]))
    if rows.counted:
        # Greenwood's, which R takes too. It equals the jackknife unless rows enter late.
        terms = ratio(sets.n_event, sets.n_risk * (sets.n_beyond + sets.n_censor), 0.0)
        error = survival * np.sqrt(np.cumsum(terms)[observed])
    else:
        error = jackknife_errors(cohort, rows.cluster, rows.copies, times)[0]
    counts = (
        each[observed]
        for each in (sets.n_risk, sets.n_event, censorings(cohort, subjects_of(rows)))
    )
    fields = (rows.grid[times], *counts, survival, hazard, error)
    interval = log_log_interval(survival, error, level)
    return pl.DataFrame(dict(zip(_CURVE_FIELDS, (*fields, *interval), strict=True)))


def aalen_johansen(
    time: Column,
    event: Column,
    causes: Any,
    weights: Column | None = None,
    entry: Column | None = None,
    *,
    level: float = 0.95,
    robust: bool = False,
    cluster: Column | None = None,
    id: Column | None = None,
    given: Time | None = None,
) -> pl.Expr:
    """The cumulative incidence of competing causes, as a struct for each cause and observed time.

    The fields are `time`, `cause`, `n_risk`, `n_event`, `incidence`, `std_error` (the
    infinitesimal jackknife), `conf_low` and `conf_high` (log-log). `causes` lists the values of
    `event` that are events. The other arguments are as for `kaplan_meier`.

    Examples:
        >>> data.select(sn.aalen_johansen("time", "status", [1, 2])).unnest("aalen_johansen")
    """
    fraction("level", level)
    if (kinds := checked_causes(causes)) is None:
        raise InputError("causes must list the values of the event column that are events.")
    rows_of = RowReader(robust, given, kinds).curve_rows

    def curves(group: Group) -> pl.Series:
        rows = rows_of(group)
        tables = [incidence_table(rows, at, level) for at in range(len(kinds))]
        cause = cause_column(kinds, np.repeat(np.arange(len(kinds)), len(tables[0])))
        return pl.concat(tables).insert_column(1, cause).to_struct()

    fields: dict[str, Any] = dict.fromkeys(("time", "cause", *_INCIDENCE_FIELDS[1:]), pl.Float64)
    dtype = pl.Struct(fields | {"cause": cause_column(kinds, [0]).dtype})
    columns = {"time": time, "event": event, "weights": weights, "entry": entry, "cluster": cluster}
    return per_group(columns | {"id": id}, curves, dtype).alias("aalen_johansen")


def incidence_table(rows: Sample, cause: int, level: float) -> pl.DataFrame:
    cohort = Cohorts.of_all(rows)
    sets = risk_sets(cohort)
    observed = sets.n_event + sets.n_censor > 0
    times = sets.time[observed]
    incidence = 1 - values_at(product_limit(sets).of_cause(cause), times[None])[0][0]
    error = jackknife_errors(cohort, rows.cluster, rows.copies, times, cause)[0]
    counts = sets.n_risk[observed], sets.cause_events[cause, observed]
    fields = (
        rows.grid[times],
        *counts,
        incidence,
        error,
        *log_log_interval(incidence, error, level),
    )
    return pl.DataFrame(dict(zip(_INCIDENCE_FIELDS, fields, strict=True)))
