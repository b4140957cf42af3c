"""The curve of a group of rows."""

import polars as pl

from survneighbors.curves.kaplan_meier import kaplan_meier as product_limit
from survneighbors.curves.risk_sets import Cohorts, risk_sets
from survneighbors.curves.steps import values_at
from survneighbors.curves.uncertainty import jackknife_errors, log_log_interval
from survneighbors.errors import fraction
from survneighbors.summaries.groups import Column, Group, per_group, read_outcomes
from survneighbors.table.sample import Sample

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

    def curve(group: Group) -> pl.Series:
        rows = read_outcomes(group)
        return curve_table(rows.take(rows.weight > 0), level).to_struct()

    dtype = pl.Struct(dict.fromkeys(_CURVE_FIELDS, pl.Float64))
    columns = {"time": time, "event": event, "weights": weights, "entry": entry}
    return per_group(columns, curve, dtype).alias("kaplan_meier")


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
