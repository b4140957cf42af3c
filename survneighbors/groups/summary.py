"""A group's line in the first table of a paper."""

import numpy as np
import polars as pl

from survneighbors.errors import fraction
from survneighbors.groups.estimates import GroupCurve
from survneighbors.groups.rows import RowReader, subjects_of
from survneighbors.table.per_group import Column, Group, one_struct, per_group
from survneighbors.table.times import Time, time_in, time_value

_NAMES = (
    "n",
    "events",
    "median",
    "median_low",
    "median_high",
    "rmst",
    "rmst_std_error",
    "follow_up",
)
_FIELDS = pl.Struct(dict.fromkeys(_NAMES, pl.Float64))


def survival_summary(
    time: Column,
    event: Column,
    *,
    horizon: Time | None = None,
    entry: Column | None = None,
    weights: Column | None = None,
    level: float = 0.95,
    robust: bool = False,
    cluster: Column | None = None,
    id: Column | None = None,
    given: Time | None = None,
) -> pl.Expr:
    """The figures of a Kaplan-Meier curve, as one struct.

    | Field | Meaning |
    |---|---|
    | `n`, `events` | The subjects and their events, each counted by its weight |
    | `median` | The median survival time; null if the curve stays above one half |
    | `median_low`, `median_high` | When the curve's log-log limits reach one half, or null |
    | `rmst`, `rmst_std_error` | The restricted mean survival time, from 0 to `horizon` |
    | `follow_up` | The median follow-up, by the reverse Kaplan-Meier curve |

    Without `horizon` the restricted mean is null. One past the rows' follow-up is refused.
    The other arguments are as for `kaplan_meier`. Start/stop rows need `id`, or each counts as a
    subject.

    Examples:
        >>> data.group_by("rx").agg(sn.survival_summary("time", "status", horizon=1825))
    """
    fraction("level", level)
    if horizon is not None:
        time_value("horizon", horizon)
    reader = RowReader(robust, given)

    def summary(group: Group) -> pl.Series:
        if not len(rows := reader.curve_rows(group)):
            return one_struct(_FIELDS, 0, 0, *[np.nan] * 6)
        reader.check_histories(group, rows)
        reader.check_clusters(rows)
        curve, mean = GroupCurve(rows), [np.nan, np.nan]
        if horizon is not None:
            end = time_in("horizon", horizon, group["time"].dtype)
            curve.require_follow_up("horizon", end, "a group")
            area = curve.restricted_mean(end)
            mean = [area.value, area.std_error(rows)]
        firsts = np.unique(subjects_of(rows), return_index=True)[1]
        counts = rows.weight[firsts].sum(), rows.weight[rows.event].sum()
        return one_struct(_FIELDS, *counts, *curve.median(level), *mean, curve.median_follow_up())

    columns = {"time": time, "event": event, "weights": weights, "entry": entry, "cluster": cluster}
    return per_group(columns | {"id": id}, summary, _FIELDS, one=True).alias("survival_summary")
