"""The curve of a group of rows."""

import numpy as np
import polars as pl

from survneighbors.curves.kaplan_meier import kaplan_meier as product_limit
from survneighbors.curves.risk_sets import Cohorts, risk_sets
from survneighbors.curves.steps import values_at
from survneighbors.curves.uncertainty import jackknife_errors, log_log_interval
from survneighbors.errors import fraction, one_of
from survneighbors.runtime.arrays import ratio
from survneighbors.summaries.groups import Column, Group, per_group
from survneighbors.table.outcomes import read_outcomes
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
    robust: bool = False,
    cluster: Column | None = None,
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

    Examples:
        >>> data.select(sn.kaplan_meier("time", "cens")).unnest("kaplan_meier")
    """
    fraction("level", level)
    one_of("robust", robust, (False, True))

    def curve(group: Group) -> pl.Series:
        rows = read_outcomes(group, robust=robust)
        return curve_table(rows.take(rows.weight > 0), level).to_struct()

    dtype = pl.Struct(dict.fromkeys(_CURVE_FIELDS, pl.Float64))
    columns = {"time": time, "event": event, "weights": weights, "entry": entry, "cluster": cluster}
    return per_group(columns, curve, dtype).alias("kaplan_meier")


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
    counts = (sets.n_risk[observed], sets.n_event[observed], sets.n_censor[observed])
    fields = (rows.grid[times], *counts, survival, hazard, error)
    interval = log_log_interval(survival, error, level)
    return pl.DataFrame(dict(zip(_CURVE_FIELDS, (*fields, *interval), strict=True)))
